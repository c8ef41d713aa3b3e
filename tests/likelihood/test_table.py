import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import bayesimpute as bi
from bayesimpute.kernels.joint.contingency import allocate, classify
from bayesimpute.likelihood import table_em

# Little (1982), Table 1.
COUNTED = pd.DataFrame(
    {
        "v1": [1, 1, 2, 2, 1, 2, None, None],
        "v2": [1, 2, 1, 2, None, None, 1, 2],
        "n": [100, 50, 75, 75, 30, 60, 28, 60],
    }
)
UNITS = COUNTED.loc[COUNTED.index.repeat(COUNTED["n"]), ["v1", "v2"]]
ODDS = {"v1": {1: 2, 2: 1}, "v2": {1: 1, 2: 2}}


def three_way(seed, rows=600):
    rng = np.random.default_rng(seed)
    codes = np.digitize(rng.normal(size=(rows, 3)) + rng.normal(size=(rows, 1)), [-0.5, 0.7])
    return pd.DataFrame(codes, columns=list("abc")), rng.random((rows, 3)) < 0.2


def test_example_3_5():
    for fit in table_em(UNITS), table_em(COUNTED, counts="n"):
        np.testing.assert_allclose(fit.probabilities, [0.2795, 0.1740, 0.2387, 0.3078], atol=5e-5)
        assert fit.probabilities.loc[1, 2] == pytest.approx(0.1740, abs=5e-5)


def test_example_4_3():
    codes = COUNTED[["v1", "v2"]].fillna(0).to_numpy(dtype=int) - 1
    data = classify(codes, (2, 2), COUNTED["n"].to_numpy(), [np.array([2, 1]), np.array([1, 2])])
    first, _ = allocate(data, np.array([100, 50, 75, 75]) / 300)
    np.testing.assert_allclose(first, [135.4, 99.3, 102.6, 140.7], atol=0.05)
    limit = table_em(UNITS, prior_odds=ODDS).probabilities
    np.testing.assert_allclose(limit, [0.2764, 0.2169, 0.2044, 0.3022], atol=5e-5)


def test_errors_agree_with_numerical_derivatives():
    def log_likelihood(free):
        p = np.r_[free, 1 - free.sum()].reshape(2, 2)
        return COUNTED["n"] @ np.log(np.r_[p.ravel(), p.sum(axis=1), p.sum(axis=0)])

    fit = table_em(UNITS)
    free = fit.probabilities.to_numpy()[:3]
    assert fit.log_likelihood == pytest.approx(log_likelihood(free))
    assert np.abs(approx_fprime(free, log_likelihood, centered=True)).max() < 1e-3
    covariance = np.linalg.inv(-approx_hess(free, log_likelihood))
    expected = np.sqrt(np.r_[np.diag(covariance), covariance.sum()])
    np.testing.assert_allclose(fit.table["std_error"], expected, rtol=1e-4)


def test_independence_multiplies_the_available_margins():
    fit = table_em(UNITS, margins=1)
    shares = [UNITS[name].value_counts(normalize=True).sort_index() for name in UNITS]
    np.testing.assert_allclose(fit.probabilities, np.outer(*shares).ravel(), atol=1e-7)
    assert fit.parameters == 2


def test_two_way_model_of_complete_data_equals_poisson_regression():
    from statsmodels.formula.api import poisson

    data, _ = three_way(1)
    counts = data.value_counts().sort_index().reset_index()
    expected = poisson("count ~ (C(a) + C(b) + C(c)) ** 2", counts).fit(disp=False)
    fit = table_em(data, margins=[("a", "b"), ("c", "b"), ("a", "c")])
    np.testing.assert_allclose(fit.probabilities * len(data), expected.predict(), rtol=1e-5)
    assert fit.parameters == expected.df_model


@pytest.mark.parametrize("margins", [None, 2, [("a", "b")]])
def test_log_likelihood_never_falls(margins):
    data, holes = three_way(2)
    fit = table_em(data.mask(holes), margins=margins, prior_odds={"a": {0: 3}})
    assert np.diff(fit.history).min() > -1e-9
    assert fit.probabilities.sum() == pytest.approx(1)


def test_an_empty_cell_has_probability_zero_and_the_rest_binomial_errors():
    data = pd.DataFrame({"a": list("xxy"), "b": list("uvu"), "n": [20, 30, 50]})
    table = table_em(data, counts="n").table
    p = np.array([0.2, 0.3, 0.5, 0])
    np.testing.assert_allclose(table, np.c_[p, np.sqrt(p * (1 - p) / 100)], atol=1e-8)


def test_columns_never_seen_together_are_reported():
    with pytest.warns(bi.BayesImputeWarning, match="No row has all of 'v1' and 'v2'"):
        fit = table_em(COUNTED[4:], counts="n")
    assert fit.table["std_error"].isna().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior_odds": {"v3": {1: 2}}}, "not a column"),
        ({"prior_odds": {"v1": {3: 2}}}, "not an observed level of 'v1'"),
        ({"prior_odds": {"v1": {1: -2}}}, "positive number"),
        ({"prior_odds": {"v1": 2}}, "must have the form"),
        ({"margins": ["v1", "v2"]}, "list of tuples"),
        ({"margins": [("v1", "w")]}, "not a column"),
        ({"counts": "v1"}, "none missing or negative"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(bi.BayesImputeError, match=message):
        table_em(UNITS, **options)


def test_a_huge_table_is_refused():
    with pytest.raises(bi.BayesImputeError, match="'id' alone has 5,265 levels"):
        table_em(bi.datasets.nhanes())


def test_display():
    fit = table_em(pd.DataFrame({"a": ["<i>", "x", None, "x"]}))
    assert "&lt;i&gt;" in fit._repr_html_()
    assert "0.6667" in repr(fit)
