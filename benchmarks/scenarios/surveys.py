"""Designs, clusters, interactions and rules, each beside an imputation that leaves them out."""

import numpy as np
import pandas as pd
from scipy.special import expit

import bayesimpute as bi

from . import Row, Scenario
from .core import hide

DESIGN = bi.Design(weights="weight", strata="stratum", psu="psu")
STRATUM_SHARES = np.array([0.1, 0.2, 0.3, 0.4])
STRATUM_MEANS = np.array([1.0, 0.5, 0.0, -0.5])
CLUSTERS, SIZE, ICC = 32, 10, 0.3


def stratified(rng: np.random.Generator) -> pd.DataFrame:
    """A fifth of the population makes up half of the sample, and only the weight shows who."""
    psu = np.arange(CLUSTERS * SIZE) // SIZE
    stratum, oversampled = psu % 4, rng.random(len(psu)) < 0.5
    x = rng.normal(size=len(psu))
    y = STRATUM_MEANS[stratum] + oversampled + 0.5 * x + rng.normal(size=len(psu))
    y += 0.4 * rng.normal(size=CLUSTERS)[psu]
    weight = 1000 * STRATUM_SHARES[stratum] * np.where(oversampled, 0.4, 1.6)
    x = hide(rng, x, np.full(len(x), -2.0))
    y = hide(rng, y, -0.4 - 0.8 * oversampled + 0.5 * x.fillna(0))
    return pd.DataFrame({"stratum": stratum, "psu": psu, "weight": weight, "x": x, "y": y})


def schools(rng: np.random.Generator) -> pd.DataFrame:
    school = np.arange(CLUSTERS * SIZE) // SIZE
    treated, x = school % 2, rng.normal(size=len(school))
    effects = rng.normal(0, np.sqrt(ICC), CLUSTERS)[school]
    y = 0.5 * treated + 0.5 * x + effects + rng.normal(0, np.sqrt(1 - ICC), len(school))
    x = hide(rng, x, np.full(len(x), -2.0))
    y = hide(rng, y, -0.7 + 0.5 * x.fillna(0))
    return pd.DataFrame({"school": school, "treated": treated, "x": x, "y": y})


def treatment_effect(sets):
    return sets.fit("y ~ treated + x", design=bi.Design(psu="school")).table.loc["treated"]


def intraclass_correlation(sets):
    """From the log of the ratio of mean squares, whose distribution is that of log F."""
    between_df, within_df = CLUSTERS - 2, CLUSTERS * (SIZE - 1) - 1

    def log_ratio(frame: pd.DataFrame) -> float:
        x, y = (frame[name].to_numpy().reshape(CLUSTERS, SIZE) for name in "xy")
        deviations = x - x.mean(axis=1, keepdims=True)
        residuals = y - x * np.sum(deviations * y) / np.sum(deviations**2)
        means = residuals.mean(axis=1)
        between = SIZE * means.reshape(-1, 2).var(axis=0, ddof=1).mean()
        within = np.sum((residuals - means[:, None]) ** 2) / within_df
        return np.log(between / within) + 1 / between_df - 1 / within_df

    variances = [2 / (between_df - 1) + 2 / (within_df - 1)] * len(sets)
    row = bi.pool([log_ratio(frame) for frame in sets], variances).table.iloc[0]
    ratios = np.exp(row[["estimate", "ci_low", "ci_high"]].astype(float))
    return (ratios - 1) / (ratios + SIZE - 1)


def interaction(rng: np.random.Generator, n: int = 300) -> pd.DataFrame:
    z = rng.normal(size=n)
    x = 0.3 * z + rng.normal(size=n)
    y = 0.5 * x + 0.5 * z + 0.5 * x * z + rng.normal(size=n)
    return pd.DataFrame({"x": hide(rng, x, -0.9 + 0.4 * y), "z": z, "y": y})


def filtered(rng: np.random.Generator, n: int = 400) -> pd.DataFrame:
    """Some who skipped the filter question still gave their hours, and so are known to work."""
    x = rng.normal(size=n)
    works = rng.random(n) < expit(x)
    hours = np.where(works, 35 + 4 * x + 6 * rng.normal(size=n), np.nan)
    answer = hide(rng, np.where(works, "yes", "no"), -1 + 0.5 * x)
    return pd.DataFrame({"x": x, "works": answer, "hours": hide(rng, hours, np.full(n, -1.0))})


def budget(rng: np.random.Generator, n: int = 300) -> pd.DataFrame:
    """The total is always known, and those with a large one more often skip both of its parts."""
    x = rng.normal(size=n)
    rent, food = 10 + x + 2 * rng.normal(size=n), 6 + 0.5 * x + rng.normal(size=n)
    silent = rng.random(n) < expit(-1 + 0.3 * (rent + food - 16))
    parts = pd.DataFrame({"food": food, "rent": rent}).mask(pd.Series(silent), axis=0)
    return parts.assign(x=x, total=rent + food)


SAMPLE = Scenario(
    "Stratified clusters, informative weights: mean",
    stratified,
    lambda sets: sets.mean("y", design=DESIGN).table.iloc[0],
    float(STRATUM_SHARES @ STRATUM_MEANS + 0.2),
)
EFFECT = Scenario("Clusters: a cluster-level effect", schools, treatment_effect, 0.5)
CORRELATION = Scenario("Clusters: intraclass correlation", schools, intraclass_correlation, ICC)
INTERACTION = Scenario(
    "Incomplete covariate: its interaction",
    interaction,
    lambda sets: sets.fit("y ~ x * z").table.loc["x:z"],
    0.5,
)
FILTER = Scenario(
    "Imputed filter question: its share",
    filtered,
    lambda sets: sets.proportion("works", "yes").table.iloc[0],
    0.5,
)
PARTS = Scenario(
    "Two missing parts of a known total: mean", budget, lambda s: s.mean("rent").table.iloc[0], 10.0
)

# These chains mix at once, so fewer sweeps only shorten the run.
MULTILEVEL = {"method": bi.Multilevel(group="school"), "iterations": 4}

ROWS = [
    Row(SAMPLE, "design=", {"design": DESIGN, "iterations": 4}, samples=300),
    Row(
        SAMPLE,
        "design left out",
        {"ignore": DESIGN.columns, "iterations": 4},
        claimed=False,
        samples=300,
    ),
    *(
        row
        for scenario in (EFFECT, CORRELATION)
        for row in (
            Row(scenario, "Multilevel", MULTILEVEL, samples=300),
            Row(
                scenario,
                "clusters left out",
                {"ignore": "school", "iterations": 4},
                claimed=False,
                samples=300,
            ),
        )
    ),
    Row(INTERACTION, "analysis=", {"analysis": "y ~ x * z"}, samples=300),
    Row(INTERACTION, "interaction left out", claimed=False, samples=300),
    Row(FILTER, "rules=", {"rules": bi.Rules(applies={"hours": "works == 'yes'"})}, samples=300),
    Row(
        PARTS,
        "rules=",
        {"rules": bi.Rules(derived={"total": "rent + food"}), "iterations": 1},
        samples=300,
    ),
]
