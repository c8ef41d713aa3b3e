import warnings

import numpy as np
import pandas as pd
import pytest

import bayesimpute as bi
from bayesimpute.methods.donors.matcher import matching_doubts
from tests.methods.cases import survey


def pair(correlation, together, rows=600):
    """Two columns with some holes of their own, and `together` rows that lack both."""
    rng = np.random.default_rng(0)
    z = rng.normal(size=rows)
    a = z + rng.normal(size=rows)
    b = a + np.sqrt(2 / correlation**2 - 2) * rng.normal(size=rows)
    data = pd.DataFrame({"z": z, "a": a, "b": b})
    data.loc[: together + 39, "a"] = data.loc[40 : together + 79, "b"] = np.nan
    return data


def easy_runs(count):
    for seed in range(count):
        rng = np.random.default_rng(seed)
        data = survey(rng, 200)[["x", "y", "z", "b"]]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bi.BayesImputeWarning)
            yield bi.impute(data.mask(rng.random(data.shape) < 0.15), m=10, seed=seed)


def test_easy_data_passes_at_the_first_look():
    assert all(imp.diagnose().ok and imp.iterations == 10 for imp in easy_runs(3))


@pytest.mark.simulation
def test_the_verdict_rarely_fires_on_easy_data():
    runs = np.array([(imp.diagnose().ok, imp.iterations == 10) for imp in easy_runs(200)])
    assert (runs.mean(axis=0) >= 0.95).all()


def test_slower_chains_run_longer():
    imp = bi.impute(pair(0.96, 150), m=8, seed=1)
    assert imp.iterations > 10
    assert "too slow" not in set(imp.diagnose().table["mixing"])


def test_stuck_chains_reach_the_cap_and_warn():
    with pytest.warns(bi.BayesImputeWarning, match="have not mixed after 80 sweeps"):
        imp = bi.impute(pair(0.9999, 100), method="normal", m=4, seed=1)
    assert not imp.diagnose().ok
    assert repr(imp.diagnose()).startswith("Not OK")


def test_too_few_sweeps_cannot_be_judged():
    diagnosis = bi.impute(pair(0.5, 0), m=5, iterations=2, seed=1).diagnose()
    assert "2 sweeps cannot show" in diagnosis.reasons[0]


def test_missing_information_is_the_pooled_means_and_sets_the_m_needed():
    data = pair(0.5, 400)[["z", "b"]]
    many, few = (bi.impute(data, m=m, seed=1) for m in (100, 3))
    pooled = many.mean("b").table.loc["b", "lambda"]
    assert many.diagnose().table.loc["b", "lambda"] == pytest.approx(pooled, abs=0.03)
    assert many.diagnose().ok
    assert "too few" in few.diagnose().reasons[0]


def test_matching_says_when_it_would_have_to_extrapolate():
    data = pair(0.5, 0)[["z", "a"]].dropna()
    data = data.assign(a=data.a.mask(data.z > 0.5))
    with pytest.warns(bi.BayesImputeWarning, match="cannot extrapolate"):
        assert not bi.impute(data, method="pmm", seed=1).diagnose().ok
    assert bi.impute(data, m=60, seed=1).diagnose().ok
    assert bi.impute(data, method=bi.PMM(residual=True), m=40, seed=1).diagnose().ok


def test_the_bias_from_lopsided_pools_is_that_worked_out_by_hand():
    donors = np.r_[np.zeros(95), np.linspace(1, 2, 5)][::-1]
    recipients = np.r_[np.zeros(80), np.full(20, 2.0)]
    # 20 of 200 rows get a pool that is 0.5 too low, and the standard error is 0.1.
    (doubt,) = matching_doubts(donors, recipients, np.arange(100))
    assert "about 0.5 standard errors" in doubt
    assert not matching_doubts(donors, np.minimum(recipients, 1.5), np.arange(100))


@pytest.mark.parametrize(("selection", "least", "most"), [(0.7, 0, 2), (4, 30, 40)])
def test_strong_selection_is_warned_of_in_a_large_sample(selection, least, most):
    warned = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=3000)
        hidden = rng.logistic(size=3000) < selection * x - 0.8
        data = pd.DataFrame({"x": x, "y": np.where(hidden, np.nan, x + rng.normal(size=3000))})
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            bi.impute(data, method="pmm", m=2, seed=seed)
        warned += bool(caught)
    assert least <= warned <= most


def test_chains_that_each_hold_their_own_delta_are_not_called_unmixed():
    shifted = {"a": bi.PMM(delta=bi.Delta(shift=0, sd=3))}
    imp = bi.impute(pair(0.5, 0), method=shifted, m=8, iterations=20, seed=1)
    assert "too slow" not in set(imp.diagnose().table["mixing"])
    means = imp.idata.posterior["a"].to_numpy()
    assert np.corrcoef(means[:, 9], means[:, 19])[0, 1] > 0.95, "held from round to round"
