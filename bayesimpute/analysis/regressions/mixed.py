"""A linear mixed model with one grouping column, by restricted maximum likelihood.

Everything follows from each cluster's cross-products, so a step costs nothing for each row. That
matters when every completed set needs a fit, and statsmodels loops over the clusters in Python.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ..._errors import BayesImputeError
from .glm import least_squares


class MixedFit(NamedTuple):
    coefficients: np.ndarray
    covariance: np.ndarray
    #: The lower triangle of the random effects' covariance by rows, then the residual variance.
    variances: np.ndarray
    variances_covariance: np.ndarray


def _by_cluster(left: np.ndarray, right: np.ndarray, cluster: np.ndarray) -> np.ndarray:
    sums = [[np.bincount(cluster, a * b) for b in right.T] for a in left.T]
    return np.moveaxis(np.array(sums), -1, 0)


def cluster_df(x: np.ndarray, z: np.ndarray, cluster: np.ndarray) -> tuple[np.ndarray, int, int]:
    """Each coefficient's degrees of freedom, then those between and within clusters.

    A term that the random effects could mimic in every cluster is known only from the clusters.
    """
    z = z @ least_squares(z, z[:, 0], None).root
    own = np.linalg.pinv(_by_cluster(z, z, cluster), 1e-11) @ _by_cluster(z, x, cluster)
    left = x - np.einsum("iq,iqp->ip", z, own[cluster])
    outer = (left**2).sum(axis=0) <= 1e-12 * len(x) * x.var(axis=0) + 1e-18 * (x**2).sum(axis=0)
    count = int(cluster.max()) + 1
    between = max(count - -(-int(outer.sum()) // z.shape[1]), 1)
    within = max(len(x) - count - int((~outer).sum()), 1)
    return np.where(outer, between, within).astype(float), between, within


class _Restricted:
    """In terms of ``psi``, the random effects' covariance over the residual variance."""

    def __init__(self, x: np.ndarray, y: np.ndarray, z: np.ndarray, cluster: np.ndarray) -> None:
        both = np.column_stack([x, y])
        self.gram, self.df = both.T @ both, len(y) - x.shape[1]
        self.zz, self.zb = _by_cluster(z, z, cluster), _by_cluster(z, both, cluster)

    def solve(self, psi: np.ndarray) -> tuple[np.ndarray, np.ndarray, float, float]:
        """Beta, its covariance over the residual variance, that variance, and the deviance."""
        inner = np.eye(len(psi)) + self.zz @ psi
        self.vb, self.vz = np.linalg.solve(inner, self.zb), np.linalg.solve(inner, self.zz)
        gram = self.gram - np.einsum("gqa,gqb->ab", self.zb, psi @ self.vb)
        bread = np.linalg.inv(gram[:-1, :-1])
        beta = bread @ gram[:-1, -1]
        squares = max(gram[-1, -1] - beta @ gram[:-1, -1], 1e-300)
        sizes = np.linalg.slogdet(inner)[1].sum() - np.linalg.slogdet(bread)[1]
        return beta, bread, squares / self.df, self.df * np.log(squares) + sizes

    def deviance(self, packed: np.ndarray) -> tuple[float, np.ndarray]:
        """With its gradient, from the lower triangle of a square root of psi."""
        root = self.root(packed)
        beta, bread, variance, deviance = self.solve(root @ root.T)
        vx, residuals = self.vb[..., :-1], self.vb @ np.append(-beta, 1)
        slope = self.vz.sum(axis=0) - np.einsum("gqa,gra->qr", vx @ bread, vx)
        slope -= residuals.T @ residuals / variance
        return deviance, (2 * slope @ root)[np.tril_indices(len(root))]

    def root(self, packed: np.ndarray) -> np.ndarray:
        root = np.zeros(self.zz.shape[1:])
        root[np.tril_indices(len(root))] = packed
        return root

    def information(self, psi: np.ndarray, bread: np.ndarray) -> np.ndarray:
        """The expected information on psi's lower triangle and the log residual variance."""
        units = [(root := self.root(one)) + np.tril(root, -1).T for one in np.eye(_pairs(psi))]
        vx = self.vb[..., :-1]
        shared = vx @ bread @ vx.transpose(0, 2, 1)
        through = [bread @ np.einsum("gqa,gqb->ab", vx, unit @ vx) for unit in units]
        information = np.full((len(units) + 1, len(units) + 1), float(self.df))
        for j, one in enumerate(units):
            information[j, -1] = information[-1, j] = np.einsum("gqr,rq->", self.vz - shared, one)
            for k, other in enumerate(units):
                own = np.einsum("gqr,grq->", (self.vz - 2 * shared) @ one, self.vz @ other)
                information[j, k] = own + np.trace(through[j] @ through[k])
        return (information + information.T) / 4


def _pairs(square: np.ndarray) -> int:
    return len(square) * (len(square) + 1) // 2


def fit_mixed(x: np.ndarray, y: np.ndarray, z: np.ndarray, cluster: np.ndarray) -> MixedFit:
    """`cluster` holds codes from 0. Columns are made orthogonal, so that units do not matter."""
    plain, shape, count = least_squares(x, y, None), least_squares(z, y, None), cluster.max() + 1
    if count < 3 or len(y) <= count * z.shape[1] or shape.rank < z.shape[1]:
        raise BayesImputeError(
            f"A mixed model cannot be fitted to {len(y):,} rows in {count:,} clusters with these "
            "random terms. It needs at least 3 clusters, more rows than random effects, and "
            "random terms that differ from each other."
        )
    turn, size = shape.root * np.sqrt(len(y)), plain.residuals.std() or 1.0
    model = _Restricted(x @ plain.root, plain.residuals / size, z @ turn, cluster)
    lower = np.tril_indices(z.shape[1])
    options = {"gtol": 1e-7, "maxiter": 500}
    found = minimize(model.deviance, np.eye(z.shape[1])[lower] / 2, jac=True, options=options)
    # The deviance is flat where the root is 0, so a long first step can end there by mistake.
    if np.linalg.svd(model.root(found.x))[1][-1] < 1e-2:
        again = minimize(model.deviance, np.eye(z.shape[1])[lower] / 20, jac=True, options=options)
        found = min(found, again, key=lambda one: one.fun)
    if not found.jac @ found.hess_inv @ found.jac < 1e-4:
        raise BayesImputeError("The mixed model did not converge. Use fewer random terms.")
    root = model.root(found.x)
    psi = root @ root.T
    beta, bread, variance, _ = model.solve(psi)
    variance *= size**2
    values = variance * np.append((turn @ psi @ turn.T)[lower], 1)
    units = [(one := model.root(row)) + np.tril(one, -1).T for row in np.eye(_pairs(psi))]
    slopes = np.column_stack(
        [*(variance * np.append((turn @ unit @ turn.T)[lower], 0) for unit in units), values]
    )
    return MixedFit(
        np.where(plain.estimable, plain.coefficients + size * plain.root @ beta, np.nan),
        variance * plain.root @ bread @ plain.root.T,
        values,
        slopes @ np.linalg.pinv(model.information(psi, bread), 1e-20, hermitian=True) @ slopes.T,
    )
