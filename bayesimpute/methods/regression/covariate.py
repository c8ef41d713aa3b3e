"""A covariate drawn from its conditional under the analysis model (Bartlett and others 2015).

That conditional is ``p(x | others) p(y | x, others)``. Both factors are fitted to the completed
rows, since whether x is missing may depend on y. Each further outcome adds a factor.
"""

import dataclasses
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from scipy.special import softmax

from ..._errors import BayesImputeError
from ...kernels.categorical import draw_levels, softmax_probabilities
from ...tables.columns import Column
from ...tables.terms import Terms
from ..base import Fill, Method, Parameters, Sampler, Task, options
from ..outcome import Outcome, Transform
from ..view import View
from .linear import normal_draws
from .outcome_models import LinearOutcome, LogitOutcome, outcome_model, outcome_values

# Choosing among fresh candidates and the current value is an exact Markov step for any number of
# them (Tjelmeland 2004). With this many it seldom keeps the current value.
_CANDIDATES = 30
_MOST_TRIAL_ROWS = 100_000


def factor_options(place: int) -> tuple[str, str]:
    """The names of the term sets that hold one factor's predictors and its outcome."""
    return (f"analysis {place + 1}", f"outcome {place + 1}") if place else ("analysis", "outcome")


@options
class Compatible(Method):
    """`families` has that of each factor, and `outcome` names their outcomes for the plan."""

    reads_itself = True

    outcome: Hashable
    families: Sequence[str] = ("linear",)

    def prepare(self, task: Task) -> Sampler:
        return _CovariateSampler(self, task)


