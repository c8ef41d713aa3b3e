"""The scale on which a column is modelled: transformed, then standardised."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.special import ndtri

from .._errors import BayesImputeError, check_choice, counted
from ..tables.columns import Column

Transform = Literal["log", "cube_root"] | None


def check_transform(transform: Transform) -> None:
    check_choice("transform", transform, (None, "log", "cube_root"))


def forward(values: np.ndarray, transform: Transform) -> np.ndarray:
    if transform == "log":
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(values, 0.0))
    return np.cbrt(values) if transform == "cube_root" else values


def backward(values: np.ndarray, transform: Transform) -> np.ndarray:
    if transform == "log":
        return np.exp(values)
    return values**3 if transform == "cube_root" else values


@dataclass(frozen=True, eq=False)
class Outcome:
    """`scale` is negative for two levels whose second is the commoner, so labels do not matter."""

    column: Column
    transform: Transform
    center: float
    scale: float

    @classmethod
    def of(cls, column: Column, transform: Transform = None) -> "Outcome":
        _check_domain(column, transform)
        values = forward(column.observed, transform)
        scale = 1.0 if column.is_constant else float(values.std())
        flipped = column.kind == "binary" and column.by_frequency[0] == 1
        return cls(column, transform, float(values.mean()), -scale if flipped else scale)

    def encode(self, values: np.ndarray) -> np.ndarray:
        return (forward(values, self.transform) - self.center) / self.scale

    def at(self, rows: np.ndarray | slice) -> np.ndarray:
        """The observed values of some rows, encoded."""
        return self.encode(self.column.values[rows])

    @property
    def is_plain(self) -> bool:
        return self.transform is None

    def decode(self, encoded: np.ndarray) -> np.ndarray:
        return backward(self.center + self.scale * encoded, self.transform)

    @property
    def description(self) -> str:
        return {None: "", "log": " of the log", "cube_root": " of the cube root"}[self.transform]


class NormalScores(Outcome):
    """The normal quantile of each value's rank, which tames skew and outliers."""

    @classmethod
    def of(cls, column: Column, transform: Transform = None) -> "NormalScores":
        return cls(column, None, 0.0, 1.0)

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        values, counts = np.unique(self.column.observed, return_counts=True)
        return values, ndtri((np.cumsum(counts) - counts / 2) / counts.sum())

    @cached_property
    def _scores(self) -> np.ndarray:
        return self.encode(self.column.values)

    def encode(self, values: np.ndarray) -> np.ndarray:
        return np.interp(values, *self._table)

    def at(self, rows: np.ndarray | slice) -> np.ndarray:
        return self._scores[rows]

    @property
    def is_plain(self) -> bool:
        return False

    def decode(self, encoded: np.ndarray) -> np.ndarray:
        return np.interp(encoded, *self._table[::-1])

    @property
    def description(self) -> str:
        return " of its normal scores"


def _check_domain(column: Column, transform: Transform) -> None:
    if transform and column.is_categorical:
        raise BayesImputeError(
            f"Column {column.name!r} is categorical, so transform={transform!r} cannot be used. "
            "Give that column a method with no transform."
        )
    if transform == "log" and len(rows := np.flatnonzero(column.values <= 0)):
        raise BayesImputeError(
            f"Column {column.name!r} has {counted(len(rows), 'value')} at or below 0 (first in row "
            f'{column.row_label(rows[0])!r}), so transform="log" cannot be used. Use '
            'transform="cube_root", or declare them in missing_codes.'
        )
