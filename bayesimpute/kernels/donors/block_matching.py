"""One donor for all of a row's holes, near in the vector of predicted means.

Little (1988), sections 4.2 and 4.3.
"""

import numpy as np
from scipy.spatial import KDTree

from ..joint.conditional_normal import RowGroups, regression_on_observed
from ..joint.multivariate import NormalParameters

_TIE = 1e-9


def match_rows(
    y: np.ndarray,
    x: np.ndarray,
    donors: np.ndarray,
    estimated: NormalParameters,
    drawn: NormalParameters,
    importance: np.ndarray,
    k: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """The donor of each row of `y`, or -1 if it has no hole; `donors` are complete rows.

    Donors are predicted at the `estimated` parameters; recipients, and the metric, at the `drawn`.
    """
    weights = rng.standard_exponential(len(donors))
    donor_y, donor_means = y[donors], x[donors] @ estimated.coefficients
    sources = np.full(len(y), -1)
    for holes, rows in RowGroups.of(np.isnan(y)):
        if holes.any():
            root = metric_root(drawn.precision, holes, importance)
            offered = _predict(donor_y, donor_means, estimated.precision, holes)
            wanted = _predict(y[rows], x[rows] @ drawn.coefficients, drawn.precision, holes)
            sources[rows] = donors[choose_near(offered @ root, wanted @ root, weights, k, rng)]
    return sources


def metric_root(precision: np.ndarray, holes: np.ndarray, importance: np.ndarray) -> np.ndarray:
    """R such that ``|difference @ R|^2`` is metric (3), with S_uv divided by w_u w_v.

    `importance` holds w^2. A column of importance 0 is left out of S, as in the paper's
    restriction of the metric to a subset.
    """
    weights = importance[holes]
    counted = weights > 0 if weights.any() else np.ones(len(weights), dtype=bool)
    covariance = regression_on_observed(precision, holes)[1][np.ix_(counted, counted)]
    root = np.zeros((len(weights), counted.sum()))
    root[counted] = np.linalg.inv(np.linalg.cholesky(covariance)).T
    return root * np.sqrt(weights / weights.max())[:, None] if weights.any() else root


def _predict(
    y: np.ndarray, means: np.ndarray, precision: np.ndarray, holes: np.ndarray
) -> np.ndarray:
    slopes = regression_on_observed(precision, holes)[0]
    return means[:, holes] + (y[:, ~holes] - means[:, ~holes]) @ slopes


def choose_near(
    offered: np.ndarray, wanted: np.ndarray, weights: np.ndarray, k: int, rng: np.random.Generator
) -> np.ndarray:
    """For each wanted point, one of the k nearest offered and their ties, chosen by weight."""
    grid = np.round(offered / _TIE)
    order = np.lexsort(grid.T)
    bounds = np.flatnonzero(np.r_[True, np.diff(grid[order], axis=0).any(axis=1), True])
    ladder = np.r_[0.0, np.cumsum(weights[order])]
    tree = KDTree(offered[order[bounds[:-1]]], balanced_tree=False)
    near = tree.query(wanted, k=range(1, min(k, tree.n) + 1))[1]
    sizes, masses = np.diff(bounds)[near], np.diff(ladder[bounds])[near]
    reach = np.cumsum(masses * (np.cumsum(sizes, axis=1) - sizes < k), axis=1)
    pick = (reach < rng.random((len(near), 1)) * reach[:, -1:]).sum(axis=1)
    point = near[np.arange(len(near)), pick]
    first, stop = bounds[point], bounds[point + 1]
    target = ladder[first] + rng.random(len(near)) * (ladder[stop] - ladder[first])
    return order[np.clip(np.searchsorted(ladder, target, side="right") - 1, first, stop - 1)]
