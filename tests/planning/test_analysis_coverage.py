"""Coverage of 95% intervals when 40% of a covariate is missing at random."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import bayesimpute as bi

SAMPLES, ROWS = 400, 300


def covariates(rng, n):
    z = rng.normal(size=n)
    return pd.DataFrame({"x": 0.5 * z + rng.normal(0, 0.75**0.5, n), "z": z})


def hazard_ratio(rng, d):
    time, end = rng.exponential(np.exp(-d.x - 0.5 * d.z)), rng.exponential(2, len(d))
    formula = "Surv(time, y) ~ x + z"
    d = d.assign(time=np.minimum(time, end), y=1.0 * (time < end))
    return d, formula, lambda imp: imp.fit(formula), "x", 1.0


def logged_outcome(rng, d):
    formula = "log(y) ~ x + z"
    d = d.assign(y=np.exp(0.5 * d.x + 0.5 * d.z + rng.normal(0, 0.7, len(d))))
    return d, formula, lambda imp: imp.fit(formula), "x", 0.5


def marginal_effect(rng, d):
    d = d.assign(y=1.0 * (rng.random(len(d)) < expit(d.x + 0.5 * d.z)))
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    eta = np.sqrt(1.75) * nodes
    truth = np.average(expit(eta) * expit(-eta), weights=weights)
    return d, None, lambda imp: imp.fit("y ~ x + z", "logistic").margins("x"), "x", truth


def correlation(rng, d):
    d = d.assign(y=0.6 * d.x + rng.normal(0, 0.8, len(d)))
    return d, None, lambda imp: imp.corr("x", "y"), "x:y", 0.6


@pytest.mark.simulation
@pytest.mark.filterwarnings("ignore::bayesimpute.BayesImputeWarning")
@pytest.mark.parametrize("scenario", [hazard_ratio, logged_outcome, marginal_effect, correlation])
def test_coverage(scenario):
    rows = []
    for seed in range(SAMPLES):
        rng = np.random.default_rng(seed)
        data, formula, analysis, term, truth = scenario(rng, covariates(rng, ROWS))
        chance = 0.4 + 0.4 * (data.y.rank(pct=True) - 0.5)
        data["x"] = data.x.mask(rng.random(ROWS) < chance)
        imp = bi.impute(data, analysis=formula, m=5, iterations=8, seed=seed)
        rows.append(analysis(imp).table.loc[term])
    table = pd.DataFrame(rows)
    coverage = ((table.ci_low < truth) & (truth < table.ci_high)).mean()
    print(f"{scenario.__name__}: {coverage:.1%}, mean {table.estimate.mean():.3f} for {truth:.3f}")
    assert abs(coverage - 0.95) < 3 * np.sqrt(0.95 * 0.05 / SAMPLES)
