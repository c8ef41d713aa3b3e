"""Read ``analysis=``: each outcome, with the kind of its model and the terms that predict it."""

import dataclasses
import graphlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import BayesImputeError, listing
from ..analysis.regressions.families.cox import check_survival
from ..methods.registry import MOST_LOGIT_LEVELS
from ..methods.regression.outcome_models import is_count, observed_outcome, risk_sets
from ..rules.rulebook import Rulebook
from ..tables.columns import Column
from ..tables.formula_terms import formula_blocks
from ..tables.formulas import factor_columns, is_nonlinear, term_columns
from ..tables.inference import Table
from ..tables.model_formulas import ModelFormula, as_formulas, parse_model
from ..tables.terms import Block, Computed, Terms, main_effect
from .predictors import TermMaker
from .settings import Settings


@dataclass(frozen=True, eq=False)
class Declared:
    """One outcome. `parts` are the columns that it is made from, less any that predict it."""

    label: str
    family: str
    outcome: Terms
    parts: tuple[Column, ...]
    blocks: tuple[Block, ...]
    covariates: frozenset[Column] = frozenset()
    #: Whether imputing each column from the others' main effects would bias it.
    is_special: bool = False


def as_it_stands(column: Column) -> Block:
    """A column's numbers or level codes, as an outcome."""
    return Computed(
        column.name,
        [str(column.name)],
        [column],
        lambda values_at, rows: values_at(column, rows)[:, None],
        column.learning_rows,
    )


def family_of(column: Column) -> str:
    return {"numeric": "linear", "ordered": "ordinal"}.get(column.kind, "logit")


def cumulative_hazard(outcome: Terms) -> Block:
    """Nelson and Aalen's, at each row's time: what other columns' models should see of it."""
    y, time = observed_outcome(outcome), outcome.blocks[-2]
    risk = risk_sets(y := y[~np.isnan(y).any(axis=1)])
    steps = np.append(0.0, np.cumsum(risk.counts / risk.at_risk(np.ones((len(y), 1)))[:, 0]))

    def compute(values_at: Any, rows: np.ndarray) -> np.ndarray:
        times = time.raw(values_at, rows)
        return steps[np.searchsorted(risk.times, times, "right")] + 0 * times

    label = f"cumulative hazard at {time.label}"
    return Computed(label, [label], time.sources, compute, time.sources[0].learning_rows)


