"""Simulated tables with ordinary nonresponse and no structure."""

import numpy as np
import pandas as pd
from scipy.special import expit


def ordinary_table(rng):
    """Correlated columns of many types, missing at random: often steeply, or in blocks."""
    rows, width = rng.choice([80, 200, 500, 1500, 5000]), rng.integers(4, 21)
    shared = rng.normal(size=(rows, 2)) @ rng.normal(0, rng.uniform(0.3, 1.5), (2, width))
    z = shared + rng.normal(size=(rows, width))
    z /= z.std(axis=0)
    makers = {
        "score": lambda v: (rng.uniform(0, 100) + rng.uniform(1, 15) * v).round(1),
        "income": lambda v: np.exp(8 + v).round(),
        "visits": lambda v: rng.poisson(np.exp(0.5 + 0.7 * v)),
        "flag": lambda v: 1 * (v > rng.uniform(-1.5, 1.5)),
        "item": lambda v: np.clip(np.round(3 + 1.2 * v), 1, 5),
        "age": lambda v: np.clip(np.round(48 + 16 * v), 18, 90),
        "region": lambda v: pd.cut(v, [-9, -1, 0, 0.7, 1.5, 9], labels=list("ceabd")).astype(str),
    }
    kinds = rng.choice(list(makers), width)
    data = pd.DataFrame({f"{kind}_{j}": makers[kind](z[:, j]) for j, kind in enumerate(kinds)})
    together = rng.random(rows) < 0.1
    for name in data.columns[1:]:
        driver = data.iloc[:, rng.integers(width)].rank().fillna(rows / 2)
        driver = (driver - driver.mean()) / driver.std()
        chance = expit(
            rng.uniform(-3, 0) + rng.choice([0, 0.5, 1, 2]) * rng.choice([-1, 1]) * driver
        )
        data[name] = data[name].mask(
            (rng.random(rows) < chance) | (together & (rng.random() < 0.3))
        )
    return data
