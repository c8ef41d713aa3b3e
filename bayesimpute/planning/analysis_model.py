"""Make the default models agree with the analysis that the user has declared."""

from collections.abc import Hashable, Sequence

import numpy as np

from .._errors import listing
from ..methods.registry import MOST_LOGIT_LEVELS
from ..methods.regression.clusters import Clusters
from ..methods.regression.covariate import Compatible, factor_options
from ..rules.rulebook import Rulebook
from ..tables.columns import Column, ValuesAt
from ..tables.inference import Table
from ..tables.model_formulas import as_formulas
from ..tables.terms import Block, Computed, Terms
from .assignment import Assignment
from .declared import Declared, DeclaredReader, as_it_stands, cumulative_hazard, family_of
from .predictors import TermMaker
from .settings import Settings


class AnalysisModel:
    """Main effects on a plain outcome need nothing special. Anything else does.

    The outcome's model then has the formula's terms, and incomplete covariates are drawn from
    their conditional under that model. Several outcomes are modelled in turn, each given those
    before it. Columns with a method of the user's own choice keep it.
    """

    def __init__(
        self, settings: Settings, table: Table, maker: TermMaker, rulebook: Rulebook
    ) -> None:
        self._table, self._maker, self._rulebook = table, maker, rulebook
        self._text = listing(as_formulas(settings.analysis))
        declared = DeclaredReader(settings, table, maker, rulebook).read()
        self._declared = [one for one in declared if one.is_special]
        self._covariates = {column for one in self._declared for column in one.covariates}
        self._parts = {column for one in self._declared for column in one.parts}
        self.active = any(len(column.missing_rows) for column in self._covariates | self._parts)
        self._hazards = [
            block
            for one in self._declared
            if one.family == "Cox"
            for block in (cumulative_hazard(one.outcome), one.outcome.blocks[-1])
            if block.label not in maker.columns
        ]

    def adapt(self, assignments: Sequence[Assignment]) -> list[Assignment]:
        if not self.active:
            return list(assignments)
        adapted = [self._adapt(one) for one in assignments]
        if names := [one.columns[0].name for one in adapted if self._is_adapted(one)]:
            self._table.notes.append(agreement_note(self._text, names))
        kept = [c for one in adapted if not self._is_adapted(one) for c in one.columns]
        if names := [c.name for c in kept if c in self._parts or c in self._covariates]:
            self._table.notes.append(disagreement_note(self._text, names))
        return adapted

    def term_sets(self, one: Assignment) -> dict[str, Terms] | None:
        """The terms of a step that the analysis changes; None for any other."""
        maker, column = self._maker, one.columns[0]
        is_open = one.method.term_sets().get("predictors", ()) is None
        own = [block for d in self._declared if column in d.parts for block in d.blocks]
        if isinstance(one.method, Compatible):
            return self._covariate_terms(one, own)
        if not is_open or not (self._hazards or (self.active and own)):
            return None
        sets = {name: maker.terms(one, stated) for name, stated in one.method.term_sets().items()}
        added = maker.exchanged(Terms((*own, *self._hazards)), one.columns, []).blocks
        return sets | {"predictors": _joined(added, sets["predictors"].blocks)}

    def _covariate_terms(self, one: Assignment, own: Sequence[Block]) -> dict[str, Terms]:
        maker, column = self._maker, one.columns[0]
        factors = self._factors(column)
        later = [part for factor in factors for part in factor.parts]
        # The scale on which another covariate predicts the outcome is the likeliest to suit here.
        curves = [b for factor in factors for b in factor.blocks if len(b.sources) == 1]
        blocks = _joined(maker.terms(one, None).blocks, [*own, *curves])
        sets = {"predictors": maker.exchanged(blocks, [column, *later], [])}
        for place, factor in enumerate(factors):
            # Columns outside the formula stay in the outcome's model, so that they still inform it.
            others = maker.terms(Assignment(factor.parts, one.method, False), None)
            later = [part for other in factors[place:] for part in other.parts]
            blocks = _joined(factor.blocks, maker.exchanged(others, later, []).blocks)
            predictors, outcome = factor_options(place)
            sets[predictors] = Terms(tuple(self._through_rules(b, column) for b in blocks.blocks))
            sets[outcome] = factor.outcome
        return sets

    def _factors(self, column: Column) -> list[Declared]:
        """The models that depend on a covariate: all those after any of which it is the outcome."""
        own = max((i for i, d in enumerate(self._declared) if column in d.parts), default=-1)
        return [
            factor
            for place, one in enumerate(self._declared)
            if place > own or column in one.covariates
            for factor in (one, *self._models_of_parts(one))
        ]

    def _models_of_parts(self, declared: Declared) -> list[Declared]:
        """Given a scale score, its items may still tell of a covariate. The last is implied."""
        is_cut = declared.family == "logit" and declared.outcome.sources[0].kind == "numeric"
        if declared.family == "Cox" or (len(declared.parts) == 1 and not is_cut):
            return []
        return [
            Declared(
                str(part.name), family_of(part), Terms((as_it_stands(part),)), (part, *rest), given
            )
            for place, part in enumerate(declared.parts if is_cut else declared.parts[:-1])
            if not part.is_constant and len(part.levels) <= MOST_LOGIT_LEVELS
            for rest, given in [(declared.parts[place + 1 :], declared.outcome.blocks)]
        ]

    def _adapt(self, one: Assignment) -> Assignment:
        column = one.columns[0]
        if one.chosen or column.is_constant or len(column.levels) > MOST_LOGIT_LEVELS:
            return one
        if column not in self._covariates or self._describes_clusters(one):
            return one
        # A baseline inside a change score moves the outcome too, so it cannot be weighted by it.
        inside = (
            d
            for d in self._declared
            for s in d.outcome.sources
            if column in self._rulebook.parts(s)
        )
        if any(column not in declared.parts for declared in inside):
            return one
        factors = self._factors(column)
        labels = ", ".join(one.label for one in factors if one in self._declared)
        method = Compatible(outcome=labels, families=[factor.family for factor in factors])
        return Assignment(one.columns, method, False)

    def _describes_clusters(self, one: Assignment) -> bool:
        """Such a column must keep one value in each cluster, which only its own method does."""
        names = one.method.reads() if one.method.models_clusters else ()
        return any(
            Clusters(self._maker.columns[n]).has_one_value_each(one.columns[0]) for n in names
        )

    def _is_adapted(self, one: Assignment) -> bool:
        """The outcome keeps its method, and unless its predictors are stated, gains the terms."""
        is_open = one.method.term_sets().get("predictors", ()) is None
        return one.method.reads_itself or (one.columns[0] in self._parts and is_open)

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


def agreement_note(analysis: str, names: Sequence[Hashable]) -> str:
    return f"These columns were imputed to agree with {analysis}: {listing(names)}."


def disagreement_note(analysis: str, names: Sequence[Hashable]) -> str:
    return (
        f"These columns were imputed by the methods in .plan, and not made to agree with "
        f"{analysis}: {listing(names)}."
    )


def _joined(first: Sequence[Block], second: Sequence[Block]) -> Terms:
    return Terms(tuple(dict.fromkeys([*first, *second])))
