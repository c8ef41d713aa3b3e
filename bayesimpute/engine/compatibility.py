"""Make the default models agree with the analysis that the user has declared."""

from collections.abc import Sequence

from .._errors import BayesImputeError, listing
from ..methods.compatible import Compatible
from ..methods.constant import Constant
from ..methods.logistic import Logistic
from ..methods.normal import Normal
from ..tables.columns import Column
from ..tables.formulas import is_nonlinear, parse_formula, term_columns
from ..tables.inference import Table
from ..tables.terms import Terms
from .assignment import Assignment
from .predictors import TermMaker


class Compatibility:
    """Main effects need nothing special. Interactions and squares do.

    The outcome's model then has those terms, and incomplete covariates are drawn from their
    conditional under that model. Columns with a method of the user's own choice keep it.
    """

    def __init__(self, analysis: str | None, table: Table, maker: TermMaker) -> None:
        self._table, self._maker, self._text = table, maker, analysis
        self._adapted: set[Assignment] = set()
        self.active = False
        if analysis is None:
            return
        formula = parse_formula(analysis, table.frame.columns)
        if not hasattr(formula, "lhs") or len(formula.lhs) != 1:
            raise BayesImputeError(f"analysis={analysis!r} needs one outcome, as in 'y ~ x * z'.")
        self._covariates = {
            maker.column(name, "analysis") for term in formula.rhs for name in term_columns(term)
        }
        self._outcome = maker.column(term_columns(formula.lhs[0])[0], "analysis")
        self.active = any(is_nonlinear(term) for term in formula.rhs)
        if self.active:
            self._check_outcome(is_nonlinear(formula.lhs[0]))
            self._blocks = maker.of_formula(list(formula.rhs), analysis, "analysis")

    def adapt(self, assignments: Sequence[Assignment]) -> list[Assignment]:
        if not self.active:
            return list(assignments)
        adapted = [self._adapt(one) for one in assignments]
        if names := [one.columns[0].name for one in adapted if one in self._adapted]:
            self._table.notes.append(f"Imputed to agree with {self._text!r}: {listing(names)}.")
        return adapted

    def term_sets(self, one: Assignment) -> dict[str, Terms] | None:
        """The terms of an adapted step; None for any other."""
        if one not in self._adapted:
            return None
        # Columns outside the formula stay in the outcome's model, so that they still inform it.
        others = self._maker.terms(Assignment((self._outcome,), Normal(), False), None)
        analysis = Terms(tuple(dict.fromkeys([*self._blocks, *others.blocks])))
        if one.columns[0] is self._outcome:
            return {"predictors": analysis}
        return {"predictors": self._maker.terms(one, None, [self._outcome]), "analysis": analysis}

    def _adapt(self, one: Assignment) -> Assignment:
        column = one.columns[0]
        if one.chosen or isinstance(one.method, Constant) or not self._concerns(column):
            return one
        if column is self._outcome:
            adapted = Assignment(
                one.columns, Logistic() if column.is_categorical else Normal(), False
            )
        else:
            adapted = Assignment(one.columns, Compatible(outcome=self._outcome.name), False)
        self._adapted.add(adapted)
        return adapted

    def _concerns(self, column: Column) -> bool:
        return column is self._outcome or column in self._covariates

    def _check_outcome(self, transformed: bool) -> None:
        outcome = self._outcome
        if transformed or outcome.kind not in ("numeric", "binary") or outcome in self._covariates:
            raise BayesImputeError(
                f"With interactions or squares, the outcome of analysis={self._text!r} must be one "
                "column of numbers or of two levels, on the left side only. Put a transformed "
                "outcome in a column of its own."
            )
