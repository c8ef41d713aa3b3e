import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesimpute as bi

SHOWN = ["estimate", "std_error"]


def with_level(sets, level):
    """Only the first set has the level."""
    sets[0].loc[:3, "g"] = level
    return bi.estimate(sets)


def test_a_level_in_only_some_sets_is_reported(sets):
    with pytest.warns(bi.BayesImputeWarning, match=r"'g\[T.rare\]' in 4 of 5"):
        table = with_level(sets, "rare").fit("y ~ x + g").table
    assert table.estimate.isna().tolist() == [False] * 4 + [True]
    each = [bi.estimate(one).fit("y ~ x + g").table.estimate["g[T.b]"] for one in sets]
    assert table.estimate["g[T.b]"] == pytest.approx(np.mean(each))


@pytest.mark.parametrize("term", ["g", "C(g)"])
def test_a_first_level_in_only_some_sets_is_not_the_reference(sets, term):
    with pytest.warns(bi.BayesImputeWarning, match=r"\[T.A\]"):
        pooled = with_level(sets[::-1], "A").fit(f"y ~ {term}")
    assert pooled.table.estimate.notna().sum() == 3
    assert any("reference level of 'g' is 'a'" in note for note in pooled.notes)


def test_collinear_terms_are_nan_and_the_rest_unchanged(sets):
    data = sets[0].assign(twice=2 * sets[0].z)
    with pytest.warns(bi.BayesImputeWarning, match="'z' and 'twice'.*follow from other terms"):
        table = bi.estimate(data).fit("y ~ x + z + twice").table
    assert_allclose(table.loc["x"], bi.estimate(data).fit("y ~ x + z").table.loc["x"])


@pytest.mark.parametrize(("family", "outcome"), [("logistic", "b"), ("poisson", "k")])
@pytest.mark.parametrize("design", [None, bi.Design(weights="z")])
def test_a_level_with_no_events_loses_only_its_own_term(sets, family, outcome, design):
    data = sets[0]
    data.loc[data.g == "c", outcome] = 0
    formula = f"{outcome} ~ x + g"
    with pytest.warns(bi.BayesImputeWarning, match=r"'g\[T.c\]'.*separation"):
        table = bi.estimate(data).fit(formula, family, design=design).table
    rest = bi.estimate(data[data.g != "c"]).fit(formula, family, design=design).table
    assert_allclose(table.estimate[:3], rest.estimate, rtol=1e-7)
    assert table.std_error.isna().tolist() == [False] * 3 + [True]


def test_complete_separation_gives_no_numbers(sets):
    with pytest.warns(bi.BayesImputeWarning, match="separation"):
        table = bi.estimate(sets).fit("I(x > 0) ~ x + z", "logistic").table
    assert table[SHOWN].isna().all().all()


def test_a_strong_predictor_is_not_taken_for_separation():
    import statsmodels.api as sm

    rng = np.random.default_rng(0)
    x = rng.normal(size=500) * 15
    y = (rng.logistic(size=500) < x).astype(int)
    own = sm.Logit(y, sm.add_constant(x)).fit(disp=False)
    table = bi.estimate(pd.DataFrame({"x": x, "y": y})).fit("y ~ x", "binomial").table
    assert_allclose(table[SHOWN].T, [own.params, own.bse], rtol=1e-6)


def test_binary_outcomes_of_any_type(sets):
    data = sets[0]
    expected = bi.estimate(data).fit("b ~ x", "logistic").table
    text = data.b.map({0: "no", 1: "yes"})
    reordered = pd.Categorical(data.b.map({0: "well", 1: "ill"}), ["well", "ill"])
    for outcome in [text, reordered, data.b.astype("boolean"), data.b.astype(bool).astype(object)]:
        assert_allclose(
            bi.estimate(data.assign(b=outcome)).fit("b ~ x", "logistic").table, expected
        )
    assert "1 for b[yes]" in bi.estimate(data.assign(b=text)).fit("b ~ x", "logistic").notes[0]


@pytest.mark.parametrize(("shift", "unit"), [(1e8, 1), (0, 1e-9), (0, 1e9)])
@pytest.mark.parametrize("family", ["linear", "logistic"])
def test_units_change_only_the_units(sets, family, shift, unit):
    expected = bi.estimate(sets[0]).fit("b ~ x", family).table.loc["x", SHOWN]
    table = bi.estimate(sets[0].assign(x=shift + unit * sets[0].x)).fit("b ~ x", family).table
    assert_allclose(table.loc["x", SHOWN] * unit, expected, rtol=1e-5)


def test_groups_are_fitted_apart(sets):
    table = bi.estimate(sets).fit("y ~ x", by="g").table
    alone = bi.estimate([one[one.g == "b"] for one in sets]).fit("y ~ x").table
    assert_allclose(table.loc[["Intercept | g=b", "x | g=b"]], alone)


def test_overdispersed_counts_are_doubted(sets):
    with pytest.warns(bi.BayesImputeWarning, match="robust"):
        bi.estimate(sets).fit("I(10 * k) ~ x", "poisson")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("y ~ x", "logit"), "Did you mean 'logistic'"),
        (("k ~ x", "logistic"), "needs 0 and 1"),
        (("x ~ z", "poisson"), "needs counts"),
        (("g ~ x", "logistic"), "two levels"),
        (("x + g",), "one outcome"),
        (("y + z ~ x",), "one outcome"),
        (("y ~ 0",), "no terms"),
        (("y ~ log(x)",), "defined for every value"),
    ],
)
def test_bad_models_are_refused(sets, arguments, message):
    with pytest.raises(bi.BayesImputeError, match=message):
        bi.estimate(sets).fit(*arguments)


def test_likelihood_ratio_needs_nested_models_and_uses_the_same_rows(sets):
    for null, message in [("y ~ z", "special case"), ("y ~ x + g + z", "first"), ("z ~ x", "same")]:
        with pytest.raises(bi.BayesImputeError, match=message):
            bi.estimate(sets).likelihood_ratio("y ~ x + g", null)
    holed = [one.assign(z=one.z.mask(one.index < 9)) for one in sets]
    result = bi.estimate(holed).likelihood_ratio("y ~ x + z", "y ~ x")
    assert_allclose(result, bi.estimate([one[9:] for one in sets]).likelihood_ratio("y~x+z", "y~x"))
    assert "9 rows" in result.attrs["notes"][0]


def test_a_predictor_with_one_level_is_noted(sets):
    assert "only the level 'a'" in bi.estimate(sets[0].assign(g="a")).fit("y ~ x + g").notes[0]
