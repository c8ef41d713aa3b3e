"""Log posteriors of the multinomial and ordinal logit models, with gradients and curvature."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numba import njit
from scipy.special import expit

from .rows import cross_product


@dataclass(frozen=True)
class _Logit:
    """`x` is rows by terms, best in Fortran order; `y` holds codes from 0 to `levels` - 1."""

    x: np.ndarray
    y: np.ndarray
    levels: int
    mean: np.ndarray
    precision: np.ndarray

    @cached_property
    def _by_term(self) -> np.ndarray:
        return np.ascontiguousarray(self.x.T)


@dataclass(frozen=True)
class Softmax(_Logit):
    """Multinomial logit against level 0; with two levels, logistic regression.

    `theta` holds one row of coefficients for each other level, flattened. Each row has the prior
    ``N(mean, precision^-1)``.
    """

    def start(self) -> np.ndarray:
        counts = np.bincount(self.y, minlength=self.levels) + 0.5
        beta = np.zeros((self.levels - 1, self.x.shape[1]))
        beta[:, 0] = np.log(counts[1:] / counts[0])
        return beta.ravel()

    def log_density(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        beta = theta.reshape(self.levels - 1, -1)
        value, gradient = _softmax_likelihood(self._by_term, self.y, beta)
        pull = (beta - self.mean) @ self.precision
        return value - float(np.sum(pull * (beta - self.mean))) / 2, (gradient - pull).ravel()

    def curvature(self, theta: np.ndarray) -> np.ndarray:
        others, width = self.levels - 1, self.x.shape[1]
        p = softmax_probabilities((theta.reshape(others, width) @ self._by_term).T).T[1:]
        blocks = np.empty((others, width, others, width))
        for k in range(others):
            for j in range(k + 1):
                block = cross_product(self._by_term, p[k] * (1 - p[k] if j == k else p[j]))
                blocks[k, :, j] = blocks[j, :, k] = block if j == k else -block
            blocks[k, :, k] += self.precision
        return blocks.reshape(len(theta), len(theta))


@dataclass(frozen=True)
class Cumulative(_Logit):
    """Ordinal logit: ``P(y <= k) = expit(cutpoint[k] - x beta)``, with no intercept in `x`.

    `theta` is beta, the first cutpoint, and the logs of the gaps between cutpoints. The cutpoints
    have the prior ``N(0, cutpoint_sd^2)``, restricted to be in order.
    """

    cutpoint_sd: float

    def start(self) -> np.ndarray:
        counts = np.bincount(self.y, minlength=self.levels) + 0.5
        below = np.cumsum(counts)[:-1]
        cutpoints = np.log(below / (counts.sum() - below))
        return np.concatenate([np.zeros(len(self.mean)), cutpoints[:1], np.log(np.diff(cutpoints))])

    def split(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        beta, rest = theta[: len(self.mean)], theta[len(self.mean) :]
        return beta, np.cumsum(np.concatenate([rest[:1], np.exp(rest[1:])]))

    def log_density(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        beta, cutpoints = self.split(theta)
        log_gaps = theta[len(beta) + 1 :]
        gaps = np.exp(log_gaps)
        value, by_beta, by_cutpoint, counts = _cumulative_likelihood(
            self._by_term, self.y, beta, cutpoints
        )
        pull = self.precision @ (beta - self.mean)
        value += counts[1:-1] @ np.log(-np.expm1(-gaps)) + log_gaps.sum()
        value -= (pull @ (beta - self.mean) + cutpoints @ cutpoints / self.cutpoint_sd**2) / 2
        by_rest = np.cumsum((by_cutpoint - cutpoints / self.cutpoint_sd**2)[::-1])[::-1]
        by_log_gap = gaps * (by_rest[1:] + counts[1:-1] / np.expm1(gaps)) + 1
        return float(value), np.concatenate([by_beta - pull, by_rest[:1], by_log_gap])

    def curvature(self, theta: np.ndarray) -> np.ndarray:
        """The exact curvature in beta and the cutpoints, carried over to `theta` at first order."""
        beta, cutpoints = self.split(theta)
        width, cuts, gaps = len(beta), len(cutpoints), np.diff(cutpoints)
        eta, edges = self.x @ beta, np.concatenate([[-np.inf], cutpoints, [np.inf]])
        weights = np.zeros((len(eta), cuts + 2), order="F")
        for edge in (self.y, self.y + 1):
            p = expit(edges[edge] - eta)
            weights[np.arange(len(eta)), edge] = p * (1 - p)
        weights = weights[:, 1:-1]
        slopes = cross_product(self._by_term, weights.sum(axis=1))
        to_cutpoints = np.tril(np.ones((cuts, cuts))) * np.concatenate([[1.0], gaps])
        mixed = -(self.x.T @ weights) @ to_cutpoints
        own = (to_cutpoints.T * (weights.sum(axis=0) + self.cutpoint_sd**-2)) @ to_cutpoints
        result = np.block([[slopes + self.precision, mixed], [mixed.T, own]])
        counts = np.bincount(self.y, minlength=self.levels)[1:-1]
        log_gaps = np.arange(width + 1, width + cuts)
        result[log_gaps, log_gaps] += counts * (gaps / (2 * np.sinh(gaps / 2))) ** 2 + 1
        return result


def softmax_probabilities(logits: np.ndarray) -> np.ndarray:
    """Rows of probabilities, from the logits of the other levels against level 0."""
    # Levels by rows, since NumPy is slow to reduce along a short last axis.
    odds = np.ascontiguousarray(np.vstack([np.zeros(len(logits)), logits.T]))
    odds = np.exp(odds - odds.max(axis=0))
    return (odds / odds.sum(axis=0)).T


def cumulative_probabilities(eta: np.ndarray, cutpoints: np.ndarray) -> np.ndarray:
    return np.diff(expit(cutpoints - eta[:, None]), axis=1, prepend=0.0, append=1.0)


def draw_levels(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One level for each row, in proportion to the row's weights."""
    cumulative = np.cumsum(weights, axis=1)
    targets = rng.random(len(weights)) * cumulative[:, -1]
    return np.sum(cumulative[:, :-1] <= targets[:, None], axis=1)


