"""Models of an analysis's outcome, whose likelihood weights the candidates for a covariate."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln, log_expit, log_softmax

from ...kernels.categorical import Cumulative, Softmax
from ...kernels.counts import LEAST_ALPHA, CountLikelihood, count_kernel
from ...kernels.hamiltonian import Hamiltonian
from ...kernels.hazards import PartialLikelihood, RiskSets
from ...kernels.linear import LinearPosterior, Moments
from ...kernels.newton import Likelihood, maximise
from ...models.units import Units
from ...tables.columns import Column, ValuesAt, observed_at
from ...tables.terms import Terms
from ..base import Task
from ..outcome import Outcome, Transform
from .logit import precision
from .prior import LOGIT_INTERCEPT_SD, LOGIT_SD, linear_prior, logit_prior

_LARGEST_COUNT = 100_000


def outcome_values(outcome: Terms, values_at: ValuesAt, rows: np.ndarray) -> np.ndarray:
    """A column for each block: the outcome, or any entry time, the time and the event."""
    return np.column_stack([block.raw(values_at, rows)[:, -1] for block in outcome.blocks])


class OutcomeModel:
    """`x` holds the encoded terms, the intercept first, and `y` is from `outcome_values`."""

    def draw(
        self, x: np.ndarray, y: np.ndarray, rng: np.random.Generator, memory: dict[Any, Any]
    ) -> Any:
        raise NotImplementedError

    def coefficients(self, theta: Any) -> np.ndarray:
        """A row for each equation."""
        return theta[None, :-1]

    def log_likelihood(self, y: np.ndarray, eta: np.ndarray, theta: Any) -> np.ndarray:
        """Up to a constant. `eta` is candidates by rows by equations."""
        raise NotImplementedError


def _own_task(column: Column, terms: Terms, task: Task) -> tuple[Task, Units]:
    own = Task((column,), {"predictors": terms}, {}, task.m, None, task.notes, task.doubts)
    return own, Units.of(terms.names, terms.to_data_units)


class LinearOutcome(OutcomeModel):
    """The parameters are the coefficients, then sigma."""

    def __init__(
        self, column: Column, terms: Terms, task: Task, transform: Transform = None
    ) -> None:
        self.scale = Outcome.of(column, transform)
        self._prior = linear_prior(None, *_own_task(column, terms, task), self.scale)

    def draw(
        self, x: np.ndarray, y: np.ndarray, rng: np.random.Generator, memory: dict[Any, Any]
    ) -> np.ndarray:
        moments = Moments.of(x, self.scale.encode(y[:, 0]))
        beta, _, sigma = LinearPosterior(moments, self._prior).draw(rng)
        return np.append(beta, sigma)

    def log_likelihood(self, y: np.ndarray, eta: np.ndarray, theta: Any) -> np.ndarray:
        return -(((self.scale.encode(y[:, 0]) - eta[..., 0]) / theta[-1]) ** 2) / 2


class LogitOutcome(OutcomeModel):
    """An equation for each level but the commonest."""

    def __init__(self, column: Column, terms: Terms, task: Task) -> None:
        self._column = column
        self._mean, root = logit_prior(None, *_own_task(column, terms, task))
        self._precision = precision(root)

    def draw(
        self, x: np.ndarray, y: np.ndarray, rng: np.random.Generator, memory: dict[Any, Any]
    ) -> np.ndarray:
        ranks, levels = self._column.frequency_rank(y[:, 0]), len(self._column.levels)
        target = Softmax(x, ranks, levels, self._mean, self._precision)
        return self._visit(target, rng, memory).reshape(levels - 1, -1)

    def _visit(self, target: Any, rng: np.random.Generator, memory: dict[Any, Any]) -> np.ndarray:
        if self not in memory:
            memory[self] = Hamiltonian(target, rng)
        return memory[self].visit(target, rng)

    def coefficients(self, theta: Any) -> np.ndarray:
        return theta

    def log_likelihood(self, y: np.ndarray, eta: np.ndarray, theta: Any) -> np.ndarray:
        ranks = self._column.frequency_rank(y[:, 0])
        if eta.shape[2] == 1:
            return log_expit(np.where(ranks == 1, eta[..., 0], -eta[..., 0]))
        return log_softmax(np.insert(eta, 0, 0.0, axis=2), axis=2)[:, np.arange(len(y)), ranks]


class _OrderedOutcome(LogitOutcome):
    def draw(
        self, x: np.ndarray, y: np.ndarray, rng: np.random.Generator, memory: dict[Any, Any]
    ) -> Any:
        prior = self._mean[1:], self._precision[1:, 1:], LOGIT_INTERCEPT_SD
        slopes, codes = np.asfortranarray(x[:, 1:]), y[:, 0].astype(np.intp)
        target = Cumulative(slopes, codes, len(self._column.levels), *prior)
        beta, cutpoints = target.split(self._visit(target, rng, memory))
        return {"beta": np.append(0.0, beta), "cutpoints": cutpoints}

    def coefficients(self, theta: Any) -> np.ndarray:
        return theta["beta"][None]

    def log_likelihood(self, y: np.ndarray, eta: np.ndarray, theta: Any) -> np.ndarray:
        edges, codes = np.r_[-np.inf, theta["cutpoints"], np.inf], y[:, 0].astype(np.intp)
        return log_expit(edges[codes + 1] - eta[..., 0]) + log_expit(eta[..., 0] - edges[codes])


class _ByNewton(OutcomeModel):
    def _near_the_mode(
        self,
        likelihood: Likelihood,
        precisions: np.ndarray,
        rng: np.random.Generator,
        memory: dict[Any, Any],
    ) -> np.ndarray:
        """A draw from the posterior's normal approximation, as Bartlett and others (2015) take."""
        found = maximise(likelihood, memory.get(self), precisions, tolerance=1e-2)
        memory[self] = found.theta
        spreads, axes = np.linalg.eigh(found.covariance)
        noise = rng.standard_normal(len(spreads)) @ axes
        return found.theta + axes @ (np.sqrt(spreads.clip(0)) * noise)


