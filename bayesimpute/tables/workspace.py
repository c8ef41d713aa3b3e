"""The state of one chain: its imputed cells, the encoded matrix, and that matrix's cross-product."""

from collections.abc import Hashable
from functools import cached_property

import numpy as np

from ..kernels.rows import overwrite
from .columns import Column
from .terms import Layout

# Encoding a few thousand rows at a time keeps the writes to a row-major matrix in cache.
_ROWS_AT_A_TIME = 8192


class Workspace:
    """`cells` holds, for each incomplete column, the current values of its `missing_rows`."""

    def __init__(self, layout: Layout, cells: dict[Hashable, np.ndarray]) -> None:
        self.layout, self.cells = layout, cells

    def values(self, column: Column, rows: np.ndarray | None = None) -> np.ndarray:
        """Observed and imputed values together. The result must not be changed."""
        cells = self.cells.get(column.name)
        if cells is None:
            return column.values if rows is None else column.values[rows]
        if rows is column.missing_rows:
            return cells
        if rows is None:
            values = column.values.copy()
            values[column.missing_rows] = cells
            return values
        values = column.values[rows]
        holes = np.flatnonzero(np.isnan(values))
        values[holes] = cells[np.searchsorted(column.missing_rows, rows[holes])]
        return values

    def write(self, column: Column, cells: np.ndarray) -> None:
        """Replace a column's imputed cells, and bring every term made from it up to date."""
        self.cells[column.name] = cells
        if "_encoded" in self.__dict__:
            matrix, gram = self._encoded
            for block in self.layout.made_from.get(column.name, ()):
                encoded = block.encode(self.values, column.missing_rows)
                overwrite(matrix, gram, column.missing_rows, self.layout.starts[block], encoded)

    @property
    def matrix(self) -> np.ndarray:
        return self._encoded[0]

    @property
    def gram(self) -> np.ndarray:
        return self._encoded[1]

    @cached_property
    def _encoded(self) -> tuple[np.ndarray, np.ndarray]:
        total = self.layout.rows
        matrix = np.empty((total, self.layout.width))
        strip = np.ones((self.layout.width, min(total, _ROWS_AT_A_TIME)))
        for first in range(0, total, _ROWS_AT_A_TIME):
            run = _Run(self, first, min(first + _ROWS_AT_A_TIME, total))
            for block, start in self.layout.starts.items():
                encoded = block.encode(run.values, run.rows)
                strip[start : start + encoded.shape[1], : len(encoded)] = encoded.T
            matrix[first : first + len(run.rows)] = strip[:, : len(run.rows)].T
        return matrix, matrix.T @ matrix


class _Run:
    """Consecutive rows, whose values can be read by slicing."""

    def __init__(self, workspace: Workspace, first: int, stop: int) -> None:
        self._workspace, self._ends = workspace, np.array([first, stop], dtype=np.int32)
        self.rows = np.arange(first, stop)

    def values(self, column: Column, rows: np.ndarray) -> np.ndarray:
        cells = self._workspace.cells.get(column.name)
        if rows is not self.rows or cells is None:
            return self._workspace.values(column, rows)
        holes = slice(*np.searchsorted(column.missing_rows, self._ends))
        values = column.values[slice(*self._ends)].copy()
        values[column.missing_rows[holes] - self._ends[0]] = cells[holes]
        return values
