"""Rules, read against a table: who is asked what, what is computed, and what must hold."""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter

import numpy as np

from .._errors import BayesImputeError, check_columns, counted, listing
from ..tables.columns import Column, ValuesAt, is_number_like, is_time, observed_at
from ..tables.expressions import Expression
from .rules import Limit, Rules

_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Check:
    """`holds` gives 1, 0 or NaN (cannot tell yet). Only rows in `binding` must pass."""

    text: str
    columns: tuple[Column, ...]
    holds: Callable[[ValuesAt, np.ndarray], np.ndarray]
    binding: np.ndarray

    def broken(self, values_at: ValuesAt, rows: np.ndarray) -> np.ndarray:
        return (self.holds(values_at, rows) == 0) & self.binding[rows]


@dataclass(eq=False)
class Constraints:
    """`derived` is in the order of computing; `order` puts each column after those it reads."""

    applies: dict[Column, Expression] = field(default_factory=dict)
    bounds: dict[Column, tuple[Expression | None, Expression | None]] = field(default_factory=dict)
    derived: dict[Column, Expression] = field(default_factory=dict)
    checks: list[Check] = field(default_factory=list)
    order: list[Column] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.applies or self.bounds or self.derived or self.checks)

    def inputs(self, column: Column, *, bounds: bool = True) -> set[Column]:
        """Every column that this one's rules read, directly or through others."""
        expressions = [self.applies.get(column), self.derived.get(column)]
        expressions += self.bounds.get(column, ()) if bounds else ()
        direct = {other for one in expressions if one for other in one.columns}
        return direct.union(*(self.inputs(other, bounds=bounds) for other in direct))

    def applicable(self, column: Column, values_at: ValuesAt, rows: np.ndarray) -> np.ndarray:
        if column not in self.applies:
            return np.ones(len(rows), bool)
        return np.abs(self.applies[column].at(values_at, rows)) > 0

    def limits(
        self, column: Column, values_at: ValuesAt, rows: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A bound that is not stated, or cannot be told, is infinite."""

        def limit(expression: Expression | None, default: float) -> np.ndarray:
            values = expression.at(values_at, rows) if expression else np.full(len(rows), np.nan)
            return np.where(np.isnan(values), default, values)

        lower, upper = self.bounds.get(column, (None, None))
        return limit(lower, -np.inf), limit(upper, np.inf)


def read_rules(rules: Rules, columns: Mapping[Hashable, Column]) -> Constraints:
    for option in ("applies", "bounds", "derived"):
        check_columns(getattr(rules, option), columns, f"Rules({option}=)")
    found = Constraints(
        {columns[name]: Expression.parse(text, columns) for name, text in rules.applies.items()},
        {
            columns[name]: (_limit(lower, columns), _limit(upper, columns))
            for name, (lower, upper) in rules.bounds.items()
        },
        {columns[name]: Expression.parse(text, columns) for name, text in rules.derived.items()},
    )
    _check_numbers(found)
    found.order = _in_order(found)
    found.derived = {c: found.derived[c] for c in found.order if c in found.derived}
    _add_checks(found, rules, columns)
    return found


def nearly_equal(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """1, 0, or NaN where either is."""
    excess = np.abs(first - second) - _TOLERANCE * np.maximum(np.abs(first), np.abs(second))
    return np.where(np.isnan(excess), np.nan, excess <= 1e-12)


def solve(
    residual: Callable[[np.ndarray], np.ndarray], start: np.ndarray, spread: float
) -> np.ndarray:
    """Roots near `start` by the secant method, one in each row; the caller checks them."""
    old, new = start, start + 0.01 * spread
    old_residual = residual(old)
    with np.errstate(all="ignore"):
        for _ in range(60):
            new_residual = residual(new)
            step = new_residual * (new - old) / (new_residual - old_residual)
            step = np.where(np.isfinite(step), step, 0.0)
            if not np.any(np.abs(step) > 1e-14 * spread):
                break
            old, old_residual, new = new, new_residual, new - step
    # So that a remainder is 7, not 6.999999999999.
    return np.round(new, 11 - math.ceil(math.log10(spread)))


def _limit(limit: Limit, columns: Mapping[Hashable, Column]) -> Expression | None:
    if limit is None or (not isinstance(limit, str) and math.isinf(limit)):
        return None
    return Expression.parse(limit if isinstance(limit, str) else repr(float(limit)), columns)


def _check_numbers(found: Constraints) -> None:
    for column in [*found.bounds, *found.derived]:
        is_flag = column in found.derived and column.levels == (False, True)
        if not is_flag and (not is_number_like(column.series) or is_time(column.series)):
            raise BayesImputeError(
                f"Column {column.name!r} does not hold numbers, so it cannot have bounds or be "
                "derived. State the rule as a condition, in Rules(checks=)."
            )


def _in_order(found: Constraints) -> list[Column]:
    sorter: TopologicalSorter[Column] = TopologicalSorter()
    for column in [*found.applies, *found.bounds, *found.derived]:
        rules = [
            found.applies.get(column),
            found.derived.get(column),
            *found.bounds.get(column, ()),
        ]
        sorter.add(column, *(other for rule in rules if rule for other in rule.columns))
    try:
        return list(sorter.static_order())
    except CycleError as error:
        names = listing(column.name for column in error.args[1][:-1])
        raise BayesImputeError(
            f"The rules of {names} go round in a circle. State each relation once."
        ) from None


def _add_checks(found: Constraints, rules: Rules, columns: Mapping[Hashable, Column]) -> None:
    if not columns:
        return
    rows = np.arange(len(next(iter(columns.values())).values))

    def add(text: str, read: tuple[Column, ...], holds: Callable, binding: np.ndarray) -> None:
        broken = np.flatnonzero((holds(observed_at, rows) == 0) & binding)
        if len(broken):
            first = next(iter(columns.values())).row_label(broken[0])
            found.doubts.append(
                f"The observed values of {counted(len(broken), 'row')} (first: {first!r}) break "
                f"the rule {text}. They are kept; correct them, or change the rule."
            )
        through = {c for one in read if one in found.derived for c in found.inputs(one)}
        binding = binding & ~np.isin(rows, broken)
        found.checks.append(Check(text, (*read, *(through - set(read))), holds, binding))

    everywhere = np.ones(len(rows), bool)
    for text in [*_bound_conditions(found), *rules.checks]:
        condition = Expression.parse(text, columns)
        add(repr(text), condition.columns, condition.at, everywhere)
    for column, expression in found.derived.items():
        text = f"that {column.name!r} is {expression.text!r}"
        add(text, expression.columns, _equation(column, expression), ~column.missing)
    for column, answered in _answered(found, rows).items():
        condition = found.applies[column]
        text = f"that {column.name!r} applies only if {condition.text!r}"
        add(text, condition.columns, condition.at, answered)


def _bound_conditions(found: Constraints) -> list[str]:
    conditions = []
    for column, (lower, upper) in found.bounds.items():
        conditions += [f"`{column.name}` >= ({lower.text})"] if lower else []
        conditions += [f"`{column.name}` <= ({upper.text})"] if upper else []
        if lower and upper and (lower.columns or upper.columns):
            conditions.append(f"({lower.text}) <= ({upper.text})")
    return conditions


def _equation(column: Column, expression: Expression) -> Callable:
    return lambda values_at, rows: nearly_equal(expression.at(values_at, rows), column.values[rows])


def _answered(found: Constraints, rows: np.ndarray) -> dict[Column, np.ndarray]:
    """Where each question must have been asked: it was answered, or one that depends on it was."""
    answered = {column: ~column.missing for column in found.applies}
    for column in reversed(found.order):
        if condition := found.applies.get(column):
            undecided = answered[column] & np.isnan(condition.at(observed_at, rows))
            for gate in answered.keys() & set(condition.columns):
                answered[gate] = answered[gate] | (undecided & gate.missing)
    return answered
