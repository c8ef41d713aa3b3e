"""The least and the greatest value of a column."""

import math
import re
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np

from ..._errors import BayesImputeError
from ...tables.columns import Column, ValuesAt, is_time
from ...tables.expressions import Expression, as_days, is_date
from ..rulebook import Check, Rule, Rulebook, check_holds_numbers


class Bounds(Rule):
    option = title = "bounds"
    column: Column

    @classmethod
    def read(cls, column: Any, stated: Any, columns: Mapping[Hashable, Column]) -> Rule:
        if column.is_categorical or not is_time(column.series):
            check_holds_numbers(column)
        lower, upper = (_limit(limit, column, columns) for limit in stated)
        return cls(column, limits=(lower, upper))

    def checks(self, rulebook: Rulebook, rows: np.ndarray) -> Iterator[Check]:
        column, read = self.column, tuple(dict.fromkeys(self.reads()))

        def is_within(values_at: ValuesAt, rows: np.ndarray) -> np.ndarray:
            values, (low, high) = values_at(column, rows), rulebook.limits(column, values_at, rows)
            return np.where(np.isnan(values), np.nan, (low <= values) & (values <= high))

        def has_room(values_at: ValuesAt, rows: np.ndarray) -> np.ndarray:
            low, high = rulebook.limits(column, values_at, rows)
            return 1.0 * ((low <= high) | ~rulebook.applicable(column, values_at, rows))

        words = zip(("at least", "at most"), self.limits, strict=True)
        stated = " and ".join(f"{word} {limit.text}" for word, limit in words if limit)
        text, everywhere = f"that {column.name!r} is {stated}", rows >= 0
        if stated:
            yield Check(text, (column, *read), is_within, everywhere)
        if all(self.limits) and read:
            gates = rulebook.conditions[column].columns if rulebook.is_conditional(column) else ()
            yield Check(f"{text}, which leaves it no value", (*read, *gates), has_room, everywhere)


def _limit(limit: Any, column: Column, columns: Mapping[Hashable, Column]) -> Expression | None:
    if limit is None or (not isinstance(limit, str) and math.isinf(limit)):
        return None
    text = str(limit)
    # A bare number would count days from 1970, which nobody means.
    if is_time(column.series) and re.fullmatch(
        r"[-\d :./+T]+(days?|hours?|min\w*)?[-\d :,+]*", text
    ):
        return Expression.constant(text, as_days(text, column))
    if is_date(text):
        raise BayesImputeError(
            f"Column {column.name!r} does not hold dates, so {text} cannot be one of its bounds. "
            "Convert the column with pandas.to_datetime, or give a number."
        )
    return Expression.parse(text, columns)
