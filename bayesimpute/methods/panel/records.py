"""Panel records, held wide or long, as a grid with a row for each record."""

from collections.abc import Hashable, Sequence
from typing import Literal

import numpy as np

from ..._errors import BayesImputeError, check_choice, counted
from ...kernels.smoothing import pooled_variances
from ...tables.columns import Column
from ..base import Method, Task, options

_MOST_CELLS = 50_000_000


@options
class PanelMethod(Method):
    kinds = ("numeric",)

    id: Hashable | None = None
    time: Hashable | None = None
    residual: Literal["overall", "group", "record"] | None = None
    group: Hashable | None = None

    def __post_init__(self) -> None:
        check_choice("residual", self.residual, (None, "overall", "group", "record"))
        if (self.id is None) != (self.time is None):
            raise BayesImputeError(
                "A long panel needs both id= and time=. For a wide panel, give neither."
            )
        if (self.group is None) == (self.residual == "group"):
            raise BayesImputeError('residual="group" and group= go together: give both or neither.')

    def reads(self) -> Sequence[Hashable]:
        return [name for name in (self.id, self.time, self.group) if name is not None]

    def units(self) -> Sequence[Hashable]:
        return () if self.id is None else (self.id,)


class Panel:
    """Row ``i`` of the table is record ``records[i]``; a long panel's is also slot ``slots[i]``.

    Slots are the times that any record has if `aligned`, and else each record's own, in order.
    """

    def __init__(self, method: PanelMethod, task: Task, *, aligned: bool) -> None:
        self.is_long, self._residual = method.id is not None, method.residual
        self._key = _complete(task.reads[method.id]) if self.is_long else task.column
        if self.is_long:
            self._place_rows(_times(task.reads[method.time]), aligned)
        else:
            self.records = self.first_rows = np.arange(len(task.column.values))
            shape = len(self.records), len(task.columns)
            self.times = np.broadcast_to(np.arange(shape[1], dtype=float), shape)
            self.present = np.ones(shape, dtype=bool)
        self._groups = np.arange(len(self.present)) * (method.residual == "record")
        if method.group is not None:
            self._groups = self._group_of_record(_complete(task.reads[method.group]))

    def _place_rows(self, times: np.ndarray, aligned: bool) -> None:
        # Records are numbered as they first appear, so that their labels do not matter.
        _, first, codes = np.unique(self._key.values, return_index=True, return_inverse=True)
        self.records, self.first_rows = np.argsort(np.argsort(first))[codes], np.sort(first)
        order = np.lexsort((times, self.records))
        ranked = self.records[order]
        if len(twice := np.flatnonzero((np.diff(ranked) == 0) & (np.diff(times[order]) == 0))):
            raise BayesImputeError(
                f"The record {self.label(ranked[twice[0]])} has two rows at one time. A long "
                "panel must have only one row for each id and time."
            )
        within = (np.arange(len(order)) - np.searchsorted(ranked, ranked))[np.argsort(order)]
        self.slots = np.unique(times, return_inverse=True)[1] if aligned else within
        shape = len(first), int(self.slots.max()) + 1
        if shape[0] * shape[1] > _MOST_CELLS:
            raise BayesImputeError(
                f"The panel has {counted(shape[0], 'record')} and {counted(shape[1], 'time')}, "
                "which is too large. Check id= and time=, or impute the panel in parts."
            )
        self.times, self.present = np.full(shape, times.max() + 1), np.zeros(shape, dtype=bool)
        self.times[self.records, self.slots], self.present[self.records, self.slots] = times, True

    def _group_of_record(self, group: Column) -> np.ndarray:
        codes = np.unique(group.values, return_inverse=True)[1]
        if len(moved := np.flatnonzero(codes[self.first_rows][self.records] != codes)):
            raise BayesImputeError(
                f"The record {self.label(self.records[moved[0]])} has more than one value of "
                f"{group.name!r}. Each record must lie in one group."
            )
        return codes[self.first_rows]

    def label(self, record: int) -> str:
        row = self.first_rows[record]
        if self.is_long:
            return f"with {self._key.name!r} = {self._key.series.iloc[row]}"
        return f"in row {self._key.row_label(row)!r}"

    def grids(self, values: np.ndarray) -> list[np.ndarray]:
        """A block's values as grids: one if wide, and one for each column if long."""
        if not self.is_long:
            return [values]
        grids = np.full((values.shape[1], *self.present.shape), np.nan)
        grids[:, self.records, self.slots] = values.T
        return list(grids)

    def rows(self, grids: Sequence[np.ndarray], rows: np.ndarray) -> np.ndarray:
        """The way back from `grids`, for some rows of the table."""
        if not self.is_long:
            return grids[0][rows]
        return np.column_stack([grid[self.records[rows], self.slots[rows]] for grid in grids])

    def spread(self, squares: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Each record's residual scale, as a column, pooled as the option `residual` says."""
        return np.sqrt(pooled_variances(squares, counts, self._groups))[:, None]

    def note_borrowing(self, task: Task, counts: np.ndarray, needed: np.ndarray) -> None:
        lacking = needed & (np.bincount(self._groups, counts)[self._groups] == 0)
        if self._residual and lacking.any():
            task.notes.append(
                f"{counted(int(lacking.sum()), 'record')} had too few observed values for "
                f"residual={self._residual!r}, so the variance of all records was used instead."
            )

    @property
    def description(self) -> str:
        pooled = {"overall": "all records", "group": "each group", "record": "each record"}
        return f", with residuals scaled by {pooled[self._residual]}" if self._residual else ""


def _complete(column: Column) -> Column:
    if len(column.missing_rows):
        raise BayesImputeError(
            f"Column {column.name!r} defines the structure of the panel, so it must be complete, "
            f"but it is missing in row {column.row_label(column.missing_rows[0])!r}. Fill in or "
            "drop such rows."
        )
    return column


def _times(column: Column) -> np.ndarray:
    if column.kind == "unordered":
        raise BayesImputeError(
            f"The times in {column.name!r} have no order. Use numbers, dates or ordered categories."
        )
    return _complete(column).values
