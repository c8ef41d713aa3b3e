"""Any further condition that every row must meet."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np

from ...tables.columns import Column
from ...tables.expressions import Expression
from ..rulebook import Check, Rule, Rulebook


class Checks(Rule):
    option, title = "checks", "consistency checks"
    condition: Expression

    @classmethod
    def read(cls, column: Any, stated: Any, columns: Mapping[Hashable, Column]) -> Rule:
        return cls(condition=Expression.parse(stated, columns))

    def checks(self, rulebook: Rulebook, rows: np.ndarray) -> Iterator[Check]:
        yield Check(repr(self.condition.text), self.condition.columns, self.condition.at, rows >= 0)
