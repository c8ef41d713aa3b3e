"""Selection models, with the missing outcomes integrated out (Little 1982, 4)."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..kernels.selection import (
    LOGISTIC_SD,
    ORTHANT_NODES,
    ORTHANT_WEIGHTS,
    SMALLEST_ORTHANT,
    Family,
    SelectionData,
    SelectionPrior,
)
from .normal import regression_parameters
from .selection_units import SelectionUnits


def selection(
    family: Family, data: SelectionData, prior: SelectionPrior, units: SelectionUnits
) -> pm.Model:
    """An outcome ``x beta + sigma e``, seen when ``z gamma + u > 0``; ``corr(e, u) = rho``."""
    coords = {"term": units.outcome.terms, "response_term": units.response.terms}
    with pm.Model(coords=coords) as model:
        x, z, y, x_missing, z_missing = (pm.Data(k, v) for k, v in data._asdict().items())
        if family.binary:
            beta = pm.MvNormal("beta_std", prior.outcome.mean, chol=prior.outcome.root, dims="term")
            sigma = 1.0
            pm.Deterministic("beta", units.outcome.beta(beta), dims="term")
        else:
            beta, sigma = regression_parameters(prior.outcome, units.outcome)
        gamma = pm.Normal("gamma_std", 0, prior.gamma_sd, dims="response_term")
        if prior.rho is None:
            rho = 2 * pm.Beta("rho_unit", *prior.rho_shapes) - 1
        else:
            rho = pm.Data("rho_fixed", np.array(prior.rho))

        if family.binary:
            _bivariate_probit(y, x @ beta, z @ gamma, z_missing @ gamma, rho)
        elif family.is_heckman:
            _probit_normal(y, x @ beta, z @ gamma, z_missing @ gamma, sigma, rho)
        else:
            seen, unseen = (x @ beta, z @ gamma), (x_missing @ beta, z_missing @ gamma)
            _by_quadrature(family, y, seen, unseen, sigma, rho)

        for name, (dims, value) in units.of_response(gamma, sigma, rho).items():
            pm.Deterministic(name, value, dims=dims or None)
    return model


def _probit_normal(y: Any, mu: Any, eta: Any, eta_missing: Any, sigma: Any, rho: Any) -> None:
    """Heckman's model; Little's Examples 4.1 and 4.2."""
    pm.Normal("y", mu, sigma, observed=y, shape=y.shape)
    pm.Potential("responded", _log_ndtr((eta + rho * (y - mu) / sigma) / pt.sqrt(1 - rho**2)))
    pm.Potential("refused", _log_ndtr(-eta_missing))


def _bivariate_probit(y: Any, mu: Any, eta: Any, eta_missing: Any, rho: Any) -> None:
    sign = 2 * y - 1
    both = _orthant(sign * mu, eta, sign * rho)
    pm.Potential("responded", pt.log(pt.maximum(both, SMALLEST_ORTHANT)))
    pm.Potential("refused", _log_ndtr(-eta_missing))


def _by_quadrature(
    family: Family, y: Any, seen: tuple[Any, Any], unseen: tuple[Any, Any], sigma: Any, rho: Any
) -> None:
    """Student's t errors, or a logistic response in y itself, leave no closed form."""

    def log_chance(sign: int, outcome: Any, mu: Any, eta: Any) -> Any:
        pull = LOGISTIC_SD * outcome if family.logit else outcome - mu
        index = sign * (eta + rho * pull / sigma) / pt.sqrt(1 - rho**2)
        return -pt.softplus(-index) if family.logit else _log_ndtr(index)

    if family.df is None:
        pm.Normal("y", seen[0], sigma, observed=y, shape=y.shape)
    else:
        width = sigma * np.sqrt(1 - 2 / family.df)
        pm.StudentT("y", nu=family.df, mu=seen[0], sigma=width, observed=y, shape=y.shape)
    pm.Potential("responded", log_chance(1, y, *seen))
    (errors, log_weights), (mu, eta) = family.nodes, (index[:, None] for index in unseen)
    refused = log_chance(-1, mu + sigma * errors, mu, eta)
    pm.Potential("refused", pt.logsumexp(refused + log_weights, axis=1))


def _log_ndtr(x: Any) -> Any:
    """Both branches are finite for every x, and so is the gradient."""
    half = pt.switch(x < 0, -x, x) / np.sqrt(2)
    log_tail = pt.log(pt.erfcx(half) / 2) - half**2
    return pt.switch(x < 0, log_tail, pt.log1p(-pt.exp(log_tail)))


def _orthant(a: Any, b: Any, rho: Any) -> Any:
    angle = pt.arcsin(rho)[:, None] / 2
    sine = pt.sin(angle * (ORTHANT_NODES + 1))
    exponent = (2 * (a * b)[:, None] * sine - (a**2 + b**2)[:, None]) / (2 * (1 - sine**2))
    independent = pt.erfc(-a / np.sqrt(2)) * pt.erfc(-b / np.sqrt(2)) / 4
    return independent + pt.sum(angle * pt.exp(exponent) * ORTHANT_WEIGHTS, axis=1) / (2 * np.pi)
