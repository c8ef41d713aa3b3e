"""Gibbs sampling of linear and logit models with random intercepts and slopes.

Cluster j has the effects ``root @ effects[j]``, where `effects` are standard normal. The variances
are drawn with the effects integrated out, and the coefficients together with the effects. So
neither a small nor a large variance between clusters slows the chain.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.linalg import lapack

from .polya_gamma import polya_gamma

# Sums of squares are raised by this share, so that rounding cannot make a perfect fit negative.
_ROUNDING = 1e-12


class MixedPrior(NamedTuple):
    """As `LinearPrior`, and each entry of the state's `root` is (half) normal with sd `spread`."""

    mean: np.ndarray
    precision: np.ndarray
    shape: float
    rate: float
    spread: float


class State(NamedTuple):
    """`root` is the lower Cholesky factor of the covariance between clusters."""

    beta: np.ndarray
    root: np.ndarray
    variance: float
    effects: np.ndarray

    @classmethod
    def of(cls, named: Mapping[str, np.ndarray]) -> "State":
        """From the variables of a program, which has only those that it needs."""
        root = np.diag(named["root_diagonal"])
        if len(root) > 1:
            root[np.tril_indices(len(root), -1)] = named["root_below"]
        variance = float(named.get("variance_std", 1.0))
        return cls(named["beta_std"], root, variance, named["effects_std"])

    def by_name(self) -> dict[str, np.ndarray]:
        return {
            "beta_std": self.beta,
            "root_diagonal": self.root.diagonal().copy(),
            "root_below": self.root[np.tri(len(self.root), k=-1, dtype=bool)],
            "variance_std": np.array(self.variance),
            "effects_std": self.effects,
        }


class Clustered(NamedTuple):
    """Respondents. `random` are the columns of `x` whose coefficients vary by `cluster`."""

    x: np.ndarray
    y: np.ndarray
    cluster: np.ndarray
    random: np.ndarray
    clusters: int

    def start(self, rng: np.random.Generator) -> State:
        size = len(self.random)
        root = np.diag(rng.uniform(0.1, 1.0, size))
        return State(np.zeros(self.x.shape[1]), root, 1.0, np.zeros((self.clusters, size)))


def cluster_part(z: np.ndarray, cluster: np.ndarray, state: State) -> np.ndarray:
    """What each row's cluster adds to its prediction."""
    return np.einsum("ij,ij->i", z, (state.effects @ state.root.T)[cluster])


class LinearGibbs:
    """``y ~ N(x beta + z u[cluster], variance / weights)``. A move does not read the rows."""

    def __init__(
        self, data: Clustered, prior: MixedPrior, weights: np.ndarray | None = None
    ) -> None:
        self._prior, self._known_variance = prior, weights is not None
        rows = np.column_stack([data.x, data.y])
        if weights is not None:
            rows *= np.sqrt(weights)[:, None]
        self._count, self._gram = len(rows), rows.T @ rows
        self._gram.flat[:: len(self._gram) + 1] *= 1 + _ROUNDING
        self._cross = _cross_products(rows, data.random, data.cluster, data.clusters)
        self._zz = np.ascontiguousarray(self._cross[:, :, data.random])

    def advance(self, state: State, rng: np.random.Generator, moves: int = 1) -> State:
        for _ in range(moves):
            state = self._draw_coefficients(*self._draw_variances(state, rng), rng)
        return state

    def _draw_variances(self, state: State, rng: np.random.Generator) -> tuple[np.ndarray, float]:
        prior, contrast = self._prior, np.append(-state.beta, 1.0)
        # The last entry is the log of the residual variance; the others are the root's, row by row.
        theta = np.append(state.root.ravel(), np.log(state.variance))
        shape = prior.shape + self._count / 2
        rate = prior.rate + contrast @ self._gram @ contrast / 2
        target = self._zz, self._cross @ contrast, shape, rate, prior.spread
        _slice_sweep(theta, len(theta) - self._known_variance, target, rng)
        return theta[:-1].reshape(state.root.shape), float(np.exp(theta[-1]))

    def _draw_coefficients(
        self, root: np.ndarray, variance: float, rng: np.random.Generator
    ) -> State:
        prior = self._prior
        inverses, whitened = _whiten(self._zz, self._cross, root, variance)
        flat = whitened.reshape(-1, len(self._gram))
        marginal = self._gram / variance - flat.T @ flat
        factor = np.linalg.cholesky(marginal[:-1, :-1] + prior.precision)
        score = lapack.dtrtrs(factor, marginal[:-1, -1] + prior.precision @ prior.mean, lower=1)[0]
        beta = lapack.dtrtrs(factor, score + rng.standard_normal(len(score)), lower=1, trans=1)[0]
        scores = whitened @ np.append(-beta, 1.0) + rng.standard_normal(whitened.shape[:2])
        return State(beta, root, variance, np.einsum("jab,ja->jb", inverses, scores))

    def estimate(self, state: State) -> np.ndarray:
        """The mean of beta given the rest of the state, the cluster effects included."""
        effects = (state.effects @ state.root.T).ravel()
        score = self._gram[-1] - effects @ self._cross.reshape(len(effects), -1)
        ridge = state.variance * self._prior.precision
        return np.linalg.solve(self._gram[:-1, :-1] + ridge, score[:-1] + ridge @ self._prior.mean)


