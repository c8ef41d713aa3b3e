"""The proper methods that impute a block of columns at once."""

import numpy as np
import pandas as pd
from scipy.special import expit

import bayesimpute as bi

from . import Row, Scenario
from .core import hide, mean_of_y, share_of

BLOCK = ("u", "v", "y")


def _three(rng: np.random.Generator, n: int) -> dict[str, np.ndarray]:
    x, z = rng.normal(size=(2, n))
    u = 0.5 * x + rng.normal(size=n)
    v = 0.4 * z + 0.5 * u + rng.normal(size=n)
    y = 1 + 0.4 * x + 0.5 * u + 0.3 * v + rng.normal(size=n)
    return {"x": x, "z": z, "u": u, "v": v, "y": y}


def scattered(rng: np.random.Generator, n: int = 400) -> pd.DataFrame:
    full = _three(rng, n)
    logits = {"u": -0.7 * full["x"], "v": 0.7 * full["z"], "y": 0.7 * full["x"]}
    return pd.DataFrame(full | {k: hide(rng, full[k], logits[k] - 1.3) for k in BLOCK})


def together(rng: np.random.Generator, n: int = 400) -> pd.DataFrame:
    data = pd.DataFrame(_three(rng, n))
    data.loc[rng.random(n) < expit(-0.8 + 0.7 * data["x"]), list(BLOCK)] = np.nan
    return data


def table(rng: np.random.Generator, n: int = 400) -> pd.DataFrame:
    x = rng.integers(3, size=n)
    u = rng.random(n) < expit(0.6 * (x - 1))
    y = rng.random(n) < expit(0.5 * (x - 1) + 1.0 * (u - 0.5))
    answers = np.array(["no", "yes"])
    return pd.DataFrame(
        {
            "x": np.array(["a", "b", "c"])[x],
            "u": hide(rng, answers[u * 1], -0.5 - 0.7 * x),
            "y": hide(rng, answers[y * 1], -1.5 + 0.7 * x),
        }
    )


def slope(sets):
    return sets.fit("y ~ x + u + v").table.loc["u"]


def log_odds_ratio(sets):
    return sets.fit("y ~ x + u", family="logistic").table.loc["u[T.yes]"]


SCATTERED_MEAN = Scenario("Block with scattered missing values: mean", scattered, mean_of_y, 1.0)
SCATTERED_SLOPE = Scenario("Block with scattered missing values: slope", scattered, slope, 0.5)
SMALL = Scenario("Block, n = 60: slope", lambda rng: scattered(rng, 60), slope, 0.5)
TOGETHER_MEAN = Scenario("Block missing together: mean", together, mean_of_y, 1.0)
TOGETHER_SLOPE = Scenario("Block missing together: slope", together, slope, 0.5)
TABLE_SHARE = Scenario("Partly classified table: a share", table, share_of("yes"), 0.5)
TABLE_ODDS = Scenario("Partly classified table: log odds ratio", table, log_odds_ratio, 1.0)

NORMAL = {"method": bi.MultivariateNormal()}
MATCHING = {"method": bi.MultivariateNormal(i_step="pmm")}
BLOCK_PMM = {"method": bi.BlockPMM()}

ROWS = [
    *(Row(s, "MultivariateNormal", NORMAL) for s in (SCATTERED_MEAN, SCATTERED_SLOPE, SMALL)),
    Row(SCATTERED_SLOPE, "MultivariateNormal, pmm", MATCHING),
    *(Row(s, "BlockPMM", BLOCK_PMM) for s in (SCATTERED_SLOPE, TOGETHER_MEAN, TOGETHER_SLOPE)),
    *(Row(s, "Loglinear", {"method": bi.Loglinear()}) for s in (TABLE_SHARE, TABLE_ODDS)),
]