def _count_precisions(width: int) -> np.ndarray:
    return np.r_[1e-4, np.full(width - 1, LOGIT_SD**-2), 1e-4]


class _CountOutcome(_ByNewton):
    """Negative binomial: the coefficients, then the dispersion. It takes in the Poisson model."""

    def draw(
        self, x: np.ndarray, y: np.ndarray, rng: np.random.Generator, memory: dict[Any, Any]
    ) -> np.ndarray:
        # A method of the user's choice may impute any number for a count.
        likelihood = CountLikelihood(x, y[:, 0].clip(0).round(), np.ones(len(y)))
        theta = self._near_the_mode(likelihood, _count_precisions(x.shape[1]), rng, memory)
        return likelihood.allowed(theta)

    def log_likelihood(self, y: np.ndarray, eta: np.ndarray, theta: Any) -> np.ndarray:
        return count_kernel(y[:, 0].clip(0), eta[..., 0], max(theta[-1], LEAST_ALPHA))


class _SurvivalOutcome(_ByNewton):
    """Cox's model. Given beta, the baseline hazard's jumps are independent gamma variables."""

    def draw(
        self, x: np.ndarray, y: np.ndarray, rng: np.random.Generator, memory: dict[Any, Any]
    ) -> Any:
        risk, x = risk_sets(y), x[:, 1:]
        likelihood = PartialLikelihood(x, risk, np.ones(len(y)))
        beta = self._near_the_mode(likelihood, np.full(x.shape[1], LOGIT_SD**-2), rng, memory)
        jumps = rng.gamma(risk.counts) / risk.at_risk(np.exp(x @ beta)[:, None])[:, 0]
        hazard = np.append(0.0, np.cumsum(jumps))
        return {"beta": np.append(0.0, beta), "times": risk.times, "hazard": hazard}

    def coefficients(self, theta: Any) -> np.ndarray:
        return theta["beta"][None]

    def log_likelihood(self, y: np.ndarray, eta: np.ndarray, theta: Any) -> np.ndarray:
        reached = theta["hazard"][np.searchsorted(theta["times"], y[:, :-1], "right")]
        exposure = reached[:, -1] - (reached[:, 0] if y.shape[1] == 3 else 0)
        return y[:, -1] * eta[..., 0] - exposure.clip(0) * np.exp(np.minimum(eta[..., 0], 500))


def risk_sets(y: np.ndarray) -> RiskSets:
    # An imputed time may fall before its entry. Its event must still be in its own risk set.
    entry = np.minimum(y[:, 0], np.nextafter(y[:, 1], -np.inf)) if y.shape[1] == 3 else None
    return RiskSets(y[:, -2], y[:, -1], entry)


def observed_outcome(outcome: Terms) -> np.ndarray:
    return outcome_values(outcome, observed_at, np.arange(outcome.sources[0].learning_rows))


def is_count(y: np.ndarray, terms: Terms) -> bool:
    """Whether a negative binomial regression fits the complete rows better than a normal one."""
    seen = y[~np.isnan(y)]
    if (seen % 1).any() or seen.min() < 0 or seen.max() > _LARGEST_COUNT:
        return False
    rows = np.flatnonzero(~np.isnan(y + terms.raw(observed_at, np.arange(len(y))).sum(axis=1)))
    if len(rows) < len(terms) + 20 or (seen.min() > 0 and seen.std() < 0.4 * seen.mean()):
        return False
    x, y = terms.encode(observed_at, rows), y[rows]
    likelihood = CountLikelihood(x, y, np.ones(len(y)))
    counts = maximise(likelihood, None, _count_precisions(len(terms)), tolerance=1e-2).slope.value
    variance = np.mean((y - x @ np.linalg.lstsq(x, y, rcond=None)[0]) ** 2)
    normal = -len(y) / 2 * (np.log(2 * np.pi * max(variance, 1e-300)) + 1)
    return bool(counts - gammaln(y + 1).sum() > normal)


def outcome_model(family: str, outcome: Terms, terms: Terms, task: Task) -> OutcomeModel:
    """`family` is "Cox", "negative binomial", "linear", "logit" or "ordinal"."""
    if family in ("Cox", "negative binomial"):
        return _SurvivalOutcome() if family == "Cox" else _CountOutcome()
    source, name = outcome.sources[0], outcome.blocks[0].label
    if len(outcome.sources) > 1 or name != source.name:
        source = _as_column(name, outcome, family)
    kinds = {"linear": LinearOutcome, "logit": LogitOutcome, "ordinal": _OrderedOutcome}
    return kinds[family](source, terms, task)


def _as_column(name: Hashable, outcome: Terms, family: str) -> Column:
    source = outcome.sources[0]
    values = pd.Series(outcome_values(outcome, observed_at, np.arange(len(source.values)))[:, 0])
    return Column.of(
        name, values, "binary" if family == "logit" else "numeric", source.learning_rows
    )
