"""Logit models for two levels, unordered levels and ordered levels."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from .units import Units


def logistic_regression(
    x: np.ndarray, y: np.ndarray, mean: np.ndarray, root: np.ndarray, units: Units
) -> pm.Model:
    """``P(y = 1) = expit(x beta)``."""
    with pm.Model(coords={"term": units.terms}) as model:
        x, y = pm.Data("x", x), pm.Data("y_observed", y)
        beta = pm.MvNormal("beta_std", mean, chol=root, dims="term")
        pm.Bernoulli("y", logit_p=x @ beta, observed=y, shape=y.shape)
        pm.Deterministic("beta", units.beta(beta), dims="term")
    return model


def multinomial_regression(
    x: np.ndarray,
    y: np.ndarray,
    root: np.ndarray,
    units: Units,
    levels: Sequence[str],
    contrasts: np.ndarray,
) -> pm.Model:
    """``P(y = k)`` in proportion to ``exp(x beta[k])``, where code 0 has no coefficients.

    `contrasts` restates the coefficients for `levels`, against the data's own first level.
    """
    with pm.Model(coords={"term": units.terms, "level": levels}) as model:
        x, y = pm.Data("x", x), pm.Data("y_observed", y)
        beta = pm.MvNormal(
            "beta_std", np.zeros(len(root)), chol=root, shape=(len(levels), len(root))
        )
        logits = pt.concatenate([pt.zeros((x.shape[0], 1)), x @ beta.T], axis=1)
        pm.Categorical("y", logit_p=logits, observed=y, shape=y.shape)
        pm.Deterministic("beta", units.beta(pt.dot(contrasts, beta)), dims=("level", "term"))
    return model


def ordinal_regression(
    x: np.ndarray,
    y: np.ndarray,
    mean: np.ndarray,
    root: np.ndarray,
    cutpoint_sd: float,
    units: Units,
    cuts: Sequence[str],
) -> pm.Model:
    """``P(y <= k) = expit(cutpoints[k] - x beta)``. The cutpoints stand in for an intercept."""
    with pm.Model(coords={"term": units.terms[1:], "cut": cuts}) as model:
        x, y = pm.Data("x", x), pm.Data("y_observed", y)
        cutpoints = pm.Normal(
            "cutpoints_std",
            0,
            cutpoint_sd,
            dims="cut",
            transform=pm.distributions.transforms.ordered,
            initval=np.linspace(-1, 1, len(cuts)),
        )
        beta = pm.MvNormal("beta_std", mean, chol=root, dims="term") if len(mean) else pt.zeros(0)
        pm.OrderedLogistic("y", x @ beta, cutpoints, observed=y, shape=y.shape, compute_p=False)
        in_units = beta @ units.matrix[:, 1:].T
        pm.Deterministic("beta", in_units[1:], dims="term")
        pm.Deterministic("cutpoints", cutpoints - in_units[0], dims="cut")
    return model
