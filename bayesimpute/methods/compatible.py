"""A covariate drawn from its conditional under the analysis model (Bartlett and others 2015).

That conditional is ``p(x | others) p(y | x, others)``. Both factors are fitted to the completed
rows, since whether x is missing may depend on y.
"""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from scipy.special import log_expit, softmax

from ..kernels.categorical import Softmax, draw_levels, softmax_probabilities
from ..kernels.hamiltonian import Hamiltonian
from ..kernels.linear import LinearPosterior, Moments
from ..models.units import Units
from ..tables.columns import Column
from ..tables.terms import Terms
from .base import Fill, Method, Parameters, Sampler, Task, options
from .linear import normal_draws
from .logit import precision
from .outcome import Outcome
from .prior import linear_prior, logit_prior
from .view import View

# Choosing among fresh candidates and the current value is an exact Markov step for any number of
# them (Tjelmeland 2004). With this many it seldom keeps the current value.
_CANDIDATES = 30


@options
class Compatible(Method):
    outcome: Hashable

    def reads(self) -> Sequence[Hashable]:
        return (self.outcome,)

    def prepare(self, task: Task) -> Sampler:
        return _CompatibleSampler(task, task.reads[self.outcome])


class _Regression:
    """A linear or logit model of one column, fitted to whichever rows it is given."""

    def __init__(self, column: Column, terms: Terms, option: str, task: Task) -> None:
        self.column, self.terms, self._option = column, terms, option
        self.scale = Outcome.of(column)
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
            return log_expit(np.where(y == self.column.by_frequency[1], eta, -eta))
        return -(((self.scale.encode(y) - eta) / theta[-1]) ** 2) / 2


class _CompatibleSampler(Sampler):
    def __init__(self, task: Task, outcome: Column) -> None:
        self._column = task.column
        self._covariate = _Regression(task.column, task.terms, "predictors", task)
        self._analysis = _Regression(outcome, task.term_sets["analysis"], "analysis", task)
        kind = "logit" if task.column.is_categorical else "normal"
        self.model = f"{kind} regression, weighted by the analysis model of {outcome.name!r}"

    def fit(self, view: View, rng: np.random.Generator, memory: dict[str, Any]) -> Parameters:
        rows = np.union1d(view.respondents, view.recipients)
        every = np.flatnonzero(~np.isnan(view.values(self._analysis.column)))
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
            mean = view.predict(theta[:-1], rows)
            scale, sd = self._covariate.scale, theta[-1]
            candidates = np.array(
                [normal_draws(view, scale, mean, sd, rng) for _ in range(_CANDIDATES)]
            )
            current = view.values(self._column, rows)
            fits = ~np.isnan(current)
            if view.lower is not None:
                fits = (view.lower <= current) & (current <= view.upper)
            candidates[0, fits] = current[fits]
            log_weights = np.zeros((len(rows), _CANDIDATES))
        log_weights += self._log_likelihoods(view, candidates, parameters["analysis"])
        chosen = draw_levels(softmax(log_weights, axis=1), rng)
        return Fill(candidates[chosen, np.arange(len(rows))])

    def _log_likelihoods(self, view: View, candidates: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """Recipients by candidates. Only the terms made from this column are worked out anew."""
        rows, terms = view.recipients, self._analysis.terms
        beta = np.ravel(theta)[: len(terms)]
        changing = Terms(tuple(b for b in terms.blocks if self._column in b.sources))
        is_changing = np.repeat(
            [False, *(block in changing.blocks for block in terms.blocks)],
            [1, *(len(block.names) for block in terms.blocks)],
        )
        fixed = view.predict(np.where(is_changing, 0.0, beta), rows, "analysis")
        values = {column: view.values(column, rows) for column in changing.sources}
        y, result = view.values(self._analysis.column, rows), []
        for candidate in candidates:
            values[self._column] = candidate
            x = changing.encode(lambda column, _: values[column], rows)[:, 1:]
            result.append(self._analysis.log_likelihood(y, fixed + x @ beta[is_changing], theta))
        return np.nan_to_num(np.transpose(result), nan=0.0)
