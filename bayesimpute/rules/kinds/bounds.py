"""The least and the greatest value of a column."""

import math
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np

from ...tables.columns import Column, ValuesAt
from ...tables.expressions import Expression
from ..rulebook import Check, Rule, Rulebook, check_holds_numbers


class Bounds(Rule):
    option = title = "bounds"
    column: Column

    @classmethod
    def read(cls, column: Any, stated: Any, columns: Mapping[Hashable, Column]) -> Rule:
        check_holds_numbers(column)
        lower, upper = (
            None
            if limit is None or (not isinstance(limit, str) and math.isinf(limit))
            else Expression.parse(str(limit), columns)
            for limit in stated
        )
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
