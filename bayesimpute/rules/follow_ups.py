"""What an empty follow-up says about a missing filter question.

Suppose that some who skipped "employed?" gave their hours. They are employed, so those who gave
neither are less often employed than the model says. If a share ``rho`` of the employed skippers
give their hours, an empty cell has the likelihood ``1 - rho`` for the employed and 1 for others.
"""

import ast
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..tables.columns import Column, ValuesAt, observed_at
from ..tables.expressions import Expression
from .rulebook import Rulebook, replaced


class _Route(NamedTuple):
    """In `hinges` the filter decides the condition; in `answered` a follow-up was answered."""

    condition: Expression
    hinges: np.ndarray
    answered: np.ndarray


@dataclass(frozen=True, eq=False)
class Filter:
    """`skipped` are the rows learnt from in which it was missing, before any deduction."""

    skipped: np.ndarray
    routes: list[_Route]

    @classmethod
    def of(
        cls,
        rulebook: Rulebook,
        column: Column,
        frame: pd.DataFrame,
        later: Collection[Column],
    ) -> "Filter | None":
        """`frame` is the table as it was before any deduction."""
        holes = frame[column.name].isna().to_numpy()
        # Those who skipped an earlier filter too may be a more silent lot, so have their own share.
        earlier = [other.name for other in rulebook.inputs(column, bounds=False)]
        skipped_more = frame[earlier].isna().any(axis=1).to_numpy()
        routes = [
            _Route(condition, hinges & lot, answered & lot)
            for condition, hinges, answered in _routes(rulebook, column, holes, later)
            for lot in (~skipped_more, skipped_more)
            if (answered & lot)[: column.learning_rows].any()
        ]
        skipped = np.flatnonzero(holes[: column.learning_rows]).astype(np.int32)
        return cls(skipped, routes) if routes else None

    @property
    def revealed(self) -> np.ndarray:
        return np.any([route.answered for route in self.routes], axis=0)

    def silences(self, trial: ValuesAt, rows: np.ndarray, rng: np.random.Generator) -> list[float]:
        """A draw of ``1 - rho`` for each route, given the model's free draws for skipped rows."""
        drawn = []
        for condition, hinges, answered in self.routes:
            asked = np.sum((np.abs(condition.at(trial, rows)) > 0) & hinges[rows])
            heard = answered[rows].sum()
            drawn.append(rng.beta(max(asked - heard, 0) + 0.5, heard + 0.5))
        return drawn

    def likelihood(self, silences: list[float], trial: ValuesAt, rows: np.ndarray) -> np.ndarray:
        result = np.ones(len(rows))
        for silence, (condition, hinges, answered) in zip(silences, self.routes, strict=True):
            asked = np.abs(condition.at(trial, rows)) > 0
            result[asked & hinges[rows] & ~answered[rows]] *= silence
        return result


def _routes(
    rulebook: Rulebook, column: Column, holes: np.ndarray, later: Collection[Column]
) -> Iterable[_Route]:
    """One for each distinct condition that reads the column."""
    rows, routes = np.arange(len(holes)), dict[tuple, _Route]()
    unknown = rulebook.with_derived(replaced(observed_at, column, np.full(len(rows), np.nan)))
    for follower, condition in rulebook.conditions.items():
        read = {part for one in condition.columns for part in rulebook.parts(one)}
        if column in read:
            hinges = holes & np.isnan(condition.at(unknown, rows))
            for other in read.intersection(later):
                hinges &= ~other.missing
            key = ast.dump(condition.tree), *condition.columns
            route = routes.setdefault(key, _Route(condition, hinges, np.zeros_like(holes)))
            route.answered[hinges & rulebook.answered[follower]] = True
    return routes.values()
