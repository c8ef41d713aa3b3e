"""A first look at a table: its types, its holes, and whether they are a random sample."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._display import Displayed, Shown
from .._errors import BayesImputeError, check_columns, counted, listing
from ..kernels.joint.conditional_normal import RowGroups
from ..kernels.joint.mcar import little_test
from ..kernels.joint.patterns import monotone_order
from ..tables.columns import Column
from ..tables.frames import MissingCodes, apply_missing_codes, as_frame
from ..tables.inference import Table, type_table

_LEAST_ROWS = 10
_ROWS_PER_VARIABLE = 3
_MOST_INDICATORS = 10
_MOST_VARIABLES = 200
_MOST_CELLS = 2_000_000


@dataclass(frozen=True)
class MCARTest:
    """Little's test. A small `p_value` says that the holes depend on the observed values."""

    statistic: float
    df: int
    p_value: float

    def __str__(self) -> str:
        p = "p < 0.001" if self.p_value < 0.001 else f"p = {self.p_value:.3f}"
        finding = (
            "Values are not missing completely at random, so complete cases may mislead."
            if self.p_value < 0.05
            else "No evidence against missing completely at random, which does not prove it."
        )
        return f"Little's test: {self.statistic:,.1f} on {self.df:,} df, {p}. {finding}"


class Inspection(Displayed):
    """What `inspect` returns.

    Attributes
    ----------
    table : DataFrame
        For each column: its `type` as `impute` will see it, its number of `levels`, and the count
        and share of cells `missing`.
    """

    def __init__(self, typed: Table, notes: list[str]) -> None:
        self._typed, self._notes = typed, notes
        holes, columns = typed.frame.isna(), typed.columns
        self._missing = holes.loc[:, [typed.passed.get(name) != "ignored" for name in holes]]
        types = typed.passed | {name: column.kind for name, column in columns.items()}
        levels = {name: len(column.levels) or None for name, column in columns.items()}
        self.table = pd.DataFrame(
            {
                "type": [types[name] for name in holes],
                "levels": pd.array([levels.get(name) for name in holes], dtype="Int64"),
                "missing": holes.sum().to_numpy(),
                "share_missing": holes.mean().to_numpy(),
            },
            index=holes.columns,
        )

    @cached_property
    def patterns(self) -> pd.DataFrame:
        """Each pattern of holes, commonest first: the columns `missing`, its `rows` and `share`."""
        groups, names = RowGroups.of(self._missing.to_numpy()), self._missing.columns
        patterns = pd.DataFrame(
            {
                "missing": [tuple(names[holes]) for holes in groups.holes],
                "rows": groups.sizes,
                "share": groups.sizes / len(self._missing),
            }
        )
        return patterns.sort_values("rows", ascending=False, kind="stable", ignore_index=True)

    @cached_property
    def monotone_order(self) -> list[Hashable] | None:
        """The columns in an order where a hole implies holes in all later ones, or None."""
        order = monotone_order(self._missing.to_numpy())
        return None if order is None else list(self._missing.columns[order])

    @property
    def mcar(self) -> MCARTest | None:
        """Little's test, with `statistic`, `df` and `p_value`; None if `notes` says why not."""
        return self._tested[0]

    @property
    def notes(self) -> list[str]:
        """The findings, as sentences."""
        typed = self._typed
        return [*self._shape(), *self._tested[1], *self._notes, *typed.notes, *typed.doubts]

    def plot(self) -> Any:
        """Draw the commonest patterns of holes, and return the Matplotlib figure."""
        from .plots import plot_patterns

        return plot_patterns(self._missing)

    @cached_property
    def _tested(self) -> tuple[MCARTest | None, list[str]]:
        if not self._missing.any(axis=None):
            return None, []
        return _test_mcar(list(self._typed.columns.values()))

    def _shape(self) -> list[str]:
        incomplete = self._missing.columns[self._missing.any()]
        if incomplete.empty:
            return ["No cell is missing."]
        if self.monotone_order is None:
            return [f"The holes form {len(self.patterns):,} patterns, and are not monotone."]
        order = [name for name in self.monotone_order if name in incomplete]
        return [f"The holes are monotone, in the order {listing(order)}."]

    def _shown(self) -> Shown:
        rows, columns = self._missing.shape
        complete = int((~self._missing.any(axis=1)).sum())
        title = (
            f"{counted(rows, 'row')} and {counted(columns, 'column')}: "
            f"{counted(int(self._missing.sum().sum()), 'cell')} missing, "
            f"{counted(complete, 'row')} complete ({complete / rows:.1%})"
        )
        table = self.table.assign(
            levels=self.table["levels"].astype("string").fillna(""),
            share_missing=self.table["share_missing"].map("{:.1%}".format),
        )
        return Shown(table, title, self.notes)


