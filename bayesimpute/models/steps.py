"""PyMC step methods that draw from known conditionals, by the same kernels as the chains."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep

from ..kernels.linear import LinearPosterior, LinearPrior, Moments

Position = dict[str, np.ndarray]


class ConditionalStep(BlockedStep):
    """A Gibbs step. It keeps nothing between calls, so nothing can leak from chain to chain.

    A subclass gives `draw`, which reads the point and returns new values for its own variables.
    Both are keyed by value variable, on the transformed scale.
    """

    needs_no_graph = True

    def __new__(cls, model: pm.Model, *_: Any, **__: Any) -> "ConditionalStep":
        return super().__new__(cls, model=model)

    def __init__(self, model: pm.Model, names: Sequence[str]) -> None:
        self.vars = [model.rvs_to_values[model[name]] for name in names]

    def draw(self, point: Position) -> Mapping[str, Any]:
        raise NotImplementedError

    def step(self, point: Position) -> tuple[Position, list[dict[str, Any]]]:
        drawn = self.draw(point)
        # PyMC reads the point by position, so its keys must keep their order.
        return {name: np.asarray(drawn.get(name, old)) for name, old in point.items()}, []


class PosteriorStep(ConditionalStep):
    """The P-step: coefficients and variance, from the respondents and any current imputations."""

    def __init__(
        self,
        model: pm.Model,
        respondents: Moments,
        prior: LinearPrior,
        x_missing: np.ndarray | None = None,
    ) -> None:
        super().__init__(model, ["beta_std", "variance_std"])
        self._respondents, self._prior, self._x_missing = respondents, prior, x_missing
        self._fixed = LinearPosterior(respondents, prior)

    def draw(self, point: Position) -> Mapping[str, Any]:
        posterior = self._fixed
        if self._x_missing is not None:
            imputed = Moments.of(self._x_missing, point["y_missing"])
            posterior = LinearPosterior(self._respondents.plus(imputed), self._prior)
        beta, _, sigma = posterior.draw(self.rng)
        return {"beta_std": beta, "variance_std_log__": 2 * np.log(sigma)}


class ImputationStep(ConditionalStep):
    """The I-step: the missing outcomes, by ``impute(beta, sigma, rng)``."""

    def __init__(
        self,
        model: pm.Model,
        impute: Callable[[np.ndarray, float, np.random.Generator], np.ndarray],
    ) -> None:
        super().__init__(model, ["y_missing"])
        self._impute = impute

    def draw(self, point: Position) -> Mapping[str, Any]:
        sigma = float(np.exp(point["variance_std_log__"] / 2))
        return {"y_missing": self._impute(point["beta_std"], sigma, self.rng)}
