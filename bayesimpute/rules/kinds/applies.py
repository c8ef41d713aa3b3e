"""A question that was asked only where a condition holds."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np

from ..._errors import BayesImputeError, counted
from ...tables.columns import Column, observed_at
from ...tables.expressions import Expression
from ...tables.inference import Table
from ..rulebook import Check, Rule, Rulebook


class Applies(Rule):
    option, title = "applies", "skip patterns"
    column: Column
    condition: Expression

    @classmethod
    def read(cls, column: Any, stated: Any, columns: Mapping[Hashable, Column]) -> Rule:
        return cls(column, condition=Expression.parse(stated, columns))

    def checks(self, rulebook: Rulebook, rows: np.ndarray) -> Iterator[Check]:
        text = f"that {self.column.name!r} applies only if {self.condition.text!r}"
        yield Check(text, self.condition.columns, self.condition.at, rulebook.answered[self.column])

    def notes(self, rulebook: Rulebook, table: Table) -> Iterator[str]:
        name, holds = self.column.name, self.condition.at(observed_at, self.column.missing_rows)
        if name in table.passed and (holds != 0).any():
            raise BayesImputeError(
                f"Column {name!r} has no observed value in this group, although it may apply to "
                "some of its rows. Merge the group with another, or use the column in by= as a "
                "predictor instead."
            )
        undecided, never = int(np.isnan(holds).sum()), int(np.sum(holds == 0))
        more = f" In {undecided:,} more, that depends on imputed values." * (undecided > 0)
        yield (
            f"Column {name!r} applies only if {self.condition.text!r}, so it stays empty in "
            f"{counted(never, 'row')}.{more}"
        )
