"""The proper hot deck by Rubin's rules, and improper methods by replicates that impute again."""

import numpy as np
import pandas as pd

import bayesimpute as bi

from . import Row, Scenario
from .core import CELLS, LINEAR, categorical_predictors, hide, linear, mean_of_y

# Few replicates only shorten the run: the intervals' degrees of freedom allow for them.
REPLICATES = 15
CLASSES = ["sex", "region"]
WEIGHTED = bi.Design(weights="weight")
CLUSTERED = bi.Design(weights="weight", strata="stratum", psu="psu")


def weighted(rng: np.random.Generator, n: int = 400) -> pd.DataFrame:
    """A fifth of the population is half of the sample, and has higher values."""
    high, sex = rng.integers(2, size=(2, n))
    y = high + 0.8 * sex + rng.normal(size=n)
    return pd.DataFrame({"weight": 4.0 - 3 * high, "sex": sex, "y": hide(rng, y, -1.2 + sex)})


def clustered(rng: np.random.Generator, strata: int = 15, size: int = 12) -> pd.DataFrame:
    psu = np.repeat(np.arange(2 * strata), size)
    stratum, sex = psu // 2, rng.integers(2, size=len(psu))
    y = 0.5 * rng.normal(size=2 * strata)[psu] + 0.8 * sex + rng.normal(size=len(psu))
    design = {"stratum": stratum, "psu": psu % 2, "weight": 1.0 + stratum % 3}
    return pd.DataFrame(design | {"sex": sex, "y": hide(rng, y, -1.2 + sex)})


def replicated(name: str, generate, truth: float, kind: str = "bootstrap") -> Scenario:
    def estimate(sets):
        return mean_of_y(sets.replicate(kind=kind, replicates=REPLICATES))

    return Scenario(f"{name}: mean, by {kind} replicates", generate, estimate, truth)


def single(scenario: Scenario, label: str, method, **options) -> Row:
    return Row(scenario, label, {"method": method, "m": 1, **options})


def as_if_complete(sets):
    return mean_of_y(bi.estimate(sets[0]))


BY_WEIGHT = Scenario("Informative weights: mean", weighted, mean_of_y, 0.6)
BY_CLUSTER = Scenario("Two PSUs a stratum: mean", clustered, mean_of_y, 0.4)
NAIVE = Scenario(
    "Categorical predictors only: mean, as if complete", categorical_predictors, as_if_complete, 0.9
)
CELLS_AGAIN = replicated("Categorical predictors only", categorical_predictors, 0.9)
LINEAR_AGAIN = replicated("Linear, missing at random", linear, 1.0)
LINEAR_JACKKNIFE = replicated("Linear, missing at random", linear, 1.0, "jackknife")
CLUSTERS_AGAIN = replicated("Two PSUs a stratum", clustered, 0.4)

ROWS = [
    Row(CELLS, "HotDeck", {"method": bi.HotDeck(classes=CLASSES)}),
    Row(LINEAR, "HotDeck, prediction classes", {"method": bi.HotDeck(score="prediction")}),
    Row(LINEAR, "HotDeck, propensity classes", {"method": bi.HotDeck(score="propensity")}),
    Row(BY_WEIGHT, "HotDeck, by weight", {"method": bi.HotDeck(classes="sex"), "design": WEIGHTED}),
    Row(
        BY_CLUSTER,
        "HotDeck",
        {"method": bi.HotDeck(classes="sex"), "design": CLUSTERED},
        claimed=False,
    ),
    Row(NAIVE, "HotDeck, m = 1", {"method": bi.HotDeck(classes=CLASSES), "m": 1}, claimed=False),
    single(CELLS_AGAIN, "HotDeck, m = 1", bi.HotDeck(classes=CLASSES)),
    single(LINEAR_AGAIN, "NearestNeighbor", bi.NearestNeighbor()),
    single(CLUSTERS_AGAIN, "HotDeck, m = 1", bi.HotDeck(classes="sex"), design=CLUSTERED),
    single(LINEAR_JACKKNIFE, "Regression", bi.Regression()),
    single(CELLS_AGAIN, "SequentialHotDeck", bi.SequentialHotDeck(classes=CLASSES)),
    single(CELLS_AGAIN, "Fractional, m = 3", bi.Fractional(classes=CLASSES), m=3),
]