class LogitGibbs:
    """``P(y = 1) = expit(x beta + z u[cluster])``.

    Given Polya-Gamma weights it is a weighted linear model (Polson, Scott and Windle 2013).
    """

    def __init__(self, data: Clustered, prior: MixedPrior) -> None:
        self._data, self._prior, self._z = data, prior, data.x[:, data.random]
        # The weights overstate the information in a rare outcome, and steps shrink by that ratio.
        share = min((data.y.sum() + 0.5) / (len(data.y) + 1), 0.49)
        ratio = (0.5 - share) / np.log(1 / share - 1) / (share * (1 - share))
        self._repeats = int(min(ratio + 1, 25))

    def advance(self, state: State, rng: np.random.Generator, moves: int = 1) -> State:
        data = self._data
        for _ in range(moves * self._repeats):
            logits = data.x @ state.beta + cluster_part(self._z, data.cluster, state)
            weights = polya_gamma(logits, rng)
            working = data._replace(y=(data.y - 0.5) / weights)
            state = LinearGibbs(working, self._prior, weights).advance(state, rng)
        return state


@njit(cache=True, nogil=True)
def _cross_products(
    rows: np.ndarray, random: np.ndarray, cluster: np.ndarray, clusters: int
) -> np.ndarray:
    sums = np.zeros((clusters, len(random), rows.shape[1]))
    for i in range(len(rows)):
        for a in range(len(random)):
            z, into = rows[i, random[a]], sums[cluster[i], a]
            for j in range(rows.shape[1]):
                into[j] += z * rows[i, j]
    return sums


@njit(cache=True, nogil=True)
def _factorise(
    zz: np.ndarray, j: int, root: np.ndarray, variance: float, factor: np.ndarray
) -> None:
    """Into `factor`, the Cholesky factor of cluster j's ``I + root' Z'Z root / variance``."""
    size = len(root)
    for a in range(size):
        for b in range(a + 1):
            total = 0.0
            for c in range(a, size):
                for d in range(b, size):
                    total += root[c, a] * zz[j, c, d] * root[d, b]
            total /= variance
            for c in range(b):
                total -= factor[a, c] * factor[b, c]
            factor[a, b] = np.sqrt(1 + max(total, 0.0)) if a == b else total / factor[b, b]


@njit(cache=True, nogil=True)
def _whiten(
    zz: np.ndarray, cross: np.ndarray, root: np.ndarray, variance: float
) -> tuple[np.ndarray, np.ndarray]:
    """For each cluster, the inverse of its factor, and that times ``root' cross / variance``."""
    size = len(root)
    inverses, whitened, factor = np.zeros(zz.shape), np.zeros(cross.shape), np.zeros(root.shape)
    for j in range(len(zz)):
        _factorise(zz, j, root, variance, factor)
        for a in range(size):
            for b in range(a + 1):
                total = 1.0 if a == b else 0.0
                for c in range(b, a):
                    total -= factor[a, c] * inverses[j, c, b]
                inverses[j, a, b] = total / factor[a, a]
                for c in range(b, size):
                    weight = inverses[j, a, b] * root[c, b] / variance
                    for k in range(cross.shape[2]):
                        whitened[j, a, k] += weight * cross[j, c, k]
    return inverses, whitened


@njit(cache=True, nogil=True)
def _log_marginal(theta: np.ndarray, target: tuple) -> float:
    """The log posterior of the variances given beta, with the cluster effects integrated out."""
    zz, residuals, shape, rate, spread = target
    size, variance = zz.shape[1], np.exp(theta[-1])
    root, factor, score = np.zeros((size, size)), np.zeros((size, size)), np.zeros(size)
    total = -shape * theta[-1] - rate / variance
    for a in range(size):
        for b in range(a + 1):
            root[a, b] = theta[a * size + b]
            total -= (root[a, b] / spread) ** 2 / 2
        if root[a, a] <= 0:
            return -np.inf
    for j in range(len(zz)):
        _factorise(zz, j, root, variance, factor)
        for a in range(size):
            value = 0.0
            for c in range(a, size):
                value += root[c, a] * residuals[j, c] / variance
            for c in range(a):
                value -= factor[a, c] * score[c]
            score[a] = value / factor[a, a]
            total += score[a] ** 2 / 2 - np.log(factor[a, a])
    return total


@njit(cache=True, nogil=True)
def _slice_sweep(theta: np.ndarray, count: int, target: tuple, rng: np.random.Generator) -> None:
    """Update the first `count` entries in place, by slice sampling (Neal 2003)."""
    size, width = target[0].shape[1], 0.5
    value = _log_marginal(theta, target)
    for k in range(count):
        if k < size * size and k % size > k // size:
            continue
        start, level = theta[k], value + np.log(1 - rng.random())
        ends = np.empty(2)
        ends[0] = start - width * rng.random()
        ends[1] = ends[0] + width
        for side in range(2):
            theta[k] = ends[side]
            while abs(theta[k]) < 100 and _log_marginal(theta, target) > level:
                theta[k] += width if side else -width
            ends[side] = theta[k]
        for attempt in range(101):
            theta[k] = ends[0] + (ends[1] - ends[0]) * rng.random() if attempt < 100 else start
            value = _log_marginal(theta, target)
            if value >= level:
                break
            ends[0 if theta[k] < start else 1] = theta[k]
