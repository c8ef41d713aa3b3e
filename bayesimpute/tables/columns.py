"""One column as an array of numbers, and the way back to its own dtype."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
from pandas.api import types

Kind = Literal["numeric", "binary", "ordered", "unordered"]
KINDS: tuple[Kind, ...] = ("numeric", "binary", "ordered", "unordered")

_DAY = pd.Timedelta(days=1)
_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal"}
_MOMENTS = {"datetime", "datetime64", "date"}
_SPANS = {"timedelta", "timedelta64", "time"}


@dataclass(frozen=True, eq=False)
class Column:
    """A typed column.

    `values` holds floats, NaN where missing: the numbers themselves (days, for dates), or
    positions in `levels`. `levels` holds the observed levels only, in their declared or else
    sorted order. Statistics come from the first `learning_rows` rows: all of them, unless a
    fitted imputation is being applied to new rows.

    A censored column has the lower and upper `limits` of its missing values. A row with a limit is
    missing, yet counts among the `observed_rows` too, and `observed` has the middle of its bracket:
    a stand-in that serves for scales and starting values even when no value is exact.
    """

    name: Hashable
    kind: Kind
    series: pd.Series
    values: np.ndarray
    levels: tuple[Any, ...]
    learning_rows: int
    limits: tuple[np.ndarray, np.ndarray] | None = None

    @classmethod
    def of(
        cls, name: Hashable, series: pd.Series, kind: Kind, learning_rows: int | None = None
    ) -> "Column":
        rows = len(series) if learning_rows is None else learning_rows
        if kind == "numeric":
            return cls(name, kind, series, as_numbers(series), (), rows)
        codes, levels = _factorize(series)
        return cls(name, kind, series, np.where(codes < 0, np.nan, codes), levels, rows)

    def as_kind(self, kind: Kind) -> "Column":
        return Column.of(self.name, self.series, kind, self.learning_rows)

    @property
    def is_categorical(self) -> bool:
        return self.kind != "numeric"

    @property
    def has_new_rows(self) -> bool:
        return self.learning_rows < len(self.values)

    @cached_property
    def is_time(self) -> bool:
        return is_time(self.series)

    @cached_property
    def missing(self) -> np.ndarray:
        return np.isnan(self.values)

    @cached_property
    def missing_rows(self) -> np.ndarray:
        return np.flatnonzero(self.missing).astype(np.int32)

    @cached_property
    def observed_rows(self) -> np.ndarray:
        return np.flatnonzero(~np.isnan(self._known[: self.learning_rows])).astype(np.int32)

    @cached_property
    def _known(self) -> np.ndarray:
        if self.limits is None:
            return self.values
        return np.where(self.missing, middles(*self.limits), self.values)

    @property
    def observed(self) -> np.ndarray:
        """The result must not be changed."""
        if len(self.missing_rows):
            return self._known.take(self.observed_rows)
        return self.values[: self.learning_rows]

    @cached_property
    def is_constant(self) -> bool:
        if self.limits is not None:
            return False
        observed = self.observed
        return len(observed) == 0 or bool(observed.min() == observed.max())

    @cached_property
    def counts(self) -> np.ndarray:
        """How often each level was observed."""
        return np.bincount(self.observed.astype(int), minlength=len(self.levels))

    @cached_property
    def example_rows(self) -> np.ndarray:
        """The first row that holds each level."""
        rows = np.flatnonzero(~self.missing)
        return rows[np.unique(self.values[rows], return_index=True)[1]].astype(np.int32)

    @cached_property
    def by_frequency(self) -> np.ndarray:
        """Level codes, commonest first: an order that does not depend on the levels' labels."""
        return np.lexsort((self.example_rows, -self.counts))

    def encode(self, series: pd.Series) -> np.ndarray:
        """Other values of the same column, as `values` would hold them."""
        if not self.is_categorical:
            return as_numbers(series)
        codes = pd.Index(self.levels, dtype=object).get_indexer(series.astype(object))
        return np.where(codes < 0, np.nan, codes)

    def frequency_rank(self, values: np.ndarray) -> np.ndarray:
        """Each code's place in `by_frequency`. Sample in this coding to be free of labels."""
        return np.argsort(self.by_frequency)[values.astype(np.intp)]

    def score(self, values: np.ndarray) -> np.ndarray:
        """One number per value, for summaries: unordered levels score 1 if the commonest."""
        return (values == self.by_frequency[0]) * 1.0 if self.kind == "unordered" else values

    def row_label(self, position: int) -> object:
        label = self.series.index[position]
        return label.item() if isinstance(label, np.generic) else label


