"""Fill the holes for which the rules leave one value, before any model is fitted."""

from collections.abc import Hashable, Iterator, Mapping

import numpy as np
import pandas as pd

from .._errors import counted
from ..tables.columns import Column, ValuesAt, observed_at
from ..tables.expressions import Expression
from ..tables.inference import Table, type_table
from .cells import Cells
from .constraints import Constraints, nearly_equal, read_rules, solve
from .rules import Rules


def with_derived_columns(frame: pd.DataFrame, rules: Rules) -> pd.DataFrame:
    """Add the derived columns that the data lacks, wherever their inputs are observed."""
    for name, text in rules.derived.items():
        if name not in frame.columns or frame[name].isna().all():
            inputs = [other for other in frame.columns if str(other) in text]
            columns = type_table(frame[inputs], keep=inputs).columns
            frame = frame.copy(deep=False)
            values = Expression.parse(text, columns).at(observed_at, np.arange(len(frame)))
            frame[name] = np.where(np.isfinite(values), values, np.nan)
    return frame


def deduce(table: Table, rules: Rules) -> list[Cells]:
    """Put deduced values into `table`, where they then count as observed, and return them."""
    deduced: list[Cells] = []
    while found := next(_deductions(read_rules(rules, table.columns), table.columns), None):
        column, rows, values = found
        deduced.append(Cells.of(column, rows, [values], None))
        series = deduced[-1].fill(column.series, 0)
        table.columns[column.name] = Column.of(
            column.name, series, column.kind, column.learning_rows
        )
    for name in dict.fromkeys(cells.name for cells in deduced):
        count = sum(len(cells.rows) for cells in deduced if cells.name == name)
        table.notes.append(f"Column {name!r}: {counted(count, 'value')} deduced from the rules.")
    return deduced


def replaced(values_at: ValuesAt, column: Column, values: np.ndarray) -> ValuesAt:
    return lambda other, rows: values if other is column else values_at(other, rows)


def solved_input(
    total: Column,
    expression: Expression,
    column: Column,
    values_at: ValuesAt,
    rows: np.ndarray,
    start: np.ndarray,
) -> np.ndarray:
    """The value of one input that makes `expression` equal the observed `total`, or else NaN."""

    def result(values: np.ndarray) -> np.ndarray:
        return expression.at(replaced(values_at, column, values), rows)

    wanted, spread = total.values[rows], float(np.abs(column.observed).max()) or 1.0
    root = solve(lambda values: result(values) - wanted, start, spread)
    # Where a nearby value would do as well, the rule leaves more than one.
    flat = (result(root - spread / 1e4) == result(root)) | (
        result(root + spread / 1e4) == result(root)
    )
    return np.where((nearly_equal(result(root), wanted) == 1) & ~flat, root, np.nan)


def _deductions(
    constraints: Constraints, columns: Mapping[Hashable, Column]
) -> Iterator[tuple[Column, np.ndarray, np.ndarray]]:
    for column in columns.values():
        rows = column.missing_rows
        rows = rows[constraints.applicable(column, observed_at, rows)]
        for values in _candidates(constraints, column, rows) if len(rows) else ():
            known = np.isfinite(values)
            if column.series.dtype.kind in "iu":
                known &= values % 1 == 0
            if known.any():
                yield column, rows[known], values[known]


def _candidates(constraints: Constraints, column: Column, rows: np.ndarray) -> Iterator[np.ndarray]:
    if column in constraints.derived:
        yield constraints.derived[column].at(observed_at, rows)
    if column.is_categorical:
        checks = [check for check in constraints.checks if column in check.columns]
        allowed = np.ones((len(rows), len(column.levels)), bool)
        for code in range(len(column.levels)) if checks and len(column.levels) > 1 else ():
            trial = replaced(observed_at, column, np.full(len(rows), float(code)))
            allowed[:, code] = ~np.any([check.broken(trial, rows) for check in checks], axis=0)
        if not allowed.all():
            yield np.where(allowed.sum(axis=1) == 1, allowed.argmax(axis=1), np.nan)
        return
    lower, upper = constraints.limits(column, observed_at, rows)
    yield np.where(lower == upper, lower, np.nan)
    for total, expression in constraints.derived.items():
        if column in expression.columns:
            start = np.full(len(rows), np.median(column.observed))
            yield solved_input(total, expression, column, observed_at, rows, start)
