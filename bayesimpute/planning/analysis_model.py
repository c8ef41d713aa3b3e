"""Make the default models agree with the analysis that the user has declared."""

from collections.abc import Sequence

import numpy as np

from .._errors import BayesImputeError, listing
from ..methods.registry import MOST_LOGIT_LEVELS
from ..methods.regression.clusters import Clusters
from ..methods.regression.covariate import Compatible
from ..rules.rulebook import Rulebook
from ..tables.columns import Column, ValuesAt
from ..tables.formulas import is_nonlinear, parse_formula, term_columns
from ..tables.inference import Table
from ..tables.terms import Block, Computed, Terms
from .assignment import Assignment
from .predictors import TermMaker
from .settings import Settings


class AnalysisModel:
    """Main effects need nothing special. Interactions and squares do.

    The outcome's model then has those terms, and incomplete covariates are drawn from their
    conditional under that model. Columns with a method of the user's own choice keep it.
    """

    def __init__(
        self, settings: Settings, table: Table, maker: TermMaker, rulebook: Rulebook
    ) -> None:
        self._table, self._maker, self._text = table, maker, settings.analysis
        self._rulebook, self.active = rulebook, False
        if settings.analysis is None:
            return
        formula = parse_formula(settings.analysis, table.frame.columns)
        if not hasattr(formula, "lhs") or len(formula.lhs) != 1:
            raise BayesImputeError(f"analysis={self._text!r} needs one outcome, as in 'y ~ x * z'.")
        # Within a by= group, every term has its own coefficient already.
        terms = [term for term in formula.rhs if not set(term_columns(term)) & set(settings.by)]
        named = {maker.column(name, "analysis") for term in terms for name in term_columns(term)}
        self._covariates = {part for column in named for part in rulebook.parts(column)}
        self._outcome = maker.column(term_columns(formula.lhs[0])[0], "analysis")
        curved = named & set(rulebook.computed) - rulebook.sums.keys()
        self.active = bool(curved) or any(map(is_nonlinear, terms))
        self.active &= any(len(c.missing_rows) for c in (self._outcome, *self._covariates))
        if self.active:
            self._check_outcome(is_nonlinear(formula.lhs[0]))
            self._blocks = maker.of_formula(terms, "analysis")

    def adapt(self, assignments: Sequence[Assignment]) -> list[Assignment]:
        if not self.active:
            return list(assignments)
        adapted = [self._adapt(one) for one in assignments]
        if names := [one.columns[0].name for one in adapted if self._is_adapted(one)]:
            self._table.notes.append(f"Imputed to agree with {self._text!r}: {listing(names)}.")
        kept = [c for one in adapted if not self._is_adapted(one) for c in one.columns]
        if names := [c.name for c in kept if c is self._outcome or c in self._covariates]:
            self._table.notes.append(
                f"Not made to agree with {self._text!r}, and imputed by the method in .plan: "
                f"{listing(names)}."
            )
        return adapted

    def term_sets(self, one: Assignment) -> dict[str, Terms] | None:
        """The terms of an adapted step; None for any other."""
        if not self.active or not self._is_adapted(one):
            return None
        maker, method = self._maker, one.method
        if one.columns[0] is self._outcome:
            sets = {name: maker.terms(one, stated) for name, stated in method.term_sets().items()}
            blocks = dict.fromkeys([*self._blocks, *sets["predictors"].blocks])
            return sets | {"predictors": Terms(tuple(blocks))}
        # Columns outside the formula stay in the outcome's model, so that they still inform it.
        others = maker.terms(Assignment((self._outcome,), method, False), None)
        blocks = dict.fromkeys([*self._blocks, *others.blocks])
        return {
            "predictors": maker.exchanged(maker.terms(one, None), [self._outcome], []),
            "analysis": Terms(tuple(self._through_rules(b, one.columns[0]) for b in blocks)),
        }

    def _adapt(self, one: Assignment) -> Assignment:
        column = one.columns[0]
        if one.chosen or column.is_constant or len(column.levels) > MOST_LOGIT_LEVELS:
            return one
        if column in self._covariates and not self._describes_clusters(one):
            return Assignment(one.columns, Compatible(outcome=self._outcome.name), False)
        return one

    def _describes_clusters(self, one: Assignment) -> bool:
        """Such a column must keep one value in each cluster, which only its own method does."""
        names = one.method.reads() if one.method.models_clusters else ()
        return any(
            Clusters(self._maker.columns[n]).has_one_value_each(one.columns[0]) for n in names
        )

    def _is_adapted(self, one: Assignment) -> bool:
        """The outcome keeps its method, and unless its predictors are stated, gains the terms."""
        is_open = one.method.term_sets().get("predictors", ()) is None
        return one.method.reads_itself or (one.columns == (self._outcome,) and is_open)

    def _through_rules(self, block: Block, column: Column) -> Block:
        """A term made from something that is derived from `column`, as a function of `column`."""
        rules = self._rulebook
        if not any(source in rules.totals(column) for source in block.sources):
            return block
        read = {
            other
            for one in block.sources
            for other in (*rules.parts(one), *rules.inputs(one, bounds=False))
        }
        sources = [one for one in self._maker.columns.values() if one in read]

        def compute(values_at: ValuesAt, rows: np.ndarray) -> np.ndarray:
            seen = rules.with_derived(values_at)
            asked = np.all([rules.applicable(one, seen, rows) for one in block.sources], axis=0)
            return np.where(asked[:, None], block.raw(seen, rows), 0.0)

        return Computed(block.label, block.names, sources, compute, column.learning_rows)

    def _check_outcome(self, transformed: bool) -> None:
        outcome = self._outcome
        is_plain = outcome not in self._covariates and outcome not in self._rulebook.computed
        if transformed or outcome.kind not in ("numeric", "binary") or not is_plain:
            raise BayesImputeError(
                f"With interactions or squares, the outcome of analysis={self._text!r} must be one "
                "column of numbers or of two levels, not derived, and on the left side only. "
                "Put a transformed outcome in a column of its own, and ignore the original."
            )
