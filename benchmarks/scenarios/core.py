"""The defaults, `Normal` and `DataAugmentation`, with the cases that are hard for matching."""

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr, softmax

import bayesimpute as bi

from . import Row, Scenario, mice_row


def hide(rng: np.random.Generator, values: np.ndarray, logit: np.ndarray) -> pd.Series:
    return pd.Series(values).mask(rng.random(len(values)) < expit(logit))


def linear(rng: np.random.Generator, n: int = 400, selection: float = 0.7) -> pd.DataFrame:
    x, z = rng.normal(size=(2, n))
    y = 1 + 0.6 * x + 0.4 * z + rng.normal(size=n)
    return pd.DataFrame({"x": x, "z": z, "y": hide(rng, y, -0.8 + selection * x)})


def chained(rng: np.random.Generator, n: int = 400) -> pd.DataFrame:
    w = rng.normal(size=n)
    x = 0.5 * w + rng.normal(size=n)
    flag = np.where(rng.random(n) < expit(0.7 * x), "yes", "no")
    y = 1 + 0.5 * x + 0.5 * (flag == "yes") + 0.4 * w + rng.normal(size=n)
    holes = {"x": (x, 0.7), "flag": (flag, -0.7), "y": (y, 0.7)}
    return pd.DataFrame({"w": w} | {k: hide(rng, v, -1.3 + s * w) for k, (v, s) in holes.items()})


def categorical_predictors(rng: np.random.Generator, n: int = 400) -> pd.DataFrame:
    sex, region = rng.integers(2, size=n), rng.integers(3, size=n)
    y = 0.8 * sex + 0.5 * region + rng.normal(size=n)
    labels = {"sex": np.array(["f", "m"])[sex], "region": np.array(["n", "s", "w"])[region]}
    return pd.DataFrame(labels | {"y": hide(rng, y, -1.2 + sex + 0.3 * region)})


MINIMUM_WAGE = 7.25


def pay(rng: np.random.Generator, n: int = 1000) -> pd.DataFrame:
    x, z = rng.normal(size=(2, n))
    wage = np.maximum(np.exp(2.5 + 0.3 * x + 0.2 * z + 0.35 * rng.normal(size=n)), MINIMUM_WAGE)
    return pd.DataFrame({"x": x, "z": z, "y": hide(rng, wage, -0.8 - 0.7 * x)})


def level_shares(x: np.ndarray) -> np.ndarray:
    return softmax(np.outer(x, [0, 0.8, -0.8, 0.3]), axis=1)


def four_levels(rng: np.random.Generator, n: int = 150) -> pd.DataFrame:
    x = rng.normal(size=n)
    codes = (level_shares(x).cumsum(axis=1) < rng.random(n)[:, None]).sum(axis=1)
    return pd.DataFrame({"x": x, "y": hide(rng, np.array(list("abcd"))[codes], -0.4 + 0.7 * x)})


def ordered_levels(rng: np.random.Generator, n: int = 150) -> pd.DataFrame:
    x = rng.normal(size=n)
    codes = np.digitize(x + rng.logistic(size=n), [-1.2, 0, 1.2])
    y = pd.Categorical.from_codes(codes, list("abcd"), ordered=True)
    return pd.DataFrame({"x": x, "y": hide(rng, y, -0.4 + 0.7 * x)})


def rare_event(rng: np.random.Generator, n: int = 300) -> pd.DataFrame:
    x, z = rng.normal(size=(2, n))
    y = np.where(rng.random(n) < expit(-2.5 + x), "yes", "no")
    return pd.DataFrame({"x": x, "z": z, "y": hide(rng, y, -0.8 + 0.7 * x)})


def near_copy(rng: np.random.Generator, n: int = 400) -> pd.DataFrame:
    x = rng.normal(size=n)
    return pd.DataFrame({"x": x, "y": hide(rng, x + 0.1 * rng.normal(size=n), -0.8 + 0.7 * x)})


def no_signal(rng: np.random.Generator, n: int = 400) -> pd.DataFrame:
    x, y = rng.normal(size=(2, n))
    return pd.DataFrame({"x": x, "y": hide(rng, y, -0.8 + 0.7 * x)})


def mean_of_y(sets):
    return sets.mean("y").table.iloc[0]


def share_of(level: str):
    return lambda sets: sets.proportion("y", level).table.iloc[0]


