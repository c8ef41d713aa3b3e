"""A sample laid out by cell, and the prediction of the population units that were not seen."""

import numbers
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._errors import BayesImputeError
from ._arguments import check_complete, check_positive, numbers_of
from ._cells import Crossing, Totals, cross, cross_with_totals

Sizes: TypeAlias = Totals | Hashable | float | None
_UNLIMITED = 1e12


@dataclass(frozen=True, eq=False)
class UnitKinds:
    """Units grouped into kinds: those of one kind share their cell and their predictors."""

    cells: Crossing
    factors: list[np.ndarray]  # each cell's level of each classifying column
    kind: np.ndarray  # by sampled row
    cell: np.ndarray  # by kind, as are the next three
    x: np.ndarray
    stratum: np.ndarray
    sampled: np.ndarray
    unsampled: np.ndarray  # by stratum

    @property
    def size(self) -> float:
        return float(self.sampled.sum() + self.unsampled.sum())

    def by_kind(self, rows: np.ndarray) -> np.ndarray:
        return np.bincount(self.kind[rows], minlength=len(self.cell))

    def by_cell(self, by_kind: np.ndarray) -> np.ndarray:
        sums = np.zeros((len(self.cells.levels), *by_kind.shape[1:]), dtype=by_kind.dtype)
        np.add.at(sums, self.cell, by_kind)
        return sums

    def expected_unseen(self, observed: np.ndarray) -> np.ndarray:
        """By kind: nonrespondents, and the posterior mean of the units not sampled."""
        like = np.maximum(self.sampled, 1)
        shares = like / np.bincount(self.stratum, like)[self.stratum]
        return self.by_kind(~observed) + shares * self.unsampled[self.stratum]

    def draw_unsampled(self, draws: int, rng: np.random.Generator) -> np.ndarray:
        """Draws by kind: Dirichlet shares within each stratum, then multinomial counts."""
        counts = np.empty((draws, len(self.cell)), dtype=np.int64)
        for stratum, unsampled in enumerate(self.unsampled):
            kinds = np.flatnonzero(self.stratum == stratum)
            shares = rng.dirichlet(np.maximum(self.sampled[kinds], 1), draws)
            counts[:, kinds] = rng.multinomial(int(unsampled), shares)
        return counts


def lay_out(
    data: pd.DataFrame,
    strata: list[Hashable],
    sizes: Sizes,
    by: list[Hashable],
    predictors: list[Hashable],
) -> UnitKinds:
    groups, totals = _stratum_sizes(data, strata, sizes)
    sampled = groups.sum(np.ones(len(data)))
    _check_sizes(groups, totals, sampled, within=bool(by or predictors))
    # A stratum with no sampled unit gets a stand-in row, which gives it a cell and a kind.
    empty = np.flatnonzero((sampled == 0) & (totals > 0))
    table = data[list(dict.fromkeys(strata + by))].reset_index(drop=True)
    if len(empty):
        extra = pd.DataFrame([groups.levels[s] for s in empty], columns=strata)
        table = pd.concat([table.astype(object), extra], ignore_index=True)
    everyone = np.ones(len(table), dtype=bool)
    check_complete(data, by + predictors, everyone[: len(data)])
    cells = cross(table, list(table.columns), everyone)
    x = np.zeros((len(table), len(predictors)))
    for position, name in enumerate(predictors):
        x[:, position] = _standardised(data, name)
    _, first, kind = np.unique(
        np.column_stack([cells.codes, x]), axis=0, return_index=True, return_inverse=True
    )
    kind = kind.ravel()[: len(data)]
    present, stratum = np.unique(np.append(groups.codes, empty)[first], return_inverse=True)
    cell_rows = np.unique(cells.codes, return_index=True)[1]
    return UnitKinds(
        cells=cells,
        factors=[cross(table, [name], everyone).codes[cell_rows] for name in table],
        kind=kind,
        cell=cells.codes[first],
        x=x[first],
        stratum=stratum,
        sampled=np.bincount(kind, minlength=len(first)),
        unsampled=(totals - sampled)[present].round(),
    )


