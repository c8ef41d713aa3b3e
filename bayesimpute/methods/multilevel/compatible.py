"""A covariate drawn from its conditional under a mixed model of the outcome.

That conditional is ``p(x | others, cluster) p(y | x, others, cluster)``. Both factors have random
effects, and both are fitted to the completed rows, since whether x is missing may depend on y.
"""

import dataclasses
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from scipy.special import softmax

from ...kernels.categorical import draw_levels
from ...kernels.multilevel import Clustered, State, total_effects
from ...tables.columns import Column
from ...tables.terms import Terms
from ..base import Fill, Method, Parameters, Sampler, Task, options
from ..outcome import Transform
from ..regression.clusters import described, nested, places
from ..regression.linear import AdjustableMethod, normal_draws
from ..view import View
from .levels import MixedLevels
from .numbers import MixedNumbers
from .occasions import Occasions
from .sampler import MOVES, WARM_UP
from .terms import MixedTerms

# Choosing among fresh candidates and the current value is a Markov step for any number of them.
_CANDIDATES = 30


@options
class MultilevelCompatible(Method):
    """Its term sets are "predictors", and for the outcome's model "analysis" and "slopes"."""

    reads_itself = models_clusters = True

    outcome: Hashable
    group: Sequence[Hashable]
    time: Hashable = None
    #: Of the outcome.
    transform: Transform = None

    def units(self) -> Sequence[Hashable]:
        return self.group

    def reads(self) -> Sequence[Hashable]:
        return (self.outcome, *self.group, *([] if self.time is None else [self.time]))

    def prepare(self, task: Task) -> Sampler:
        return _CovariateSampler(self, task)


def _regression(terms: MixedTerms, transform: Transform) -> MixedNumbers | MixedLevels:
    method = AdjustableMethod(transform=transform)
    if terms.task.column.is_categorical:
        return MixedLevels(method, terms)
    return MixedNumbers(method, terms, None)


