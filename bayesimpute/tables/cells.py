"""Imputed cells as they are stored, and how they go back into a column of any dtype."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._errors import BayesImputeError
from .columns import Column, from_numbers


@dataclass(frozen=True, eq=False)
class Cells:
    """Some rows of one column, with an array for each completed set (or one for all sets).

    A value is either one of `numbers`, or copied from the row in `sources`. Copying keeps any
    dtype exact and halves the memory. NaN and -1 leave a cell empty. `donors` is what donor
    methods record; it is `sources` itself when they copy.
    """

    name: Hashable
    rows: np.ndarray
    sources: Sequence[np.ndarray] | None = None
    numbers: Sequence[np.ndarray] | None = None
    donors: Sequence[np.ndarray] | None = None

    @classmethod
    def of(
        cls,
        column: Column,
        rows: np.ndarray,
        values: Sequence[np.ndarray] | None,
        donors: Sequence[np.ndarray] | None,
    ) -> "Cells":
        if values is None:
            return cls(column.name, rows, sources=donors, donors=donors)
        if column.is_categorical:
            examples = np.append(column.example_rows, np.int32(-1))
            sources = [examples[np.nan_to_num(codes, nan=-1).astype(np.intp)] for codes in values]
            return cls(column.name, rows, sources=sources, donors=donors)
        _check_fits(column, values)
        return cls(column.name, rows, numbers=values, donors=donors)

    def fill(self, series: pd.Series, imputation: int) -> pd.Series:
        array = series.array.copy()
        if self.sources is not None:
            sources = self.sources[imputation % len(self.sources)]
            array[self.rows[sources >= 0]] = series.array.take(sources[sources >= 0])
        elif self.numbers is not None:
            array[self.rows] = from_numbers(self.numbers[imputation % len(self.numbers)], series)
        return pd.Series(array, series.index, dtype=series.dtype, name=series.name, copy=False)

    def filled(self) -> np.ndarray:
        """Whether each row has a value in at least one set."""
        if self.sources is not None:
            return np.any([sources >= 0 for sources in self.sources], axis=0)
        return np.any([~np.isnan(numbers) for numbers in self.numbers or ()], axis=0)

    def renumbered(self, positions: np.ndarray) -> "Cells":
        """The same cells, where row i of a group is row ``positions[i]`` of the whole table."""
        lookup = np.append(positions, -1).astype(np.int32)
        sources = self.sources and [lookup[rows] for rows in self.sources]
        donors = sources
        if self.donors is not self.sources:
            donors = self.donors and [lookup[rows] for rows in self.donors]
        return Cells(self.name, lookup[self.rows], sources, self.numbers, donors)


def _check_fits(column: Column, values: Sequence[np.ndarray]) -> None:
    dtype = getattr(column.series.dtype, "numpy_dtype", column.series.dtype)
    low = min(np.fmin.reduce(one, initial=np.inf) for one in values)
    high = max(np.fmax.reduce(one, initial=-np.inf) for one in values)
    limits = (
        np.iinfo(dtype) if dtype.kind in "iu" else np.finfo(dtype if dtype.kind == "f" else float)
    )
    if low < float(limits.min) or high > float(limits.max):
        raise BayesImputeError(
            f"The imputed values of {column.name!r} run from {low:g} to {high:g}, which its dtype "
            f"{column.series.dtype} cannot hold. Convert it to float, give it bounds, or use PMM."
        )
