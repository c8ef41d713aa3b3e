"""Log posteriors of the multinomial and ordinal logit models, with gradients and curvature."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from .rows import cross_product

# Rows are taken in runs of so many cells, which stay in the processor's cache.
_RUN = 200_000
# Up to this, odds and their sums fit in single precision.
_LARGEST_LOGIT = 80


@dataclass(frozen=True)
class _Logit:
    """`x` is rows by terms, best in Fortran order; `y` holds codes from 0 to `levels` - 1.

    The work on the rows is done in the precision of `x`.
    """

    x: np.ndarray
    y: np.ndarray
    levels: int
    mean: np.ndarray
    precision: np.ndarray

    @cached_property
    def _by_term(self) -> np.ndarray:
        return np.ascontiguousarray(self.x.T)

    @cached_property
    def _runs(self) -> list[slice]:
        size = max(_RUN // max(self.x.shape[1], 1), 1000)
        return [slice(first, first + size) for first in range(0, len(self.y), size)]

    @cached_property
    def _counts(self) -> np.ndarray:
        return np.bincount(self.y, minlength=self.levels)

    @property
    def rounding(self) -> float:
        return 2 * np.finfo(self.x.dtype).eps.item() * len(self.y)

    @property
    def is_nearly_normal(self) -> bool:
        return bool(self._counts.min() >= 2 * self.x.shape[1] + 20)

    def _padded(self, curvature: np.ndarray) -> np.ndarray:
        """Kept positive definite in spite of rounding."""
        curvature.flat[:: len(curvature) + 1] *= 1 + 20 * np.finfo(self.x.dtype).eps.item()
        return curvature


@dataclass(frozen=True)
class Softmax(_Logit):
    """Multinomial logit against level 0; with two levels, logistic regression.

    `theta` holds one row of coefficients for each other level, flattened. Each row has the prior
    ``N(mean, precision^-1)``.
    """

    def start(self) -> np.ndarray:
        counts = self._counts + 0.5
        beta = np.zeros((self.levels - 1, self.x.shape[1]))
        beta[:, 0] = np.log(counts[1:] / counts[0])
        return beta.ravel()

    @cached_property
    def _totals(self) -> np.ndarray:
        """Each term's sum in each level but the first."""
        seen = (self.y == np.arange(1, self.levels)[:, None]).astype(self.x.dtype)
        parts = (seen[:, run] @ self._by_term[:, run].T for run in self._runs)
        return sum(parts, np.zeros((self.levels - 1, self.x.shape[1])))

    def log_density(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        beta = theta.reshape(self.levels - 1, -1)
        rounded, pull = beta.astype(self.x.dtype), (beta - self.mean) @ self.precision
        value = np.vdot(self._totals, rounded) - np.vdot(pull, beta - self.mean) / 2
        gradient = self._totals - pull
        for run in self._runs:
            x = self._by_term[:, run]
            p = rounded @ x
            value -= _normalise(p)
            gradient -= p @ x.T
        return float(value), gradient.ravel()

    def curvature(self, theta: np.ndarray) -> np.ndarray:
        others, width = self.levels - 1, self.x.shape[1]
        p = theta.reshape(others, width).astype(self.x.dtype) @ self._by_term
        _normalise(p)
        if others > 1 and (p == p[:, :1]).all():
            # At the start all rows have the same chances, so one product serves every block.
            shared = np.diag(p[:, 0]) - np.outer(p[:, 0], p[:, 0])
            square = cross_product(self._by_term, np.ones(len(self.y), p.dtype))
            return self._padded(np.kron(shared, square) + np.kron(np.eye(others), self.precision))
        blocks = np.empty((others, width, others, width))
        for k in range(others):
            for j in range(k + 1):
                block = cross_product(self._by_term, p[k] * (1 - p[k] if j == k else p[j]))
                blocks[k, :, j] = blocks[j, :, k] = block if j == k else -block
            blocks[k, :, k] += self.precision
        return self._padded(blocks.reshape(len(theta), len(theta)))


@dataclass(frozen=True)
class Cumulative(_Logit):
    """Ordinal logit: ``P(y <= k) = expit(cutpoint[k] - x beta)``, with no intercept in `x`.

    `theta` is beta, the first cutpoint, and the logs of the gaps between cutpoints. The cutpoints
    have the prior ``N(0, cutpoint_sd^2)``, restricted to be in order.
    """

    cutpoint_sd: float

    def start(self) -> np.ndarray:
        counts = self._counts + 0.5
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
        (value, by_beta, by_cutpoint), counts = self._likelihood(beta, cutpoints), self._counts
        pull = self.precision @ (beta - self.mean)
        value += counts[1:-1] @ np.log(-np.expm1(-gaps)) + log_gaps.sum()
        value -= (pull @ (beta - self.mean) + cutpoints @ cutpoints / self.cutpoint_sd**2) / 2
        by_rest = np.cumsum((by_cutpoint - cutpoints / self.cutpoint_sd**2)[::-1])[::-1]
        by_log_gap = gaps * (by_rest[1:] + counts[1:-1] / np.expm1(gaps)) + 1
        return float(value), np.concatenate([by_beta - pull, by_rest[:1], by_log_gap])

    @cached_property
    def _sides(self) -> np.ndarray:
        """For each row, the places of its upper and its lower edge in `_excesses`' table."""
        return np.array([self.y + 1, self.y + self.levels + 1])

    def _excesses(self, beta: np.ndarray, cutpoints: np.ndarray, run: slice) -> np.ndarray:
        """How far each row's ``x beta`` is above its upper edge, and below its lower one."""
        eta = beta.astype(self.x.dtype) @ self._by_term[:, run]
        edges = np.concatenate([[-1e30], cutpoints, [1e30]])
        excesses = np.concatenate([-edges, edges], dtype=eta.dtype).take(self._sides[:, run])
        excesses[0] += eta
        excesses[1] -= eta
        return excesses

    def _likelihood(
        self, beta: np.ndarray, cutpoints: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """Uses ``F(a) - F(b) = F(a) F(-b) (1 - exp(b - a))``; the caller adds the last factor."""
        value, by_beta, by_edge = 0.0, np.zeros(len(beta)), np.zeros(2 * self.levels + 2)
        for run in self._runs:
            p = self._excesses(beta, cutpoints, run)
            value -= _normalise(p.reshape(1, -1))
            by_beta += self._by_term[:, run] @ (p[1] - p[0])
            by_edge += np.bincount(self._sides[:, run].ravel(), p.ravel(), len(by_edge))
        upper, lower = by_edge.reshape(2, -1)
        return value, by_beta, (upper - lower)[1:-1]

    def curvature(self, theta: np.ndarray) -> np.ndarray:
        """The exact curvature in beta and the cutpoints, carried over to `theta` at first order."""
        beta, cutpoints = self.split(theta)
        width, cuts, gaps = len(beta), len(cutpoints), np.diff(cutpoints)
        p = self._excesses(beta, cutpoints, slice(None))
        _normalise(p.reshape(1, -1))
        weights, rows = np.zeros((len(self.y), cuts + 2), p.dtype, "F"), np.arange(len(self.y))
        weights[rows, self.y + 1], weights[rows, self.y] = p * (1 - p)
        weights = weights[:, 1:-1]
        slopes = cross_product(self._by_term, weights.sum(axis=1))
        to_cutpoints = np.tril(np.ones((cuts, cuts))) * np.concatenate([[1.0], gaps])
        mixed = -(self.x.T @ weights) @ to_cutpoints
        own = (to_cutpoints.T * (weights.sum(axis=0) + self.cutpoint_sd**-2)) @ to_cutpoints
        result = np.block([[slopes + self.precision, mixed], [mixed.T, own]])
        counts = self._counts[1:-1]
        log_gaps = np.arange(width + 1, width + cuts)
        result[log_gaps, log_gaps] += counts * (gaps / (2 * np.sinh(gaps / 2))) ** 2 + 1
        return self._padded(result)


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


def _normalise(logits: np.ndarray) -> float:
    """Turn logits against level 0, levels by rows, into probabilities, in place.

    Returns the sum of the logs of the rows' divisors.
    """
    first, shifts = 1.0, 0.0
    if logits.max(initial=0) > _LARGEST_LOGIT:
        largest = logits.max(axis=0, initial=0)
        logits -= largest
        first, shifts = np.exp(-largest), largest.sum(dtype=float)
    # Tinier odds would be subnormal numbers, which are very slow.
    np.exp(np.maximum(logits, -45, out=logits), out=logits)
    divisors = (logits[0] if len(logits) == 1 else logits.sum(axis=0)) + first
    logits /= divisors
    return shifts + np.log(divisors, out=divisors).sum(dtype=float)
