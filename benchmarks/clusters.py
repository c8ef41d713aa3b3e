"""Coverage of 95% intervals when rows are in clusters.

python -m benchmarks.clusters SAMPLES [SCENARIO ...]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import bayesimpute as bi

QUIET = {"m": 10, "workers": 1, "progress": False}


def silent_psus(rng, ordered=False):
    """Three equally common levels; 30% of 60 PSUs skip the item, and 10% of the other rows."""
    psu = np.repeat(np.arange(60), 15)
    if ordered:
        latent = np.sqrt(0.3) * rng.normal(size=60)[psu] + np.sqrt(0.7) * rng.normal(size=900)
        codes = np.digitize(latent, [-0.430727, 0.430727])
    else:
        codes = np.argmax(rng.normal(size=(60, 3))[psu] + rng.gumbel(size=(900, 3)), axis=1)
    codes[(rng.random(60) < 0.3)[psu] | (rng.random(900) < 0.1)] = -1
    item = pd.Categorical.from_codes(codes, list("abc"), ordered=ordered)
    data = pd.DataFrame({"stratum": psu % 5, "psu": psu, "item": item})
    imp = bi.impute(data, design=bi.Design(strata="stratum", psu="psu"), seed=rng, **QUIET)
    return imp.proportion("item").table, [1 / 3] * 3


def silent_psus_ordered(rng):
    return silent_psus(rng, ordered=True)


def growth(rng):
    """4 occasions of 5 pupils in 40 schools. Pupils drop out after a low score."""
    pupil, time = np.divmod(np.arange(800), 4)
    school = pupil // 5
    treated = school % 2
    start = 0.6 * rng.normal(size=40)[school] + rng.normal(size=200)[pupil]
    slope = 0.5 + 0.3 * treated + 0.2 * rng.normal(size=40)[school]
    y = start + (slope + 0.3 * rng.normal(size=200)[pupil]) * time + 0.7 * rng.normal(size=800)
    leaves = (rng.random(800) < expit(-1.2 - 0.6 * np.roll(y, 1))) & (time > 0)
    gone = leaves.reshape(200, 4).cumsum(axis=1).ravel() > 0
    data = pd.DataFrame({"school": school, "pupil": pupil, "time": time, "treated": treated})
    data["y"] = np.where(gone, np.nan, y)
    options = {"cluster": ["school", "pupil"], "time": "time", "analysis": "y ~ time * treated"}
    imp = bi.impute(data, seed=rng, **options, **QUIET)
    table = imp.fit("y ~ time * treated", design=bi.Design(psu="school")).table
    return table.loc[["time", "time:treated"]], [0.5, 0.3]


def random_slope(rng):
    """50 clusters of 16. About 30% of x is missing, more where y is high."""
    group = np.repeat(np.arange(50), 16)
    x = 0.6 * rng.normal(size=50)[group] + rng.normal(size=800)
    slope = 1 + 0.6 * rng.normal(size=50)[group]
    y = rng.normal(size=50)[group] + slope * x + rng.normal(size=800)
    hidden = rng.random(800) < expit(-1 + 0.4 * y)
    data = pd.DataFrame({"g": group, "x": np.where(hidden, np.nan, x), "y": y})
    imp = bi.impute(data, analysis="y ~ x + (1 + x | g)", iterations=10, seed=rng, **QUIET)
    # The mean of the clusters' own slopes has an exact t interval in complete data.
    sets = np.array([one.x for one in imp]).reshape(-1, 50, 16)
    sets -= sets.mean(axis=2, keepdims=True)
    slopes = (sets * y.reshape(50, 16)).sum(axis=2) / (sets**2).sum(axis=2)
    pooled = bi.pool(slopes.mean(axis=1), slopes.var(axis=1, ddof=1) / 50, df_complete=49)
    return pooled.table.set_axis(["x"]), [1.0]


def between_waves(rng):
    """5 waves of 200 people, with lasting and passing differences. High values predict a gap."""
    lags = abs(np.subtract.outer(range(5), range(5)))
    correlations = 0.3 + 0.7 * 0.6**lags
    y = rng.multivariate_normal(np.zeros(5), correlations, 200)
    y[:, 1:][rng.random((200, 4)) < expit(-0.9 + 0.7 * y[:, :1])] = np.nan
    person, wave = np.divmod(np.arange(1000), 5)
    data = pd.DataFrame({"person": person, "wave": wave, "y": y.ravel()})
    imp = bi.impute(data, cluster="person", time="wave", seed=rng, **QUIET)
    pairs = [1, 0], [2, 4]
    z = np.arctanh([np.corrcoef(one.y.to_numpy().reshape(200, 5).T)[pairs] for one in imp])
    pooled = bi.pool(z, np.full(z.shape, 1 / 197))
    return pooled.table.set_axis(["waves 2, 3", "waves 1, 5"]), np.arctanh(correlations[pairs])


SCENARIOS = {
    one.__name__: one
    for one in (silent_psus, silent_psus_ordered, growth, random_slope, between_waves)
}


def coverage(name, samples):
    rows = []
    for seed in range(samples):
        with warnings.catch_warnings(action="ignore"):
            table, truth = SCENARIOS[name](np.random.default_rng(seed))
        covered = (table.ci_low <= truth) & (truth <= table.ci_high)
        rows.append(table[["std_error"]].assign(error=table.estimate - truth, covered=covered))
    found = pd.concat(rows).groupby(level=0, sort=False)
    return pd.DataFrame(
        {
            "coverage": found.covered.mean(),
            "mc_error": found.covered.sem(),
            "bias": found.error.mean(),
            "sd": found.error.std(),
            "std_error": found.std_error.mean(),
        }
    )


if __name__ == "__main__":
    for name in sys.argv[2:] or SCENARIOS:
        print(name, coverage(name, int(sys.argv[1])).round(3), sep="\n", flush=True)
