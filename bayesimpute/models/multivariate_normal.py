"""The normal regression of several incomplete columns on complete ones."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..kernels.joint.multivariate import HALF_T_DF, HALF_T_SCALE
from .joint_units import JointUnits


def multivariate_regression(
    x: np.ndarray, y: np.ndarray, coefficient_sd: float, units: JointUnits
) -> pm.Model:
    """``y ~ N(x beta, covariance)`` by rows (Little 1982, 3.5); NaN in `y` is an unknown too."""
    rows, columns = np.nonzero(np.isnan(y))
    coords = {"term": units.terms, "column": units.columns, "other_column": units.columns}
    with pm.Model(coords=coords) as model:
        beta = pm.Normal("beta_std", 0, coefficient_sd, dims=("term", "column"))
        root = precision_root(units.columns)
        completed = pt.as_tensor(np.nan_to_num(y))
        if len(rows):
            completed = completed[rows, columns].set(pm.Flat("y_missing", shape=len(rows)))
        whitened = (completed - pm.Data("x", x) @ beta) @ root
        log_det = len(y) * pt.log(pt.diag(root)).sum()
        pm.Potential("y", pm.logp(pm.Normal.dist(), whitened).sum() + log_det)

        precision = pm.Deterministic("precision_std", root @ root.T)
        covariance = units.covariance(pt.linalg.inv(precision))
        pm.Deterministic("beta", units.beta(beta), dims=("column", "term"))
        pm.Deterministic("covariance", covariance, dims=("column", "other_column"))
    return model


def precision_root(columns: Sequence[str]) -> pt.TensorVariable:
    """Huang and Wand's prior: given a scale for each column, a Wishart, by Bartlett's factor."""
    width = len(columns)
    scale = pm.Gamma("scale", 0.5, HALF_T_SCALE**-2, dims="column", initval=np.ones(width))
    diagonal = pm.ChiSquared("diagonal", HALF_T_DF + width - 1 - np.arange(width), dims="column")
    factor = pt.diag(pt.sqrt(diagonal))
    if width > 1:
        below = pm.Normal("below_diagonal", shape=width * (width - 1) // 2)
        factor = factor[np.tril_indices(width, -1)].set(below)
    return factor / pt.sqrt(2 * HALF_T_DF * scale)[:, None]