class _CovariateSampler(Sampler):
    def __init__(self, method: MultilevelCompatible, task: Task) -> None:
        column, outcome = task.column, task.reads[method.outcome]
        levels = nested([task.reads[name] for name in method.group], task.notes)
        occasions = None if method.time is None else Occasions(task.reads[method.time], levels[0])
        own = MixedTerms(task, levels, occasions)
        own.add_means()
        own.add_time()
        of_outcome = dataclasses.replace(task, columns=(outcome,), notes=[], memo={})
        slopes = task.term_sets["slopes"].blocks
        terms = MixedTerms(of_outcome, levels, occasions, slopes, "analysis")
        changing = [block for block in terms.plain.blocks if column in block.sources]
        # Through these terms, one row's value would move the outcomes of all its cluster.
        terms.add_means(leave_out=changing)
        terms.add_time(leave_out=changing)
        self._column, self._changing = column, Terms(tuple(changing))
        self._spots = places(terms.plain, changing)
        self._covariate = _regression(own, _transform_of(column))
        self._analysis = _regression(terms, method.transform)
        self._values = np.unique(column.observed)
        self.model = (
            f"{self._covariate.model}, weighted by the analysis model of {outcome.name!r} with "
            f"random intercepts{' and slopes' * bool(terms.slopes.blocks)} by {described(levels)}"
        )

    def fit(self, view: View, rng: np.random.Generator, memory: dict[str, Any]) -> Parameters:
        learnt, last = self._column.learning_rows, memory.get("last", memory.get("resumed", {}))
        own = np.union1d(view.respondents, view.recipients[view.recipients < learnt])
        every = np.flatnonzero(~np.isnan(view.values(self._analysis.column)[:learnt]))
        memory["last"] = {}
        for name, model, rows in (
            ("covariate", self._covariate, own),
            ("analysis", self._analysis, every),
        ):
            values = view.values(model.column, rows)
            # A row to which a rule has only now made the column apply has no value yet.
            rows, values = rows[~np.isnan(values)], values[~np.isnan(values)]
            data = model.terms.clustered(view, rows, model.encode(values))
            moves = MOVES if last else WARM_UP
            memory["last"][name] = model.advance_on(data, last.get(name), rng, moves)
        return memory["last"]

    def fill(self, view: View, parameters: Parameters, rng: np.random.Generator) -> Fill:
        candidates, log_weights = self._candidates(view, parameters["covariate"], rng)
        log_weights += self._log_likelihoods(view, candidates, parameters["analysis"], rng)
        chosen = draw_levels(softmax(log_weights, axis=1), rng)
        return Fill(candidates[np.arange(len(chosen)), chosen])

    def review(self, view: View, parameters: Parameters, fill: Fill) -> list[str]:
        model, rows = self._covariate, view.respondents
        if isinstance(model, MixedLevels) or len(rows) < 30:
            return []
        errors = model.y(rows) - model.predict(view, State.of(parameters["covariate"]), rows)
        if abs(skewness := _skewness(errors)) < 1 + 5 / np.sqrt(len(rows)):
            return []
        return [
            f"It is skewed (skewness {skewness:.1f}) but is drawn as if it were normal, which can "
            "bias the analysis. Put a more symmetric transform of it in a column of its own, and "
            "use that column in analysis=."
        ]

    def _candidates(
        self, view: View, parameters: Parameters, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Recipients by candidates, and the logs of their weights before the outcome is seen."""
        model, rows = self._covariate, view.recipients
        if isinstance(model, MixedLevels):
            states = model.states(parameters)
            logits = model.logits(model.terms.clustered(view, rows, np.empty(0)), states, rng)
            fits = True if view.allowed is None else view.allowed[:, model.order]
            log_weights = np.where(fits, np.log(model.chances(logits, states)), -1e100)
            return np.tile(model.order.astype(float), (len(rows), 1)), log_weights
        state = State.of(parameters)
        means = np.repeat(model.predict(view, state, rows, rng), _CANDIDATES)
        lower, upper = (
            None if end is None else np.repeat(end, _CANDIDATES) for end in (view.lower, view.upper)
        )
        many = dataclasses.replace(view, lower=lower, upper=upper)
        drawn = normal_draws(many, model.outcome, means, np.sqrt(state.variance), rng)
        # The nearest observed value is whole if they are, and in the domain of every term.
        nearest = self._values[np.searchsorted((self._values[1:] + self._values[:-1]) / 2, drawn)]
        current = view.values(self._column, rows)
        fits = ~np.isnan(current)
        if view.lower is not None and view.upper is not None:
            nearest = np.where((lower <= nearest) & (nearest <= upper), nearest, drawn)
            fits = (view.lower <= current) & (current <= view.upper)
        candidates = nearest.reshape(len(rows), _CANDIDATES)
        candidates[fits, 0] = current[fits]
        return candidates, np.zeros(candidates.shape)

    def _log_likelihoods(
        self, view: View, candidates: np.ndarray, parameters: Parameters, rng: np.random.Generator
    ) -> np.ndarray:
        """Recipients by candidates. Only the terms made from this column are worked out anew."""
        model, rows, terms = self._analysis, view.recipients, self._analysis.terms
        data = terms.every_cluster(terms.clustered(view, rows, np.empty(0)))
        states = [terms.extended(state, rng) for state in model.states(parameters)]
        slopes = np.stack([self._slopes(data, state) for state in states], axis=2)
        now = np.column_stack([data.predict(state) for state in states])
        answers = view.values(model.column, rows)
        has_outcome, logs = ~np.isnan(answers), np.zeros(candidates.shape)
        y = model.encode(answers[has_outcome])
        for place, trial in enumerate(candidates.T):

            def values_at(column: Column, asked: np.ndarray, trial: Any = trial) -> np.ndarray:
                if column is self._column:
                    return trial[np.searchsorted(rows, asked)]
                return view.values(column, asked)

            change = self._changing.encode(values_at, rows)[:, 1:] - data.x[:, self._spots]
            predictions = now + np.einsum("ij,ijk->ik", change, slopes)
            logs[has_outcome, place] = model.log_likelihood(y, predictions[has_outcome], states)
        return logs

    def _slopes(self, data: Clustered, state: State) -> np.ndarray:
        """Each row's own coefficients of the changing terms."""
        effects = total_effects(state.tiers, data.parents)[data.cluster]
        return state.beta[self._spots] + effects @ (data.random[:, None] == self._spots)


def _transform_of(column: Column) -> Transform:
    """The log, for a positive column that it makes much less skewed."""
    if column.is_categorical or column.observed.min() <= 0:
        return None
    logged = abs(_skewness(np.log(column.observed)))
    return "log" if _skewness(column.observed) > max(0.7, 2 * logged) else None


def _skewness(values: np.ndarray) -> float:
    return float(np.mean(((values - values.mean()) / (values.std() or 1.0)) ** 3))