def _standardised(data: pd.DataFrame, name: Hashable) -> np.ndarray:
    values = numbers_of(data, name, "predictors")
    return (values - values.mean()) / (values.std() or 1)


def _stratum_sizes(
    data: pd.DataFrame, strata: list[Hashable], sizes: Sizes
) -> tuple[Crossing, np.ndarray]:
    everyone = np.ones(len(data), dtype=bool)
    if strata and isinstance(sizes, Mapping | pd.Series):
        return cross_with_totals(data, strata, everyone, sizes)
    groups = cross(data, strata, everyone)
    if isinstance(sizes, str):
        values = pd.Series(numbers_of(data, sizes, "sizes"))
        check_complete(data, [sizes], everyone)
        varying = values.groupby(groups.codes).nunique().to_numpy() > 1
        if varying.any():
            raise BayesImputeError(
                f"Column {sizes!r} varies within {groups.named(varying)}. It must hold the "
                "stratum's population size in each of its rows."
            )
        return groups, values.groupby(groups.codes).first().to_numpy()
    if strata or not (sizes is None or isinstance(sizes, numbers.Real)):
        raise BayesImputeError(
            "strata= and sizes= must be given together. Write "
            "sizes={stratum: population size}, or name a column of sizes. For classes whose "
            "population sizes are unknown, use by=."
        )
    if sizes is not None:
        check_positive("sizes", sizes)
    return groups, np.array([_UNLIMITED if sizes is None else sizes], dtype=float)


def _check_sizes(groups: Crossing, totals: np.ndarray, sampled: np.ndarray, within: bool) -> None:
    if (totals < sampled).any():
        raise BayesImputeError(
            f"The population size of {groups.named(totals < sampled)} is below its number of "
            "rows. Give sizes as counts of units, not as shares."
        )
    empty = (sampled == 0) & (totals > 0)
    if within and empty.any():
        raise BayesImputeError(
            f"No unit was sampled in {groups.named(empty)}, so nothing shows how by= or "
            "predictors= are distributed there. Merge it with another stratum."
        )


def unseen_totals(
    layout: UnitKinds,
    observed: np.ndarray,
    parameters: Mapping[str, np.ndarray],
    rng: np.random.Generator,
) -> np.ndarray:
    """For each posterior draw, the item's total (or counts by level) over the unseen units."""
    flat = {name: array.reshape(-1, *array.shape[2:]) for name, array in parameters.items()}
    draws = len(next(iter(flat.values())))
    batch = max(1, 1_000_000 // len(layout.cell))
    totals = []
    for first in range(0, draws, batch):
        part = {name: array[first : first + batch] for name, array in flat.items()}
        unseen = layout.by_kind(~observed) + layout.draw_unsampled(min(batch, draws - first), rng)
        totals.append(_draw_totals(layout, unseen, part, rng))
    return np.concatenate(totals)


def _draw_totals(
    layout: UnitKinds, unseen: np.ndarray, part: Mapping[str, np.ndarray], rng: np.random.Generator
) -> np.ndarray:
    from scipy.special import softmax

    if "p" in part:
        return rng.multinomial(unseen, part["p"][:, layout.cell]).sum(axis=1)
    mean = part["mu"][:, layout.cell]
    if "beta" in part:
        mean = mean + np.einsum("kt,dt...->dk...", layout.x, part["beta"])
    if "sigma" in part:
        variance = (unseen * part["sigma"][:, layout.cell] ** 2).sum(axis=1)
        return rng.normal((unseen * mean).sum(axis=1), np.sqrt(variance))[:, None]
    p = softmax(np.pad(mean, [(0, 0), (0, 0), (1, 0)]), axis=-1)
    return rng.multinomial(unseen, p).sum(axis=1)