#: Gives a column's values in some rows: the observed ones, or a chain's current ones.
ValuesAt = Callable[[Column, np.ndarray], np.ndarray]


def observed_at(column: Column, rows: np.ndarray) -> np.ndarray:
    return column.values[rows]


def middles(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The middle of each bracket; its one end if the other is open; NaN if both are."""
    low, high = (np.where(np.isfinite(ends), ends, np.nan) for ends in (lower, upper))
    return (np.fmin(low, high) + np.fmax(low, high)) / 2


def is_number_like(series: pd.Series) -> bool:
    """Whether the values are numbers, dates or durations, whatever dtype holds them."""
    return _content(series) in _NUMBERS | _MOMENTS | _SPANS


def is_time(series: pd.Series) -> bool:
    return _content(series) in _MOMENTS | _SPANS


def is_span(series: pd.Series) -> bool:
    """Whether the values are durations or times of day."""
    return _content(series) in _SPANS


def as_spans(series: pd.Series) -> pd.Series:
    """Durations, and times of day as the duration since midnight."""
    if _content(series) == "time":
        series = series.astype(object).map(lambda t: f"{t:%H:%M:%S.%f}", na_action="ignore")
    return pd.to_timedelta(series)


def as_numbers(series: pd.Series) -> np.ndarray:
    content = _content(series)
    if content in _MOMENTS:
        moments = pd.to_datetime(series, utc=True).dt.tz_localize(None)
        series = (moments - pd.Timestamp(0).as_unit("s")) / _DAY
    elif content in _SPANS:
        series = as_spans(series) / _DAY
    if series.dtype == np.float64:
        return series.to_numpy()
    return series.to_numpy(dtype=float, na_value=np.nan)


def from_numbers(numbers: np.ndarray, like: pd.Series) -> Any:
    """Model-made numbers as an array of the dtype of `like`; NaN stays missing."""
    content = _content(like)
    result = pd.Series(numbers)
    if content in _MOMENTS:
        result = pd.to_datetime((result * 86_400).round(), unit="s", utc=True)
        result = result.dt.tz_convert(getattr(like.dropna().iloc[0], "tzinfo", None))
        result = result.dt.date if content == "date" else result
    elif content == "time":
        result = pd.to_datetime((result * 86_400).round() % 86_400, unit="s").dt.time
        result = result.where(~np.isnan(numbers), None)
    elif content in _SPANS:
        result = pd.to_timedelta((result * 86_400).round(), unit="s")
    elif types.is_integer_dtype(like.dtype):
        result = result.round()
    return result.astype(like.dtype).array


def _content(series: pd.Series) -> str:
    if isinstance(series.dtype, pd.CategoricalDtype):
        return "categorical"
    if series.dtype.kind in "iuf":
        return "floating"
    if series.dtype.kind in "OMm":
        return types.infer_dtype(series.dropna(), skipna=True)
    return "other"


def _factorize(series: pd.Series) -> tuple[np.ndarray, tuple[Any, ...]]:
    try:
        codes, levels = pd.factorize(series, sort=True)
    except (TypeError, NotImplementedError):
        codes, levels = pd.factorize(series.astype(object))
    return codes, tuple(levels.tolist())
