"""Rules, read against a table: who is asked what, what is computed, and what must hold."""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from graphlib import CycleError, TopologicalSorter

import numpy as np
import pandas as pd

from .._errors import BayesImputeError, check_columns, counted, listing
from ..tables.columns import Column, ValuesAt, is_number_like, is_time, observed_at
from ..tables.expressions import Expression, mentions
from ..tables.inference import Table, type_table
from .stated import Limit, Rules

#: Why a column is passed through in a group where none of its rows was asked.
NOT_ASKED = "not asked in this group"
#: A constant, and the slope of each column.
Sum = tuple[float, dict[Column, float]]


@dataclass(frozen=True, eq=False)
class Check:
    """`holds` gives 1, 0 or NaN (cannot tell yet). Only rows in `binding` must pass."""

    text: str
    columns: tuple[Column, ...]
    holds: Callable[[ValuesAt, np.ndarray], np.ndarray]
    binding: np.ndarray
    is_equation: bool = False

    def broken(self, values_at: ValuesAt, rows: np.ndarray) -> np.ndarray:
        return (self.holds(values_at, rows) == 0) & self.binding[rows]


@dataclass(eq=False)
class Constraints:
    """`derived` is in the order of computing; `order` puts each column after those it reads.

    `answered` marks, for each column in `applies`, the rows that must have been asked.
    """

    applies: dict[Column, Expression] = field(default_factory=dict)
    bounds: dict[Column, tuple[Expression | None, Expression | None]] = field(default_factory=dict)
    derived: dict[Column, Expression] = field(default_factory=dict)
    checks: list[Check] = field(default_factory=list)
    order: list[Column] = field(default_factory=list)
    answered: dict[Column, np.ndarray] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.applies or self.bounds or self.derived or self.checks)

    def inputs(self, column: Column, *, bounds: bool = True) -> set[Column]:
        """Every column that this one's rules read, directly or through others."""
        expressions = [self.applies.get(column), self.derived.get(column)]
        expressions += self.bounds.get(column, ()) if bounds else ()
        direct = {other for one in expressions if one for other in one.columns}
        return direct.union(*(self.inputs(other, bounds=bounds) for other in direct))

    def parts(self, column: Column) -> set[Column]:
        """The columns, none of them derived, that this one is computed from; or else itself."""
        if column not in self.derived:
            return {column}
        return {part for other in self.derived[column].columns for part in self.parts(other)}

    def totals(self, column: Column) -> list[Column]:
        """The derived columns that this one goes into."""
        return [t for t in self.derived if t is not column and column in self.parts(t)]

    @cached_property
    def sums(self) -> dict[Column, Sum]:
        """The derived columns that are weighted sums, in which no part comes twice."""
        sums: dict[Column, Sum] = {}
        for total, expression in self.derived.items():
            is_nested = all(c in sums or c not in self.derived for c in expression.columns)
            once = sum(len(self.parts(c)) for c in expression.columns) == len(self.parts(total))
            if is_nested and once and (linear := expression.as_linear()):
                sums[total] = linear
        return sums

    def with_derived(self, values_at: ValuesAt) -> ValuesAt:
        """`values_at`, but with the holes of derived columns computed from their inputs."""

        def computed(column: Column, rows: np.ndarray) -> np.ndarray:
            if column not in self.derived:
                return values_at(column, rows)
            values = self.derived[column].at(computed, rows)
            values = np.where(self.applicable(column, computed, rows), values, np.nan)
            return np.where(column.missing[rows], values, column.values[rows])

        return computed

    def equals(self, total: Column, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Whether `values` are the observed ones, to six digits: 1, 0, or NaN where either is."""
        observed, floor = total.values[rows], 1e-9 * np.abs(total.observed).max() or 1e-9
        excess = np.abs(values - observed) - 1e-6 * np.abs(observed)
        return np.where(np.isnan(excess), np.nan, excess <= floor)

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


def ruled_names(rules: Rules, names: Iterable[Hashable]) -> list[Hashable]:
    """Those of `names` that have a rule, or that a rule reads."""
    keys = {*rules.applies, *rules.bounds, *rules.derived}
    texts: list[Limit] = [*rules.applies.values(), *rules.derived.values(), *rules.checks]
    texts += [limit for limits in rules.bounds.values() for limit in limits]
    return [name for name in names if name in keys or mentions(texts, name)] if rules else []


def replaced(values_at: ValuesAt, column: Column, values: np.ndarray) -> ValuesAt:
    return lambda other, rows: values if other is column else values_at(other, rows)


def read_rules(rules: Rules, table: Table) -> Constraints:
    for option in ("applies", "bounds", "derived"):
        check_columns(getattr(rules, option), table.frame.columns, f"Rules({option}=)")
        for name in getattr(rules, option):
            if table.passed.get(name, NOT_ASKED) != NOT_ASKED:
                raise BayesImputeError(
                    f"Rules({option}=) names {name!r}, which is {table.passed[name]}, and so is "
                    "not imputed. Take it out of one or the other."
                )
    columns = table.columns | _passed_columns(rules, table)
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
    _describe(found, table)
    return found


def _passed_columns(rules: Rules, table: Table) -> dict[Hashable, Column]:
    """A rule may read an ignored, `by` or design column, as it stands."""
    names = ruled_names(rules, table.passed)
    columns = type_table(table.frame[names], keep=names).columns if names else {}
    for name in (name for name in names if table.frame[name].isna().all()):
        is_label = isinstance(table.frame[name].dtype, pd.CategoricalDtype)
        columns[name] = Column.of(name, table.frame[name], "unordered" if is_label else "numeric")
    return columns


def _describe(found: Constraints, table: Table) -> None:
    for column, condition in found.applies.items():
        holds = condition.at(observed_at, column.missing_rows)
        if column.name in table.passed and (holds != 0).any():
            raise BayesImputeError(
                f"{column.name!r} has no observed value to learn from, though it may apply. Merge "
                "the group with another, or use the by column as a predictor instead."
            )
        undecided, never = int(np.isnan(holds).sum()), int(np.sum(holds == 0))
        more = f", and in any of {undecided:,} more that do not come to meet this" * (undecided > 0)
        found.notes.append(
            f"Column {column.name!r} applies only if {condition.text!r}, so it stays empty in "
            f"{counted(never, 'row')}{more}."
        )
    for total in found.derived:
        if gaps := [
            c.name for c in found.order if c in found.parts(total) and _has_gaps(found, table, c)
        ]:
            found.notes.append(
                f"Column {total.name!r} is neither computed nor checked where it needs "
                f"{listing(gaps)} and that stays empty. To count such a part as 0, write "
                "'(part if condition else 0)'."
            )


def _has_gaps(found: Constraints, table: Table, column: Column) -> bool:
    return bool(len(column.missing_rows)) and (
        column in found.applies or column.name in table.passed
    )


def _limit(limit: Limit, columns: Mapping[Hashable, Column]) -> Expression | None:
    if limit is None or (not isinstance(limit, str) and math.isinf(limit)):
        return None
    return Expression.parse(limit if isinstance(limit, str) else str(limit), columns)


def _check_numbers(found: Constraints) -> None:
    for column in [*found.bounds, *found.derived]:
        is_flag = column in found.derived and column.levels == (False, True)
        if (
            len(column.observed_rows)
            and not is_flag
            and (not is_number_like(column.series) or is_time(column.series))
        ):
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

    def add(
        text: str,
        read: tuple[Column, ...],
        holds: Callable,
        binding: np.ndarray,
        is_equation: bool = False,
    ) -> None:
        broken = np.flatnonzero((holds(observed_at, rows) == 0) & binding)
        if len(broken):
            first = next(iter(columns.values())).row_label(broken[0])
            found.doubts.append(
                f"The observed or deduced values of {counted(len(broken), 'row')} (first: "
                f"{first!r}) break the rule {text}. They are kept; correct them or the rule."
            )
        through = {c for one in read if one in found.derived for c in found.inputs(one)}
        binding = binding & ~np.isin(rows, broken)
        involved = (*read, *(c for c in found.order if c in through and c not in read))
        found.checks.append(Check(text, involved, holds, binding, is_equation))

    everywhere = np.ones(len(rows), bool)
    for text in rules.checks:
        condition = Expression.parse(text, columns)
        add(repr(text), condition.columns, condition.at, everywhere)
    for column in found.bounds:
        for text, read, holds in _bound_conditions(found, column):
            add(text, read, holds, everywhere)
    for column, expression in found.derived.items():
        text = f"that {column.name!r} is {expression.text!r}"
        add(text, expression.columns, _equation(found, column), ~column.missing, True)
    found.answered = _answered(found, rows)
    for column, answered in found.answered.items():
        condition = found.applies[column]
        text = f"that {column.name!r} applies only if {condition.text!r}"
        add(text, condition.columns, condition.at, answered)


def _bound_conditions(
    found: Constraints, column: Column
) -> Iterator[tuple[str, tuple[Column, ...], Callable]]:
    lower, upper = found.bounds[column]
    read = tuple(dict.fromkeys(c for limit in (lower, upper) if limit for c in limit.columns))

    def is_within(values_at: ValuesAt, rows: np.ndarray) -> np.ndarray:
        values, (low, high) = values_at(column, rows), found.limits(column, values_at, rows)
        return np.where(np.isnan(values), np.nan, (low <= values) & (values <= high))

    def has_room(values_at: ValuesAt, rows: np.ndarray) -> np.ndarray:
        low, high = found.limits(column, values_at, rows)
        return 1.0 * ((low <= high) | ~found.applicable(column, values_at, rows))

    stated = [f"{word} {e.text}" for word, e in (("at least", lower), ("at most", upper)) if e]
    text = f"that {column.name!r} is {' and '.join(stated)}"
    if stated:
        yield text, (column, *read), is_within
    if lower and upper and read:
        gates = found.applies[column].columns if column in found.applies else ()
        yield f"{text}, which leaves it no value", (*read, *gates), has_room


def _equation(found: Constraints, total: Column) -> Callable:
    expression = found.derived[total]
    return lambda values_at, rows: found.equals(total, expression.at(values_at, rows), rows)


def _answered(found: Constraints, rows: np.ndarray) -> dict[Column, np.ndarray]:
    """Where each question must have been asked: it was answered, or one that depends on it was."""
    answered = {column: ~column.missing for column in found.applies}
    for column in reversed(found.order):
        if condition := found.applies.get(column):
            undecided = answered[column] & np.isnan(condition.at(observed_at, rows))
            for gate in answered.keys() & set(condition.columns):
                answered[gate] = answered[gate] | (undecided & gate.missing)
    return answered
