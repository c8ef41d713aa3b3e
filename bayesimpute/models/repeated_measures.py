"""The mixed model for repeated measures, which serves every strategy for dropout."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..kernels.joint.conditional_normal import RowGroups
from ..kernels.joint.repeated import VisitRegression
from . import multivariate_normal
from .units import Units


def repeated_measures(
    data: VisitRegression, coefficient_sd: float, units: Units, coords: Mapping[str, Sequence[Any]]
) -> pm.Model:
    """A person's ``y ~ N(x beta, covariance)``, with the missed visits integrated out."""
    with pm.Model(coords={**coords, "column": coords["visit"]}) as model:
        beta = pm.Normal("beta_std", 0, coefficient_sd, shape=data.x.shape[2])
        root = multivariate_normal.precision_root(coords["visit"])
        covariance = pt.linalg.inv(pm.Deterministic("precision_std", root @ root.T))
        for pattern, (missed, people) in enumerate(RowGroups.of(np.isnan(data.y))):
            visits = np.flatnonzero(~missed)
            x, y = data.x[people][:, visits], data.y[people][:, visits]
            pm.MvNormal(f"y_{pattern}", x @ beta, covariance[visits][:, visits], observed=y)
        means = units.beta(beta).reshape((len(coords["arm"]), -1))
        pm.Deterministic("mean", means, dims=("arm", "visit"))
        pm.Deterministic("covariance", covariance * units.scale**2, dims=("visit", "other_visit"))
    return model
