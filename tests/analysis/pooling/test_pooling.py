import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesimpute as bi
from bayesimpute import _compat

COLUMNS = ["estimate", "std_error", "df", "ci_low", "ci_high", "p_value", "riv", "lambda", "fmi"]
FORMULAS = {"linear": "y ~ x + g", "logistic": "b ~ x + g", "poisson": "k ~ x + g"}


@pytest.mark.parametrize("family", FORMULAS)
def test_fit_equals_mice(sets, frozen, family):
    exposure = "z" if family == "poisson" else None
    table = bi.estimate(sets).fit(FORMULAS[family], family, exposure=exposure).table
    assert list(table.columns) == [*COLUMNS, "mc_error"]
    assert list(table.index) == ["Intercept", "x", "g[T.b]", "g[T.c]"]
    assert_allclose(table[COLUMNS].to_numpy().T.ravel(), frozen[family], rtol=1e-6)


def test_mean_equals_mice(sets, frozen):
    assert_allclose(bi.estimate(sets).mean("y").table.loc["y", COLUMNS], frozen["mean"], rtol=1e-6)


@pytest.mark.parametrize("family", ["linear", "logistic"])
def test_joint_tests_equal_mitml(sets, frozen, family):
    analyses, formula = bi.estimate(sets), FORMULAS[family]
    pooled = analyses.fit(formula, family)
    large = bi.pool(pooled.estimates, pooled.covariances)
    assert_allclose(pooled.test(["x", "g"]), frozen[f"{family} D1"], rtol=1e-6)
    assert_allclose(large.test(), frozen[f"{family} D1 large"], rtol=1e-6)
    assert_allclose(large.test(method="D2"), frozen[f"{family} D2"], rtol=1e-6)
    ratio = analyses.likelihood_ratio(formula, f"{formula[0]} ~ 1", family)
    assert_allclose(ratio, frozen[f"{family} D3"], rtol=1e-6)


def test_r_squared_equals_mice(sets, frozen):
    pooled = bi.estimate(sets).fit("y ~ x + g")
    for adjusted, name in [(False, "r squared"), (True, "adjusted r squared")]:
        row = pooled.r_squared(adjusted=adjusted).iloc[0]
        assert row.estimate == pytest.approx(frozen[name][0], rel=1e-6)
        # mice rounds the normal quantile to 1.96.
        assert_allclose(row[["ci_low", "ci_high"]], frozen[name][1:], atol=2e-5)
    with pytest.raises(bi.BayesImputeError, match="only for a linear"):
        bi.estimate(sets).mean("y").r_squared()


def test_identical_sets_give_the_complete_data_result(sets):
    import statsmodels.formula.api as smf

    own = smf.ols("y ~ x + g", sets[0]).fit()
    analyses = bi.estimate([sets[0]] * 3)
    pooled = analyses.fit("y ~ x + g")
    table = pooled.table.loc[own.params.index]
    assert_allclose(table[["ci_low", "ci_high"]], own.conf_int(), rtol=1e-10)
    assert (table[["riv", "lambda", "fmi", "mc_error"]] == 0).all().all()
    for method in ["D1", "D2"]:
        assert pooled.test(method=method).p_value == pytest.approx(own.f_pvalue, rel=1e-8)
    smaller = smf.ols("y ~ x", sets[0]).fit()
    ratio = analyses.likelihood_ratio("y ~ x + g", "y ~ x")
    assert ratio.p_value == pytest.approx(own.compare_lr_test(smaller)[1])


def test_one_set_cannot_be_pooled(sets):
    with pytest.raises(bi.BayesImputeError, match="at least 2 completed data sets"):
        bi.estimate(sets[:1])
    with pytest.raises(bi.BayesImputeError, match="m = 1"):
        bi.pool([1.0], [0.5])


def test_no_sampling_variance_leaves_m_less_one_degrees_of_freedom():
    row = bi.pool([1, 2, 3], [0, 0, 0], df_complete=50).table.iloc[0]
    assert (row.df, row.fmi) == (2, 1)


def test_terms_are_aligned_by_name():
    estimates = [{"a": 1, "b": 10}, {"b": 20, "a": 3}]
    table = bi.pool(estimates, [{"b": 4, "a": 1}, {"a": 1, "b": 4}]).table
    assert table.estimate.to_dict() == {"a": 2, "b": 15}
    assert_allclose(table.std_error**2, [1 + 1.5 * 2, 4 + 1.5 * 50])
    with pytest.warns(bi.BayesImputeWarning, match="'b' in 1 of 2"):
        table = bi.pool([{"a": 1, "b": 1}, {"a": 3}], [{"a": 1, "b": 1}, {"a": 1}]).table
    assert table.loc["a", "estimate"] == 2 and table.loc["b"].isna().all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2], [1]), "variances for 1"),
        (([1, 2], [1, -1]), "negative"),
        (([[1, 2]] * 2, [[1, 2, 3]] * 2), "shape"),
        (([1, 2], [1, 1], 0), "above 0"),
        ((["a", "b"], [1, 1]), "must be numbers"),
        ((1, 1), "one entry for each"),
        (([{"a": 1}] * 2, [{"b": 1}] * 2), "same names"),
    ],
)
def test_bad_numbers_are_refused(arguments, message):
    with pytest.raises(bi.BayesImputeError, match=message):
        bi.pool(*arguments)


def test_unknown_covariances_are_not_taken_as_zero():
    pooled = bi.pool([[1, 2], [2, 4]], [[1, 1], [1, 1]])
    with pytest.raises(bi.BayesImputeError, match="covariance matrix"):
        pooled.test()


def test_contrast_equals_a_change_of_reference(sets):
    analyses = bi.estimate(sets)
    contrast = analyses.fit("y ~ x + g").contrast({"g[T.c]": 1, "g[T.b]": -1})
    direct = analyses.fit("y ~ x + C(g, Treatment('b'))")
    assert_allclose(contrast.table.iloc[0], direct.table.iloc[-1], rtol=1e-8)
    with pytest.raises(bi.BayesImputeError, match=r"Did you mean 'g\[T.b\]'"):
        analyses.fit("y ~ x + g").contrast({"g[b]": 1})


def test_shares_that_sum_to_one_cannot_be_tested_together(sets):
    with pytest.raises(bi.BayesImputeError, match="follows from the others"):
        bi.estimate(sets).proportion("g").test()


def test_idata_carries_the_intervals_and_correlations(sets):
    pooled = bi.estimate(sets).fit("y ~ x + g")
    draws = _compat.group(pooled.idata, "posterior")["estimate"].to_numpy().reshape(-1, 4)
    limits = np.quantile(draws, [0.025, 0.975], axis=0).T
    assert_allclose(limits, pooled.table[["ci_low", "ci_high"]], atol=2e-3)
    errors = pooled.table.std_error
    assert_allclose(np.corrcoef(draws.T), pooled.covariance / np.outer(errors, errors), atol=0.06)
    pd.testing.assert_series_equal(
        pooled.summary()["mean"], pooled.table.estimate, check_names=False
    )


def test_display_escapes_names(sets):
    import matplotlib.pyplot as plt

    name = "<b>$x_$"
    pooled = bi.estimate([one.rename(columns={"x": name}) for one in sets]).fit(f"y ~ `{name}` + g")
    assert name in repr(pooled) and "<b>" not in pooled._repr_html_()
    figure = pooled.plot()
    figure.canvas.draw()
    ends = np.array(figure.axes[0].collections[0].get_segments())[:, :, 0]
    assert_allclose(ends, pooled.table.iloc[1:][["ci_low", "ci_high"]])
    plt.close(figure)
