import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayesimpute as bi


def table(n=300):
    rng = np.random.default_rng(0)
    x = 50 + 10 * rng.normal(size=n)
    y = 100 + 2 * x + 5 * rng.standard_t(3, n)
    return pd.DataFrame({"x": x, "y": y}), (rng.random(n) < 0.15 + 0.4 * (x > 50))


FULL, HIDDEN = table()
DATA = FULL.assign(y=FULL["y"].mask(HIDDEN))


def robust(data):
    beta = pm.Normal("beta", 0, 2 * data.scale, dims="term")
    sigma = pm.HalfNormal("sigma", data.scale)
    pm.StudentT("y", nu=3, mu=data.center + data.x @ beta, sigma=sigma, observed=data.y)


def run(function, data=DATA, m=8, **options):
    return bi.impute(data, method={"y": bi.Program(function, **options)}, m=m, seed=1)


def residuals(imp):
    return np.array([(one["y"] - 100 - 2 * one["x"])[HIDDEN] for one in imp])


def test_a_student_t_regression_imputes_heavy_tails(tmp_path):
    imp = run(robust, draws=150, tune=150)
    sigma, errors = imp.posterior("y").posterior["sigma"], residuals(imp)
    assert abs(sigma.mean() - 5) < 3.5 * sigma.std()
    # A t(3) has 5% beyond 3.18; the respondents' sigma adds about as much error as the draws.
    assert np.mean(np.abs(errors) > 5 * 3.18) == pytest.approx(0.05, abs=0.04)
    assert len(np.unique(errors)) == errors.size
    slope = imp.fit("y ~ x").table.loc["x"]
    assert slope["estimate"] == pytest.approx(2, abs=3.5 * slope["std_error"])
    assert imp.program("y").observed_RVs[0].name == "y"

    imp.save(tmp_path / "result.zip")
    pd.testing.assert_frame_equal(bi.load(tmp_path / "result.zip")[0], imp[0])
    first, again = (
        one.apply(DATA[HIDDEN][:1]) for one in (imp, cloudpickle.loads(cloudpickle.dumps(imp)))
    )
    pd.testing.assert_frame_equal(first[0], again[0])


@pytest.mark.simulation
def test_matching_gives_real_values_near_the_mean():
    imp = run(robust, matching=True, draws=150, tune=150)
    assert all(one["y"].isin(DATA["y"]).all() for one in imp)
    assert np.median(np.abs(residuals(imp))) < 0.3 * DATA["y"].std()


@pytest.mark.simulation
def test_levels_and_raw_columns_in_a_chain():
    def by_group(data):
        odds = pm.Normal("odds", 0, 2, shape=len(data.levels["g"]))
        pm.Bernoulli("y", logit_p=odds[data["g"]], observed=data.y)

    rng = np.random.default_rng(1)
    g = rng.choice(["a", "b"], 400)
    y = np.where(rng.random(400) < np.where(g == "a", 0.1, 0.9), "yes", "no")
    data = pd.DataFrame({"g": g, "y": y}).mask(rng.random((400, 2)) < [0.1, 0.3])
    imp = run(by_group, data, m=4, predictors=[], columns=["g"])
    shares = imp.proportion("y", "yes", by="g").table
    assert (np.abs(shares["estimate"] - [0.1, 0.9]) < 3.5 * shares["std_error"]).all()
    assert imp.posterior("y", draws=10).posterior["odds"].shape == (4, 10, 2)


@pytest.mark.simulation
def test_statistics_of_the_swapped_data_are_warned_of():
    def centred_on_the_fly(data):
        mu = data.center + pm.Normal("slope", 0, 5) * (data["x"] - data["x"].mean())
        pm.Normal("y", mu, 10, observed=data.y)

    with pytest.warns(bi.BayesImputeWarning, match="depends on data.y or on other rows"):
        run(centred_on_the_fly, draws=150, tune=100)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (None, "takes a function"),
        (lambda data: pm.Normal("a"), "exactly one observed"),
        (lambda data: pm.Normal("y", pm.Normal("a"), observed=DATA["y"].dropna()), "data.y, unch"),
        (lambda data: pm.Poisson("y", pm.HalfNormal("a"), observed=data.y), "whole numbers"),
        (lambda data: pm.Normal("y", pm.Poisson("k", 1), observed=data.y), "discrete"),
        (lambda data: data["X"], "mean 'x'"),
    ],
)
def test_bad_programs_fail_before_sampling(function, message):
    with pytest.raises(bi.BayesImputeError, match=message):
        run(function)