class _Factor:
    """One outcome's likelihood, as a function of the covariate."""

    def __init__(self, place: int, family: str, task: Task) -> None:
        self.option, self._column = factor_options(place)[0], task.column
        terms, self._outcome = (task.term_sets[name] for name in factor_options(place))
        self._model = outcome_model(family, self._outcome, terms, task)
        self.changing = Terms(tuple(b for b in terms.blocks if task.column in b.sources))
        self._is_changing = np.repeat(
            [False, *(block in self.changing.blocks for block in terms.blocks)],
            [1, *(len(block.names) for block in terms.blocks)],
        )

    def fit(self, view: View, rng: np.random.Generator, memory: dict[str, Any]) -> Any:
        y = outcome_values(self._outcome, view.values, np.arange(self._column.learning_rows))
        rows = np.flatnonzero(~np.isnan(y).any(axis=1))
        return self._model.draw(view.x(rows, self.option), y[rows], rng, memory)

    def log_likelihoods(self, view: View, candidates: np.ndarray, theta: Any) -> np.ndarray:
        """Recipients by candidates. Only the terms made from this column are worked out anew."""
        rows, beta = view.recipients, self._model.coefficients(theta)
        fixed = np.column_stack(
            [view.predict(np.where(self._is_changing, 0.0, b), rows, self.option) for b in beta]
        )
        y = outcome_values(self._outcome, view.values, rows)
        known, logs = ~np.isnan(y).any(axis=1), np.zeros(candidates.shape)
        pieces = min(-(-candidates.size // _MOST_TRIAL_ROWS), len(candidates))
        for part in np.array_split(np.arange(len(candidates)), pieces):
            eta = fixed + self._changing_part(view, candidates[part], beta)
            logs[np.ix_(part, known)] = self._model.log_likelihood(y[known], eta[:, known], theta)
        return logs.T

    def _changing_part(self, view: View, candidates: np.ndarray, beta: np.ndarray) -> np.ndarray:
        def values_at(column: Column, asked: np.ndarray) -> np.ndarray:
            if column is self._column and len(asked) == candidates.size:
                return candidates.ravel()
            return view.values(column, asked)

        x = self.changing.encode(values_at, np.tile(view.recipients, len(candidates)))[:, 1:]
        return (x @ beta[:, self._is_changing].T).reshape(*candidates.shape, len(beta))


class _CovariateSampler(Sampler):
    def __init__(self, method: Compatible, task: Task) -> None:
        self._column = column = task.column
        self._scale = Outcome.of(column, _transform_of(column))
        self._covariate = (
            LogitOutcome(column, task.terms, task)
            if column.is_categorical
            else LinearOutcome(column, task.terms, task, self._scale.transform)
        )
        self._factors = [_Factor(*one, task) for one in enumerate(method.families)]
        self._changing = Terms(tuple(b for one in self._factors for b in one.changing.blocks))
        self._is_whole = not (column.observed % 1).any()
        self._domain = None if column.is_categorical else self._range_of_terms()
        kind = "logit" if column.is_categorical else "normal"
        self.model = (
            f"{kind} regression{self._scale.description}, weighted by the analysis model of "
            f"{method.outcome} ({', '.join(dict.fromkeys(method.families))})"
        )

    def fit(self, view: View, rng: np.random.Generator, memory: dict[str, Any]) -> Parameters:
        learnt = self._column.learning_rows
        rows = np.union1d(view.respondents, view.recipients[view.recipients < learnt])
        values = view.values(self._column, rows)[:, None]
        own = {"covariate": self._covariate.draw(view.x(rows), values, rng, memory)}
        return own | {one.option: one.fit(view, rng, memory) for one in self._factors}

    def fill(self, view: View, parameters: Parameters, rng: np.random.Generator) -> Fill:
        rows, theta = view.recipients, parameters["covariate"]
        if self._column.is_categorical:
            order = self._column.by_frequency
            candidates = np.tile(order.astype(float)[:, None], len(rows))
            weights = softmax_probabilities(view.x(rows) @ theta.T) + 1e-300
            log_weights = np.log(weights)
            if view.allowed is not None:
                log_weights[~view.allowed[:, order]] = -1e300
        else:
            candidates = self._candidates(view, theta, rng)
            log_weights = np.zeros((len(rows), _CANDIDATES))
        for factor in self._factors:
            log_weights += factor.log_likelihoods(view, candidates, parameters[factor.option])
        chosen = draw_levels(softmax(log_weights, axis=1), rng)
        return Fill(candidates[chosen, np.arange(len(rows))])

    def review(self, view: View, parameters: Parameters, fill: Fill) -> list[str]:
        rows = view.respondents
        is_negligible = len(view.recipients) < 0.02 * len(rows)
        if self._column.is_categorical or len(rows) < 30 or is_negligible:
            return []
        values = self._scale.encode(self._column.values[rows])
        skewness = _skewness(values - view.predict(parameters["covariate"][:-1], rows))
        if abs(skewness) < 1 + 5 / np.sqrt(len(rows)):
            return []
        return [
            f"It is skewed (skewness {skewness:.1f}) but is drawn as if it were normal, which can "
            "bias the analysis. Put a more symmetric transform of it in a column of its own, and "
            "use that column in analysis=."
        ]

    def _candidates(self, view: View, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Candidates by recipients: draws from the covariate's model, and the current value."""
        rows, lower, upper = view.recipients, view.lower, view.upper
        if self._domain is not None:
            low, high = (np.full(len(rows), end) for end in self._domain)
            upper = high if upper is None else np.minimum(upper, high)
            lower = np.minimum(low if lower is None else np.maximum(lower, low), upper)
        mean, current = view.predict(theta[:-1], rows), view.values(self._column, rows)
        fits = ~np.isnan(current)
        if lower is not None and upper is not None:
            fits = (lower <= current) & (current <= upper)
            view = dataclasses.replace(
                view, lower=np.tile(lower, _CANDIDATES), upper=np.tile(upper, _CANDIDATES)
            )
        drawn = normal_draws(view, self._scale, np.tile(mean, _CANDIDATES), theta[-1], rng)
        candidates = drawn.reshape(_CANDIDATES, -1)
        if self._is_whole:
            whole = candidates.round()
            inside = True if lower is None else (lower <= whole) & (whole <= upper)
            candidates = np.where(inside, whole, candidates)
        candidates[0, fits] = current[fits]
        return candidates

    def _range_of_terms(self) -> tuple[float, float] | None:
        """On a side where a term such as log(x) ends, draws stay within the observed range."""
        observed, margin = self._column.observed, 0.499 * self._is_whole
        far = self._scale.decode(np.array([-10.0, 10.0]))
        low, high = map(self._has_terms, far.round() if self._is_whole else far)
        # Rounding could reach 0, which has no log.
        low &= not (self._is_whole and self._scale.transform)
        if low and high:
            return None
        return (
            -np.inf if low else observed.min() - margin,
            np.inf if high else observed.max() + margin,
        )

    def _has_terms(self, value: float) -> bool:
        def values_at(column: Column, rows: np.ndarray) -> np.ndarray:
            return np.full(len(rows), value) if column is self._column else column.values[rows]

        try:
            self._changing.raw(values_at, self._column.missing_rows)
        except BayesImputeError:
            return False
        return True


def _transform_of(column: Column) -> Transform:
    """The log, for a positive column that it makes much less skewed."""
    if column.is_categorical or column.observed.min() <= 0:
        return None
    skewness = _skewness(column.observed)
    return "log" if skewness > max(0.7, 2 * abs(_skewness(np.log(column.observed)))) else None


def _skewness(values: np.ndarray) -> float:
    return float(np.mean(((values - values.mean()) / (values.std() or 1.0)) ** 3))
