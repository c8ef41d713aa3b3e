"""A formula and a family as a statistic."""

import functools
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import BayesImputeError, check_choice, listing
from ...tables.formulas import is_nonlinear, parse_formula, term_columns
from ...tables.matrices import ModelMatrix, numbers
from ..domains import Solution
from . import glm
from .families import FAMILIES


class Model:
    """A checked formula with one outcome, before it has seen any rows."""

    def __init__(
        self, text: str, family: str, exposure: Hashable | None, known: Iterable[Hashable]
    ) -> None:
        check_choice("family", family, FAMILIES)
        self.family, self.exposure = FAMILIES[family], exposure
        if exposure is not None and not self.family.takes_exposure:
            raise BayesImputeError('exposure= has an effect only with family="poisson".')
        self.formula: Any = parse_formula(text, known)
        left = list(getattr(self.formula, "lhs", ()))
        if len(left) != 1 or len(left[0].factors) != 1 or not term_columns(left[0]):
            raise BayesImputeError(f"The formula {text!r} needs one outcome, as in 'y ~ x'.")
        if not len(self.formula.rhs):
            raise BayesImputeError(f"The formula {text!r} has no terms. For a mean, use 'y ~ 1'.")
        right = [term for term in self.formula.rhs if term_columns(term)]
        self.terms = [term_columns(term) for term in [*left, *right]]
        self.nonlinear = [term_columns(term) for term in right if is_nonlinear(term)]
        if exposure is not None:
            self.terms.append((exposure,))
        self.columns = tuple(dict.fromkeys(name for term in self.terms for name in term))


class RegressionStatistic:
    """The model on matrices that are the same in every set; `sets` gives their complete rows."""

    kind = "other"

    def __init__(
        self, model: Model, first: pd.DataFrame, others: Callable[[], Iterator[pd.DataFrame]]
    ) -> None:
        self.model, self.columns, self.family = model, model.columns, model.family
        self._left = ModelMatrix(model.formula.lhs, first, others())
        self._right = ModelMatrix(model.formula.rhs, first, others())
        self.terms, self.notes = self._right.names, list(self._right.notes)
        self.notes += [
            f"Column {name!r} has only the level {levels[0]!r} here, so it adds no term."
            for name, levels in self._right.levels.items()
            if len(levels) == 1
        ]
        self._outcome = str(model.formula.lhs[0])
        outcomes = self._left.names
        self._coded = outcomes[0].endswith("]")
        if self._coded and (len(outcomes) != 2 or not self.family.takes_levels):
            raise BayesImputeError(
                f"The outcome {self._outcome!r} has the levels {listing(outcomes)}, but a "
                f"{self.family.name} model needs numbers"
                f"{' or two levels' * self.family.takes_levels}."
                " Name the event, as in \"I(y == 'yes') ~ x\", or use .analyze for another model."
            )
        if self._coded:
            self.notes.append(f"The outcome is 1 for {outcomes[1]} and 0 for {outcomes[0]}.")

    def arrays(self, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The model matrix, the outcome and the offset."""
        y = self._left(frame)[:, -1]
        self.family.check_outcome(y, self._outcome)
        if self.model.exposure is None:
            return self._right(frame), y, np.zeros(len(y))
        exposure = numbers(frame[self.model.exposure])
        if exposure.min() <= 0:
            raise BayesImputeError(
                f"The exposure {self.model.exposure!r} holds {exposure.min():g}, but must be above "
                "0. Leave out rows that were never at risk."
            )
        return self._right(frame), y, np.log(exposure)

    def solve(self, frame: pd.DataFrame, weights: np.ndarray | None) -> Solution:
        x, y, offset = self.arrays(frame)
        fit = glm.fit(self.family, x, y, weights, offset)
        df, bread = len(y) - fit.rank, fit.root @ fit.root.T
        weighted = fit.residuals if weights is None else weights * fit.residuals
        refit = functools.cache(lambda: glm.Refit(self.family, x, y, offset, fit))
        solution = Solution(
            fit.values,
            lambda: (x * weighted[:, None]) @ fit.root @ fit.root.T,
            lambda other: refit()(other),
            bread,
            df,
            notes=list(self.notes),
            doubts=self._doubts(fit, y, weights),
        )
        if self.family.is_least_squares:
            squares = float(weighted @ fit.residuals)
            solution.covariance = bread * squares / max(df, 1)
            solution.r_squared = self._r_squared(y, weights, squares, df)
        return solution

    def _doubts(self, fit: glm.Fit, y: np.ndarray, weights: np.ndarray | None) -> list[str]:
        if fit.kept.sum() < (len(y) if weights is None else np.count_nonzero(weights)):
            return [
                f"Some terms predict {self._outcome!r} perfectly (separation), so their estimates "
                "are infinite. Merge rare levels, drop those terms, or give them a prior with "
                ".fit_pymc."
            ]
        if not fit.estimable.all():
            return [
                "Some terms have no rows, or follow from other terms. Merge rare levels, or drop "
                "one of the terms that say the same."
            ]
        return self.family.doubts(fit, y, self._outcome) if weights is None else []

    def _r_squared(
        self, y: np.ndarray, weights: np.ndarray | None, squares: float, df: int
    ) -> tuple[float, float, float]:
        centred, n = self.terms[0] == "Intercept", len(y)
        w = np.ones(n) if weights is None else weights
        total = float(w @ (y - centred * (w @ y) / w.sum()) ** 2)
        left = squares / total if total > 0 and df > 0 else np.nan
        variance = 1 / (n - 3) if weights is None and n > 3 else np.nan
        return 1 - left, 1 - left * (n - centred) / max(df, 1), variance
