"""A covariate drawn from its conditional under the analysis model (Bartlett and others 2015).

That conditional is ``p(x | others) p(y | x, others)``. Both factors are fitted to the completed
rows, since whether x is missing may depend on y.
"""

import dataclasses
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from scipy.special import log_expit, softmax

from ..._errors import BayesImputeError
from ...kernels.categorical import Softmax, draw_levels, softmax_probabilities
from ...kernels.hamiltonian import Hamiltonian
from ...kernels.linear import LinearPosterior, Moments
from ...models.units import Units
from ...tables.columns import Column
from ...tables.terms import Terms
from ..base import Fill, Method, Parameters, Sampler, Task, options
from ..outcome import Outcome, Transform
from ..view import View
from .linear import normal_draws
from .logit import precision
from .prior import linear_prior, logit_prior

# Choosing among fresh candidates and the current value is an exact Markov step for any number of
# them (Tjelmeland 2004). With this many it seldom keeps the current value.
_CANDIDATES = 30
_MOST_TRIAL_ROWS = 100_000


@options
class Compatible(Method):
    reads_itself = True

    outcome: Hashable

    def reads(self) -> Sequence[Hashable]:
        return (self.outcome,)

    def prepare(self, task: Task) -> Sampler:
        return _CovariateSampler(task, task.reads[self.outcome])


class _Regression:
    """A linear or logit model of one column, fitted to whichever rows it is given."""

    def __init__(
        self, column: Column, terms: Terms, option: str, task: Task, transform: Transform = None
    ) -> None:
        self.column, self.terms, self._option = column, terms, option
        self.scale = Outcome.of(column, transform)
        own = Task((column,), {"predictors": terms}, {}, task.m, None, task.notes, task.doubts)
        units = Units.of(terms.names, terms.to_data_units)
        if column.is_categorical:
            self._mean, root = logit_prior(None, own, units)
            self._precision = precision(root)
        else:
            self._prior = linear_prior(None, own, units)

    def fit(
        self, view: View, rows: np.ndarray, rng: np.random.Generator, memory: dict[str, Any]
    ) -> np.ndarray:
        """Coefficients; for a linear model, followed by sigma."""
        x, y = view.x(rows, self._option), view.values(self.column, rows)
        if not self.column.is_categorical:
            beta, _, sigma = LinearPosterior(Moments.of(x, self.scale.encode(y)), self._prior).draw(
                rng
            )
            return np.append(beta, sigma)
        ranks, levels = self.column.frequency_rank(y), len(self.column.levels)
        target = Softmax(x, ranks, levels, self._mean, self._precision)
        if self._option not in memory:
            memory[self._option] = Hamiltonian(target, rng)
        return memory[self._option].visit(target, rng).reshape(levels - 1, -1)

    def log_likelihood(self, y: np.ndarray, eta: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """Of a numeric or two-level column, up to a constant."""
        if self.column.is_categorical:
            return log_expit(np.where(y == self.column.by_frequency[1], eta, -eta) + 0 * y)
        return -(((self.scale.encode(y) - eta) / theta[-1]) ** 2) / 2


class _CovariateSampler(Sampler):
    def __init__(self, task: Task, outcome: Column) -> None:
        self._column = task.column
        transform = _transform_of(task.column)
        self._covariate = _Regression(task.column, task.terms, "predictors", task, transform)
        self._analysis = _Regression(outcome, task.term_sets["analysis"], "analysis", task)
        blocks = self._analysis.terms.blocks
        self._changing = Terms(tuple(b for b in blocks if self._column in b.sources))
        self._is_changing = np.repeat(
            [False, *(block in self._changing.blocks for block in blocks)],
            [1, *(len(block.names) for block in blocks)],
        )
        self._is_whole = not (task.column.observed % 1).any()
        self._domain = None if task.column.is_categorical else self._range_of_terms()
        kind = "logit" if task.column.is_categorical else "normal"
        self.model = (
            f"{kind} regression{self._covariate.scale.description}, weighted by the analysis "
            f"model of {outcome.name!r}"
        )

    def fit(self, view: View, rng: np.random.Generator, memory: dict[str, Any]) -> Parameters:
        learnt = self._column.learning_rows
        rows = np.union1d(view.respondents, view.recipients[view.recipients < learnt])
        every = np.flatnonzero(~np.isnan(view.values(self._analysis.column)[:learnt]))
        return {
            "covariate": self._covariate.fit(view, rows, rng, memory),
            "analysis": self._analysis.fit(view, every, rng, memory),
        }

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
        log_weights += self._log_likelihoods(view, candidates, parameters["analysis"])
        chosen = draw_levels(softmax(log_weights, axis=1), rng)
        return Fill(candidates[chosen, np.arange(len(rows))])

    def review(self, view: View, parameters: Parameters, fill: Fill) -> list[str]:
        rows = view.respondents
        if self._column.is_categorical or len(rows) < 30:
            return []
        values = self._covariate.scale.encode(self._column.values[rows])
        skewness = _skewness(values - view.predict(parameters["covariate"][:-1], rows))
        if abs(skewness) < 1 + 5 / np.sqrt(len(rows)):
            return []
        return [
            f"it is skewed ({skewness:.1f}) but drawn as if normal, which can bias the analysis. "
            "Put a more symmetric transform in a column of its own, and use that in analysis=."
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
        drawn = normal_draws(
            view, self._covariate.scale, np.tile(mean, _CANDIDATES), theta[-1], rng
        )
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
        far = self._covariate.scale.decode(np.array([-10.0, 10.0]))
        low, high = map(self._has_terms, far.round() if self._is_whole else far)
        # Rounding could reach 0, which has no log.
        low &= not (self._is_whole and self._covariate.scale.transform)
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

    def _log_likelihoods(self, view: View, candidates: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """Recipients by candidates. Only the terms made from this column are worked out anew."""
        rows, beta = view.recipients, np.ravel(theta)[: len(self._is_changing)]
        fixed = view.predict(np.where(self._is_changing, 0.0, beta), rows, "analysis")
        pieces = min(-(-candidates.size // _MOST_TRIAL_ROWS), len(candidates))
        parts = [
            self._changing_part(view, part, beta) for part in np.array_split(candidates, pieces)
        ]
        y = view.values(self._analysis.column, rows)
        return np.nan_to_num(
            self._analysis.log_likelihood(y, fixed + np.vstack(parts), theta).T, nan=0.0
        )

    def _changing_part(self, view: View, candidates: np.ndarray, beta: np.ndarray) -> np.ndarray:
        rows, copies = view.recipients, len(candidates)

        def values_at(column: Column, asked: np.ndarray) -> np.ndarray:
            if column is self._column and len(asked) == candidates.size:
                return candidates.ravel()
            return view.values(column, asked)

        x = self._changing.encode(values_at, np.tile(rows, copies))[:, 1:]
        return (x @ beta[self._is_changing]).reshape(candidates.shape)


def _transform_of(column: Column) -> Transform:
    """The log, for a positive column that it makes much less skewed."""
    if column.is_categorical or column.observed.min() <= 0:
        return None
    skewness = _skewness(column.observed)
    return "log" if skewness > max(0.7, 2 * abs(_skewness(np.log(column.observed)))) else None


def _skewness(values: np.ndarray) -> float:
    return float(np.mean(((values - values.mean()) / (values.std() or 1.0)) ** 3))
