"""Keep one step's draws within the rules.

A column is drawn given the columns before it in the sweep, with the holes of later ones still
unknown. A rule then binds as soon as it can be told, and so holds at the end of every sweep.
"""

import dataclasses
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._errors import BayesImputeError, counted, listing
from ..methods.view import View
from ..tables.columns import Column, ValuesAt
from ..tables.expressions import Expression
from .constraints import Check, Constraints
from .deduction import solved_input

_MOST_REDRAWS = 500

#: Values and donors, a row for each recipient and a column for each of the step's.
Drawn = tuple[np.ndarray, np.ndarray | None]


@dataclass(frozen=True, eq=False)
class Enforcer:
    constraints: Constraints
    columns: Sequence[Column]
    later: Collection[Column]
    checks: Sequence[Check]

    @classmethod
    def of(
        cls, constraints: Constraints, columns: Sequence[Column], later: Collection[Column]
    ) -> "Enforcer | None":
        checks = [check for check in constraints.checks if set(check.columns) & set(columns)]
        if not checks and not any(column in constraints.applies for column in columns):
            return None
        return cls(constraints, columns, later, checks)

    def restrict(self, view: View) -> View:
        """The view with only the rows to which the column applies, and with their limits."""
        column = self.columns[0]
        if len(self.columns) > 1:
            return view
        respondents, rows = (
            rows[self.constraints.applicable(column, view.values, rows)]
            for rows in (view.respondents, view.recipients)
        )
        if len(respondents) == 0:
            raise BayesImputeError(
                f"Column {column.name!r} has no observed value where it applies. Check its rule."
            )
        view = dataclasses.replace(view, respondents=respondents, recipients=rows)
        if column.is_categorical:
            return dataclasses.replace(view, allowed=self._allowed(view))
        lower, upper = self._limits(view)
        if np.isinf(lower).all() and np.isinf(upper).all():
            return view
        return dataclasses.replace(view, lower=lower, upper=upper)

    def settle(self, view: View, draw: Callable[[View], Drawn]) -> Drawn:
        """Draw, and draw again for the rows that break a rule."""
        values, donors = self._with_remainders(view, *draw(view))
        pending = np.arange(len(values))
        for _ in range(_MOST_REDRAWS):
            rows = view.recipients[pending]
            broken = self._broken(view, rows, values[pending])
            pending = pending[broken.any(axis=0)]
            if len(pending) == 0:
                return values, donors
            part = _for_recipients(view, pending)
            values[pending], new_donors = self._with_remainders(part, *draw(part))
            if donors is not None and new_donors is not None:
                donors[pending] = new_donors
        check, row = np.argwhere(broken)[0]
        raise BayesImputeError(
            f"No draw of {listing(column.name for column in self.columns)} keeps the rule "
            f"{self.checks[check].text} in {counted(len(pending), 'row')} (first: "
            f"{self.columns[0].row_label(rows[row])!r}). If no donor fits, use Normal, which can "
            "draw any value within bounds; otherwise check that the rules agree with each other."
        )

    def _seen(self, view: View, trial: Mapping[Column, np.ndarray]) -> ValuesAt:
        def values_at(column: Column, rows: np.ndarray) -> np.ndarray:
            if column in trial:
                return trial[column]
            if column in self.constraints.derived:
                computed = self.constraints.derived[column].at(values_at, rows)
                return np.where(column.missing[rows], computed, column.values[rows])
            return column.values[rows] if column in self.later else view.values(column, rows)

        return values_at

    def _broken(self, view: View, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
        trial = {
            column: np.where(column.missing[rows], drawn, column.values[rows])
            for column, drawn in zip(self.columns, values.T, strict=True)
        }
        broken = [check.broken(self._seen(view, trial), rows) for check in self.checks]
        return np.array(broken, dtype=bool).reshape(len(self.checks), len(rows))

    def _allowed(self, view: View) -> np.ndarray | None:
        if not self.checks:
            return None
        rows, levels = view.recipients, range(len(self.columns[0].levels))
        trials = (np.full((len(rows), 1), float(code)) for code in levels)
        return np.column_stack([~self._broken(view, rows, one).any(axis=0) for one in trials])

    def _limits(self, view: View) -> tuple[np.ndarray, np.ndarray]:
        column, rows = self.columns[0], view.recipients
        seen = self._seen(view, {})
        lower, upper = self.constraints.limits(column, seen, rows)
        for total, expression in self._totals():
            low, high = self._room_in_sum(total, expression, seen, rows)
            lower, upper = np.fmax(lower, low), np.fmin(upper, high)
        if column.series.dtype.kind in "iu":
            # Draws are rounded, so these are the ones that end on a whole number within bounds.
            lower, upper = np.ceil(lower) - 0.499, np.floor(upper) + 0.499
        return lower, np.maximum(lower, upper)

    def _totals(self) -> list[tuple[Column, Expression]]:
        column = self.columns[0]
        if len(self.columns) > 1 or column.is_categorical:
            return []
        return [item for item in self.constraints.derived.items() if column in item[1].columns]

    def _room_in_sum(
        self, total: Column, expression: Expression, seen: ValuesAt, rows: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The range that leaves an observed sum's later parts a value within their bounds."""
        column, linear = self.columns[0], expression.as_linear()
        if linear is None or linear[1][column] == 0:
            return np.full(len(rows), np.nan), np.full(len(rows), np.nan)
        constant, slopes = linear
        ends = np.tile(total.values[rows] - constant, (2, 1))
        for part in (part for part in expression.columns if part is not column and slopes[part]):
            known = seen(part, rows)
            span = np.where(np.isnan(known), self.constraints.limits(part, seen, rows), known)
            ends -= np.sort(slopes[part] * span, axis=0)[::-1]
        low, high = np.sort(ends / slopes[column], axis=0)
        # With no later part missing there is one value, which `_with_remainders` puts in.
        return np.where(low < high, low, np.nan), np.where(low < high, high, np.nan)

    def _with_remainders(self, view: View, values: np.ndarray, donors: np.ndarray | None) -> Drawn:
        """The last missing input of an observed derived value is solved for, not drawn."""
        column, rows = self.columns[0], view.recipients
        for total, expression in self._totals():
            seen = self._seen(view, {})
            root = solved_input(total, expression, column, seen, rows, values[:, 0])
            if view.lower is not None:
                root = np.where(np.isnan(root) & (view.lower == view.upper), view.lower, root)
            solved = ~np.isnan(root)
            values[solved, 0] = root[solved]
            if donors is not None:
                donors[solved] = -1
        return values, donors


def _for_recipients(view: View, places: np.ndarray) -> View:
    parts = {name: getattr(view, name) for name in ("recipients", "lower", "upper", "allowed")}
    return dataclasses.replace(view, **{k: v[places] for k, v in parts.items() if v is not None})