def typed_table(found: Inspection) -> Table:
    return found._typed


def inspect(
    data: object, *, ignore: Collection[Hashable] = (), missing_codes: MissingCodes = None
) -> Inspection:
    """Describe a table's columns and holes, before any imputation.

    Little's test compares the columns' means between patterns of holes. It can show that values
    are not missing completely at random. No test can show that they are missing at random.

    Parameters
    ----------
    data
        A table.
    ignore
        Columns to leave out of the patterns and the test.
    missing_codes
        Values that mean "no answer": a list, or a list for each column.

    Examples
    --------
    >>> found = bi.inspect(bi.datasets.mroz())
    >>> found.patterns["rows"].tolist()
    [428, 325]
    >>> found.mcar.p_value < 0.001
    True
    """
    frame = as_frame(data)
    ignored: list[Any] = list(ignore) if pd.api.types.is_list_like(ignore) else [ignore]
    check_columns(ignored, frame.columns, "ignore")
    if not len(frame) or len(set(ignored)) == frame.shape[1]:
        raise BayesImputeError("There is nothing to inspect: the table has no row or no column.")
    frame, notes = apply_missing_codes(frame, missing_codes)
    return Inspection(type_table(frame, ignore=ignored), notes)


def _test_mcar(columns: list[Column]) -> tuple[MCARTest | None, list[str]]:
    variables = [(c.name, values) for c in columns for values in _variables(c)]
    rows, width = len(variables[0][1]) if variables else 0, len(variables)
    if not variables or rows < _ROWS_PER_VARIABLE * width:
        return None, ["Little's test is not made: there are too few rows for the columns."]
    if width > _MOST_VARIABLES:
        return None, ["Little's test is not made: there are too many columns. Put some in ignore."]
    y = np.column_stack([values for _, values in variables])
    y = (y - np.nanmean(y, axis=0)) / np.nanstd(y, axis=0)
    missing, notes = np.column_stack([column.missing for column in columns]), []
    if y.size > _MOST_CELLS:
        chosen = np.random.default_rng(0).choice(rows, _MOST_CELLS // width, replace=False)
        y, missing = y[chosen], missing[chosen]
        notes.append(f"Little's test uses a fixed random sample of {len(chosen):,} rows.")
    statistic, df, p_value, kept = little_test(y, missing)
    if df == 0:
        return None, ["Little's test is not made: no usable column is seen in two patterns."]
    used = {variables[j][0] for j in kept}
    if left := [column.name for column in columns if column.name not in used]:
        notes.append(
            f"Little's test leaves out the values of {listing(left)}: collinear, too nearly "
            "constant, or too rarely observed."
        )
    test = MCARTest(statistic, df, p_value)
    return test, [str(test), *notes]


def _variables(column: Column) -> list[np.ndarray]:
    """Numbers as they are, ordered levels by rank, and indicators of the other common levels."""
    if column.is_constant or len(column.observed_rows) < _LEAST_ROWS:
        return []
    if column.kind in ("numeric", "ordered"):
        return [column.values]
    levels = column.by_frequency[1 : _MOST_INDICATORS + 1]
    common = levels[column.counts[levels] >= _LEAST_ROWS / 2]
    return [np.where(column.missing, np.nan, column.values == level) for level in common]