class DeclaredReader:
    def __init__(
        self, settings: Settings, table: Table, maker: TermMaker, rulebook: Rulebook
    ) -> None:
        self._settings, self._table, self._maker, self._rulebook = settings, table, maker, rulebook

    def read(self) -> list[Declared]:
        """An outcome that predicts another comes before it."""
        found: list[Declared] = []
        for text in as_formulas(self._settings.analysis):
            if one := self._one(parse_model(text, self._table.frame.columns)):
                shared = [old for old in found if set(old.parts) & set(one.parts)]
                found = [old for old in found if old not in shared] + [self._merged([*shared, one])]
        before = {b: [a for a in found if set(a.parts) & b.covariates] for b in found}
        try:
            return list(graphlib.TopologicalSorter(before).static_order())
        except graphlib.CycleError:
            return found

    def _merged(self, alike: Sequence[Declared]) -> Declared:
        """A column can have only one model, so it gets the terms of all its formulas."""
        kept = max(alike, key=lambda one: (one.family == "Cox", len(one.parts), one.is_special))
        if others := [one.label for one in alike if one.label != kept.label]:
            self._table.notes.append(
                f"The terms of {listing(others)} join the model of {kept.label!r}, since these "
                "outcomes are made from the same column."
            )
        blocks = {block.label: block for one in alike for block in one.blocks}
        own = Terms(tuple(blocks.values()))
        return dataclasses.replace(
            kept,
            blocks=self._maker.exchanged(own, kept.parts, []).blocks,
            covariates=frozenset[Column]().union(*(one.covariates for one in alike))
            - {*kept.parts},
            is_special=any(one.is_special for one in alike),
        )

    def _one(self, formula: ModelFormula) -> Declared | None:
        rules, maker = self._rulebook, self._maker
        terms = self._within_groups([*formula.fixed, *formula.random])
        names = {name for term in terms for name in term_columns(term)} - {*self._settings.by}
        named = {maker.column(name, "analysis") for name in names}
        covariates = frozenset(part for column in named for part in rules.parts(column))
        sources = [maker.column(name, "analysis") for name in formula.outcome_columns]
        made_from = {part for column in sources for part in rules.parts(column)} - covariates
        curved = bool((named | set(sources)) & set(rules.computed) - rules.sums.keys())
        curved |= formula.is_survival or any(map(is_nonlinear, [*formula.outcomes, *terms]))
        if not made_from:
            raise BayesImputeError(
                f"In analysis={formula.text!r} the outcome is made only from its own predictors. "
                "Take it out of the right-hand side."
            )
        too_many = len(sources[0].levels) > MOST_LOGIT_LEVELS
        if too_many and curved:
            raise BayesImputeError(
                f"The outcome of analysis={formula.text!r} has more than {MOST_LOGIT_LEVELS} "
                "levels, too many for a logit model. Merge some of its levels."
            )
        if too_many or all(column.is_constant for column in made_from):
            return None
        outcome = Terms(tuple(map(self._outcome_block, formula.outcomes)))
        blocks = self._blocks(terms)
        family = self._family(formula, outcome, blocks)
        if family is None:
            return None
        parts = tuple(column for column in maker.columns.values() if column in made_from)
        is_special = curved or family == "negative binomial"
        return Declared(formula.left, family, outcome, parts, blocks, covariates, is_special)

    def _within_groups(self, terms: Sequence[Any]) -> list[Any]:
        """In a group of by=, a term's factors that read only those columns are constants."""
        from formulaic.parser.types import Term

        groups = set(self._settings.by)
        left = ([f for f in term.factors if set(factor_columns(f)) - groups] for term in terms)
        return list(dict.fromkeys(Term(factors) for factors in left if factors))

    def _blocks(self, terms: Sequence[Any]) -> tuple[Block, ...]:
        groups, maker = self._settings.by, self._maker
        mixed = [term for term in terms if set(term_columns(term)) & set(groups)]
        blocks = maker.of_formula([term for term in terms if term not in mixed], "analysis")
        if mixed:
            frame, rows = self._table.frame, next(iter(maker.columns.values())).learning_rows
            kinds: Any = {
                n: "numeric" if frame[n].dtype.kind in "iuf" else "unordered" for n in groups
            }
            constants = {name: Column.of(name, frame[name], kinds[name], rows) for name in groups}
            blocks += formula_blocks(mixed, {**maker.columns, **constants}, main_effect)
        return tuple(blocks)

    def _outcome_block(self, term: Any) -> Block:
        if is_nonlinear(term):
            return formula_blocks([term], self._maker.columns, main_effect)[0]
        column = self._maker.columns[term_columns(term)[0]]
        if column.is_constant:
            # Only an event can be: every row has it, or none.
            values = np.where(column.missing, np.nan, float(bool(column.series.dropna().iloc[0])))
            name = str(column.name)
            return Computed(
                name, [name], [column], lambda _, r: values[r, None], column.learning_rows
            )
        return as_it_stands(column)

    def _family(self, formula: ModelFormula, outcome: Terms, blocks: Sequence[Block]) -> str | None:
        """None if the outcome says nothing, as in a group with no event."""
        y = observed_outcome(outcome)
        seen = y[~np.isnan(y).any(axis=1)]
        if formula.is_survival:
            check_survival(seen, formula.left)
            return "Cox" if seen[:, -1].any() else None
        if np.ptp(seen) == 0:
            return None
        if is_nonlinear(formula.outcomes[0]):
            return "logit" if np.isin(seen, (0, 1)).all() else "linear"
        column = outcome.sources[0]
        # A sum of items is a scale score, whatever its shape.
        may_count = not column.is_categorical and column not in self._rulebook.computed
        if may_count and is_count(y[:, 0], Terms(tuple(blocks))):
            return "negative binomial"
        return family_of(column)
