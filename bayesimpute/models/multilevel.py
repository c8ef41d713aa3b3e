"""Regression with random intercepts and slopes, and its Gibbs step."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..kernels.linear import LinearPrior
from ..kernels.multilevel import Clustered, LinearGibbs, LogitGibbs, State
from .normal import regression_parameters
from .steps import ConditionalStep, Position
from .units import Units


def multilevel_normal(
    data: Clustered, prior: LinearPrior, spread: float, units: Units, effect_units: Units
) -> pm.Model:
    """``y ~ N(x beta + z u[cluster], sigma^2)``."""
    with pm.Model(coords={"term": units.terms, "effect": effect_units.terms}) as model:
        x, y = pm.Data("x", data.x), pm.Data("y_observed", data.y)
        beta, sigma = regression_parameters(prior, units)
        mean = x @ beta + _cluster_part(x, data, spread, effect_units)
        pm.Normal("y", mean, sigma, observed=y, shape=y.shape)
    return model


def multilevel_logistic(
    data: Clustered, prior: LinearPrior, spread: float, units: Units, effect_units: Units
) -> pm.Model:
    """``P(y = 1) = expit(x beta + z u[cluster])``."""
    with pm.Model(coords={"term": units.terms, "effect": effect_units.terms}) as model:
        x, y = pm.Data("x", data.x), pm.Data("y_observed", data.y)
        beta = pm.MvNormal("beta_std", prior.mean, chol=prior.root, dims="term")
        logit = x @ beta + _cluster_part(x, data, spread, effect_units)
        pm.Bernoulli("y", logit_p=logit, observed=y, shape=y.shape)
        pm.Deterministic("beta", units.beta(beta), dims="term")
    return model


def _cluster_part(x: Any, data: Clustered, spread: float, units: Units) -> Any:
    """``z u[cluster]`` with ``u ~ N(0, root root')``; ``tau`` is u's sd in the data's units."""
    size = len(data.random)
    root = pt.eye(size) * pm.HalfNormal("root_diagonal", spread, dims="effect")
    if size > 1:
        below = pm.Normal("root_below", 0, spread, shape=size * (size - 1) // 2)
        root = pt.set_subtensor(root[np.tril_indices(size, -1)], below)
    effects = pm.Normal("effects_std", shape=(data.clusters, size)) @ root.T
    pm.Deterministic("tau", pt.sqrt(pt.sum(pt.dot(units.matrix, root) ** 2, axis=1)), dims="effect")
    return pt.sum(x[:, data.random] * effects[pm.Data("cluster", data.cluster)], axis=1)


class MultilevelStep(ConditionalStep):
    """Every variable of either program, by the kernel that the chains use."""

    def __init__(self, model: pm.Model, gibbs: LinearGibbs | LogitGibbs) -> None:
        super().__init__(model, [variable.name for variable in model.free_RVs])
        self._gibbs = gibbs

    def draw(self, point: Position) -> Mapping[str, Any]:
        values = {
            name.removesuffix("_log__"): np.exp(value) if name.endswith("_log__") else value
            for name, value in point.items()
        }
        drawn = self._gibbs.advance(State.of(values), self.rng, moves=2).by_name()
        logs = {f"{name}_log__": np.log(drawn[name]) for name in ("root_diagonal", "variance_std")}
        return drawn | logs