_SAFE_MATH = {"reassoc", "contract", "arcp", "nsz"}
# Rows are taken in runs that stay in cache, with every inner loop along the rows so that it
# vectorises. Each factor of the likelihood is at most the number of levels, so a run's product
# cannot overflow, and needs only one logarithm.
_RUN = 128


@njit(cache=True, nogil=True, fastmath=_SAFE_MATH, error_model="numpy")
def _softmax_likelihood(
    by_term: np.ndarray, y: np.ndarray, beta: np.ndarray
) -> tuple[float, np.ndarray]:
    others = len(beta)
    value, gradient = 0.0, np.zeros(beta.shape)
    odds, largest, total = np.empty((others, _RUN)), np.empty(_RUN), np.empty(_RUN)
    for first in range(0, len(y), _RUN):
        level = y[first : first + _RUN]
        size = len(level)
        largest[:] = 0.0
        for k in range(others):
            eta = _combine(by_term, first, size, beta[k], odds[k])
            for i in range(size):
                largest[i] = max(largest[i], eta[i])
                value += eta[i] if level[i] == k + 1 else 0.0
        for i in range(size):
            value -= largest[i]
            total[i] = _exp_of_negative(-largest[i])
        for k in range(others):
            own = odds[k]
            for i in range(size):
                own[i] = _exp_of_negative(own[i] - largest[i])
                total[i] += own[i]
        for k in range(others):
            own = odds[k]
            for i in range(size):
                own[i] = (1.0 if level[i] == k + 1 else 0.0) - own[i] / total[i]
            _accumulate(by_term, first, size, own, gradient[k])
        value -= _log_product(total, size)
    return value, gradient


@njit(cache=True, nogil=True, fastmath=_SAFE_MATH, error_model="numpy")
def _cumulative_likelihood(
    by_term: np.ndarray, y: np.ndarray, beta: np.ndarray, cutpoints: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """Uses ``F(a) - F(b) = F(a) F(-b) (1 - exp(b - a))``; the caller adds the last factor."""
    levels = len(cutpoints) + 1
    edges = np.empty(levels + 1)
    edges[0], edges[1:levels], edges[levels] = -1e6, cutpoints, 1e6
    value, by_beta, by_edge, counts = (
        0.0,
        np.zeros(len(beta)),
        np.zeros(levels + 1),
        np.zeros(levels),
    )
    eta, total, above, below = np.empty(_RUN), np.empty(_RUN), np.empty(_RUN), np.empty(_RUN)
    for first in range(0, len(y), _RUN):
        level = y[first : first + _RUN]
        size = len(level)
        _combine(by_term, first, size, beta, eta)
        for i in range(size):
            above[i], below[i] = eta[i] - edges[level[i] + 1], edges[level[i]] - eta[i]
        for excess in (above, below):
            for i in range(size):
                odds = _exp_of_negative(-abs(excess[i]))
                value -= max(excess[i], 0.0)
                total[i] = 1 + odds
                excess[i] = (1.0 if excess[i] > 0 else odds) / total[i]
            value -= _log_product(total, size)
        for i in range(size):
            counts[level[i]] += 1
            by_edge[level[i] + 1] += above[i]
            by_edge[level[i]] -= below[i]
            eta[i] = below[i] - above[i]
        _accumulate(by_term, first, size, eta, by_beta)
    return value, by_beta, by_edge[1:levels], counts


@njit(cache=True, nogil=True, fastmath=_SAFE_MATH, error_model="numpy")
def _combine(
    by_term: np.ndarray, first: int, size: int, beta: np.ndarray, into: np.ndarray
) -> np.ndarray:
    into[:] = 0.0
    for j in range(len(beta)):
        term, coefficient = by_term[j, first:], beta[j]
        for i in range(size):
            into[i] += coefficient * term[i]
    return into


@njit(cache=True, nogil=True, fastmath=_SAFE_MATH, error_model="numpy")
def _accumulate(
    by_term: np.ndarray, first: int, size: int, residuals: np.ndarray, into: np.ndarray
) -> None:
    for j in range(len(into)):
        term, total = by_term[j, first:], 0.0
        for i in range(size):
            total += term[i] * residuals[i]
        into[j] += total


@njit(cache=True, nogil=True, fastmath=_SAFE_MATH, error_model="numpy")
def _log_product(factors: np.ndarray, size: int) -> float:
    product = 1.0
    for i in range(size):
        product *= factors[i]
    return np.log(product)


@njit(inline="always")
def _exp_of_negative(x: float) -> float:
    """``exp(x / 256) ** 256`` by its series, which vectorises where the library's exp does not.

    The absolute error is below 1e-13. Below -100 it stays at exp(-100).
    """
    t = max(x, -100.0) * (1 / 256)
    high = 1 / 120 + t * (1 / 720 + t * (1 / 5040 + t * (1 / 40320)))
    result = 1 + t * (1 + t * (1 / 2 + t * (1 / 6 + t * (1 / 24 + t * high))))
    result *= result
    result *= result
    result *= result
    result *= result
    result *= result
    result *= result
    result *= result
    return result * result
