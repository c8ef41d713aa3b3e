"""Decide what each column of a table is: a number, a category, or something to pass through."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .._errors import BayesImputeError, counted, listing
from .columns import Column, Kind, is_number_like, is_time

_USUAL_CODES = np.array(
    [
        sign * (int(digit * width) - less)
        for width in range(1, 8)
        for digit, less in (("9", 0), ("9", 1), ("9", 2), ("8", 0), ("7", 0))
        for sign in (-1, 1)
        if sign < 0 or width > 1
    ]
)


@dataclass
class Table:
    """The usable `columns` of a frame, why the others are `passed` through, and what was seen."""

    frame: pd.DataFrame
    columns: dict[Hashable, Column] = field(default_factory=dict)
    passed: dict[Hashable, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


def type_table(
    frame: pd.DataFrame, *, ignore: Collection[Hashable] = (), keep: Collection[Hashable] = ()
) -> Table:
    """Type every column. Those in `keep` were asked for by name, so are never identifiers."""
    table = Table(frame)
    for position, name in enumerate(frame.columns):
        series = frame.iloc[:, position]
        if name in ignore:
            table.passed[name] = "ignored"
        elif series.isna().all():
            table.passed[name] = "empty"
        elif isinstance(typed := _type_column(name, series, name in keep), Column):
            table.columns[name] = typed
        else:
            table.passed[name] = typed
    for column in list(table.columns.values()):
        if column.name not in keep and _is_numeric_identifier(column, table):
            del table.columns[column.name]
            table.passed[column.name] = "an identifier"
    _describe(table)
    return table


def _type_column(name: Hashable, series: pd.Series, keep: bool) -> Column | str:
    if is_number_like(series):
        column = Column.of(name, series, "numeric")
        check_finite(column)
        return column.as_kind("binary") if _has_two_values(column) else column
    try:
        column = Column.of(name, series, _categorical_kind(series))
    except TypeError:
        return "a column of lists or other objects"
    declared = isinstance(series.dtype, pd.CategoricalDtype)
    if not declared:
        _check_no_stray_word(column)
    distinct = len(column.levels)
    mostly_unique = distinct > (0.9 if declared else 0.5) * len(column.observed_rows)
    if distinct >= 10 and mostly_unique and not keep and column.kind != "ordered":
        return "an identifier or free text"
    return column.as_kind("binary") if distinct <= 2 else column


def _categorical_kind(series: pd.Series) -> Kind:
    arrow_type = getattr(series.dtype, "pyarrow_dtype", None)
    ordered = getattr(series.dtype, "ordered", False) or getattr(arrow_type, "ordered", False)
    return "ordered" if ordered else "unordered"


def _has_two_values(column: Column) -> bool:
    observed = column.observed
    low, high = observed.min(), observed.max()
    return bool(low < high and np.all((observed == low) | (observed == high)))


def check_finite(column: Column) -> None:
    rows = np.flatnonzero(np.isinf(column.values))
    if len(rows):
        raise BayesImputeError(
            f"Column {column.name!r} has {counted(len(rows), 'infinite value')} (first "
            f"{column.values[rows[0]]}, in row {column.row_label(rows[0])!r}). Correct them, or "
            "declare them in missing_codes."
        )


def _check_no_stray_word(column: Column) -> None:
    labels = pd.Series(column.levels, dtype=object).astype(str)
    is_word = pd.to_numeric(labels, errors="coerce").isna().to_numpy()
    if is_word.any() and column.counts[is_word].sum() <= 0.25 * column.counts.sum():
        row = column.example_rows[is_word].min()
        raise BayesImputeError(
            f"Column {column.name!r} holds numbers, but row {column.row_label(row)!r} has "
            f"{column.series.iloc[row]!r}. Correct it or declare it in missing_codes; if the "
            "column is a category, give it the dtype 'category'."
        )


def _is_numeric_identifier(column: Column, table: Table) -> bool:
    if column.is_categorical or is_time(column.series):
        return False
    values = column.observed
    # Measurements would repeat about n^2 / (2 range) times; none in 7 expected is no accident.
    room = np.ptp(values) + 1
    if len(values) > room or len(values) ** 2 / (2 * room) < 7:
        return False
    if np.any(values[:50] % 1) or np.any(values % 1):
        return False
    if len(np.unique(values)) < len(values):
        return False
    # A running number that predicts something, such as a year, must stay in the models.
    for other in table.columns.values():
        if other is not column and _clearly_correlated(column, other):
            table.notes.append(
                f"Column {column.name!r} looks like an identifier, but is related to "
                f"{other.name!r}, so it is used. If it should not be, put it in ignore."
            )
            return False
    return True


def _clearly_correlated(first: Column, second: Column) -> bool:
    rows = ~first.missing & ~second.missing
    x, y = first.values[rows], second.score(second.values[rows])
    if len(x) < 4 or x.std() == 0 or y.std() == 0:
        return False
    if not (first.missing.any() or second.missing.any()):
        return False
    correlation = min(abs(np.corrcoef(x, y)[0, 1]), 0.999)
    return bool(correlation > 0.1 and np.arctanh(correlation) * np.sqrt(len(x) - 3) > 4.5)


def _describe(table: Table) -> None:
    for name, reason in table.passed.items():
        holes = int(table.frame[name].isna().sum())
        if reason == "empty":
            table.doubts.append(
                f"Column {name!r} has no observed value, so it is left empty. Put it in ignore."
            )
        elif reason != "ignored":
            left = f", and its {counted(holes, 'hole')} left empty" if holes else ""
            # Numbers with holes may well be measurements that the user expects to be filled.
            doubtful = holes and is_number_like(table.frame[name])
            (table.doubts if doubtful else table.notes).append(
                f"Column {name!r} looks like {reason}, so it is passed through unused{left}. "
                "To use it, name it in method or predictors; if not, put it in ignore."
            )
    for column in table.columns.values():
        if codes := _suspect_codes(column):
            table.doubts.append(
                f"Column {column.name!r} holds {listing(codes)}, far outside its other values. "
                f"If that means 'no answer', pass missing_codes={{{column.name!r}: {codes}}}."
            )


def _suspect_codes(column: Column) -> list[int]:
    if column.is_categorical or is_time(column.series):
        return []
    values = column.observed
    if not np.isin([values.min(), values.max()], _USUAL_CODES).any():
        return []
    distinct = np.unique(values)
    is_code = np.isin(distinct, _USUAL_CODES)
    codes, rest = distinct[is_code], distinct[~is_code]
    if len(rest) < 2:
        return []
    margin = np.ptp(rest) / 2
    low = (codes < rest[0] - margin) | ((codes < 0) & (rest[0] >= 0))
    return [int(code) for code in codes[low | (codes > rest[-1] + margin)]]