_nodes, _weights = np.polynomial.hermite_e.hermegauss(60)
_weights = _weights / _weights.sum()

LINEAR = Scenario("Linear, missing at random: mean", linear, mean_of_y, 1.0)
SLOPE = Scenario(
    "Linear, missing at random: slope", linear, lambda s: s.fit("y ~ x + z").table.loc["x"], 0.6
)
CHAINED = Scenario(
    "Three incomplete columns: slope",
    chained,
    lambda sets: sets.fit("y ~ x + flag + w").table.loc["x"],
    0.5,
)
CELLS = Scenario("Categorical predictors only: mean", categorical_predictors, mean_of_y, 0.9)
PAY = Scenario(
    "Pay with a spike: share at the minimum",
    pay,
    lambda sets: sets.cdf("y", MINIMUM_WAGE).table.iloc[0],
    float(ndtr((np.log(MINIMUM_WAGE) - 2.5) / np.sqrt(0.3**2 + 0.2**2 + 0.35**2))),
)
LEVELS = Scenario(
    "Four levels, n = 150: a share",
    four_levels,
    share_of("b"),
    float(_weights @ level_shares(_nodes)[:, 1]),
)
ORDERED = Scenario(
    "Ordered levels, n = 150: a share",
    ordered_levels,
    share_of("d"),
    float(_weights @ expit(_nodes - 1.2)),
)
RARE = Scenario(
    "Rare event, n = 300: its share",
    rare_event,
    share_of("yes"),
    float(_weights @ expit(_nodes - 2.5)),
)
NEAR_COPY = Scenario("Predictor correlated 0.995: mean", near_copy, mean_of_y, 0.0)
SMALL = Scenario("Small sample, n = 40: mean", lambda rng: linear(rng, n=40), mean_of_y, 1.0)
NOISE = Scenario("Predictor with no signal: mean", no_signal, mean_of_y, 0.0)
STRONG = Scenario(
    "Strong selection on a predictor: mean", lambda rng: linear(rng, selection=4), mean_of_y, 1.0
)

# Fewer draws only shorten the run: each imputation still has a posterior draw of its own.
NORMAL = {"method": bi.Normal(draws=50)}

ROWS = [
    Row(LINEAR, "default"),
    mice_row(LINEAR),
    Row(LINEAR, "Normal", NORMAL),
    mice_row(LINEAR, "norm"),
    Row(LINEAR, "DataAugmentation", {"method": bi.DataAugmentation(draws=50)}),
    Row(
        LINEAR,
        "DataAugmentation, classes",
        {"method": bi.DataAugmentation(i_step="classes", draws=50)},
        samples=200,
    ),
    Row(
        LINEAR,
        "DataAugmentation, normal",
        {"method": bi.DataAugmentation(i_step="normal", draws=50)},
        samples=200,
    ),
    Row(LINEAR, "PMM, bootstrap", {"method": bi.PMM(draw="bootstrap")}),
    Row(LINEAR, "PMM, both drawn", {"method": bi.PMM(draw="both")}),
    Row(LINEAR, "PMM, above and below", {"method": bi.PMM(pool="around")}),
    Row(LINEAR, "PMM, classes", {"method": bi.PMM(pool="classes")}),
    Row(SLOPE, "default"),
    mice_row(SLOPE),
    Row(CHAINED, "default"),
    mice_row(CHAINED, samples=100),
    *(
        row
        for scenario in (CELLS, PAY, LEVELS, ORDERED, RARE, NEAR_COPY, SMALL)
        for row in (Row(scenario, "default"), mice_row(scenario, samples=300))
    ),
    Row(
        PAY,
        "Normal, log",
        {"method": bi.Normal(transform="log", draws=50)},
        claimed=False,
        samples=200,
    ),
    Row(NOISE, "default", samples=2000),
    mice_row(NOISE, samples=300),
    Row(NOISE, "PMM, residual", {"method": bi.PMM(residual=True)}),
    Row(STRONG, "default", samples=2000),
    Row(STRONG, "PMM", {"method": bi.PMM()}, claimed=False),
    mice_row(STRONG, samples=300),
    Row(STRONG, "PMM, residual", {"method": bi.PMM(residual=True)}),
    Row(STRONG, "Normal", NORMAL),
]
