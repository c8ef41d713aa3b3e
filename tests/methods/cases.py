"""The table and the rows of the tests that every method must pass."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

import bayesimpute as bi


@dataclass(frozen=True)
class Case:
    """`method(n)` gives `impute`'s method dict, where ``n["y"]`` is that column's current name."""

    name: str
    holes: tuple[str, ...]
    method: Callable
    donor: bool = False
    #: Property-based examples; 1 for a method that goes through PyMC.
    examples: int = 4
    #: Runs NUTS, so it is left to `make simulations`, and rounding error changes its draws.
    nuts: bool = False
    #: Changes the survey into the kind of table that the method needs.
    layout: Callable = pd.DataFrame.copy


def survey(rng, rows=120):
    """x and g are always complete. y and z are positive; k is whole; b, o and u are levels."""
    x = rng.normal(size=rows)
    g = rng.choice(["north", "south", "west"], rows)

    def related():
        return 0.5 * x + 0.3 * (g == "south") + rng.normal(size=rows)

    return pd.DataFrame(
        {
            "x": 10 + x,
            "g": g,
            "y": np.exp(2 + 0.2 * related()),
            "z": np.exp(2 + 0.2 * related()),
            "k": pd.array(rng.poisson(np.exp(1 + 0.2 * related())), dtype="Int64"),
            "b": np.where(related() > 0.2, "yes", "no"),
            "o": pd.Categorical.from_codes(
                np.digitize(related(), [-0.5, 0.5]), ["low", "medium", "high"], ordered=True
            ),
            "u": np.array(["red", "green", "blue"])[np.digitize(related(), [-0.3, 0.7])],
        }
    )


def one(column, method, **options):
    return Case(f"{column}-{method!r}", (column,), lambda n: {n[column]: method}, **options)


CASES = [
    Case("defaults", tuple("yzkbou"), lambda n: None, donor=True),
    Case("tree-donors", tuple("yzkbou"), lambda n: bi.Tree(donors=5), donor=True),
    Case("pmm-for-all", tuple("yzkbou"), lambda n: "pmm", donor=True),
    one("y", bi.PMM(pool="around"), donor=True),
    one("y", bi.PMM(pool="classes", replace=False), donor=True),
    one("y", bi.PMM(draw="bootstrap"), donor=True),
    one("y", bi.PMM(draw="both", transform="log"), donor=True),
    one("y", bi.PMM(draw="none", residual=True)),
    one("b", bi.Logistic(), donor=True),
    one("o", bi.Ordinal(), donor=True),
    one("k", bi.Ordinal(), donor=True),
    one("u", bi.Multinomial(), donor=True),
    one("y", bi.Normal(transform="cube_root", draws=50), examples=1),
    one("y", bi.DataAugmentation(draws=100), donor=True, examples=1),
    Case("normal-in-chains", tuple("yzk"), lambda n: "normal"),
    Case("augmentation-in-chains", tuple("yz"), lambda n: "data_augmentation", donor=True),
    one("y", bi.Normal(sampler="nuts", draws=100), examples=1, nuts=True),
]


def hide(rng, values, chance):
    return pd.Series(values).mask(rng.random(len(values)) < chance)


def is_near(pooled, term, right, largest_error=np.inf):
    """Within three standard errors, and not by being uselessly wide."""
    row = pooled.table.loc[term]
    return abs(row.estimate - right) <= 3 * row.std_error and row.std_error <= largest_error
