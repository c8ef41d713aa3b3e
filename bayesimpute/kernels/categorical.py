"""Log posteriors of the multinomial and ordinal logit models, with gradients and curvature."""

from dataclasses import dataclass

import numpy as np
from numba import njit
from scipy.special import expit, softmax


@dataclass(frozen=True)
class Softmax:
    """Multinomial logit against level 0; with two levels, logistic regression.

    `theta` holds one row of coefficients for each other level, flattened. Each row has the prior
    ``N(mean, precision^-1)``.
    """

    x: np.ndarray
    y: np.ndarray
    levels: int
    mean: np.ndarray
    precision: np.ndarray

    def start(self) -> np.ndarray:
        counts = np.bincount(self.y, minlength=self.levels) + 0.5
        beta = np.zeros((self.levels - 1, self.x.shape[1]))
        beta[:, 0] = np.log(counts[1:] / counts[0])
        return beta.ravel()

    def log_density(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        beta = theta.reshape(self.levels - 1, -1)
        value, gradient = _softmax_likelihood(self.x, self.y, beta)
        pull = (beta - self.mean) @ self.precision
        return value - float(np.sum(pull * (beta - self.mean))) / 2, (gradient - pull).ravel()

    def curvature(self, theta: np.ndarray) -> np.ndarray:
        others, width = self.levels - 1, self.x.shape[1]
        p = softmax_probabilities(self.x @ theta.reshape(others, width).T)[:, 1:]
        blocks = np.empty((others, width, others, width))
        for k in range(others):
            for j in range(k + 1):
                sign = 1 if j == k else -1
                weighted = self.x * np.sqrt(p[:, k] * (1 - p[:, k] if j == k else p[:, j]))[:, None]
                blocks[k, :, j] = blocks[j, :, k] = sign * (weighted.T @ weighted)
            blocks[k, :, k] += self.precision
        return blocks.reshape(len(theta), len(theta))


@dataclass(frozen=True)
class Cumulative:
    """Ordinal logit: ``P(y <= k) = expit(cutpoint[k] - x beta)``, with no intercept in `x`.

    `theta` is beta, the first cutpoint, and the logs of the gaps between cutpoints. The cutpoints
    have the prior ``N(0, cutpoint_sd^2)``, restricted to be in order.
    """

    x: np.ndarray
    y: np.ndarray
    levels: int
    mean: np.ndarray
    precision: np.ndarray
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
            self.x, self.y, beta, cutpoints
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
        weights = np.zeros((len(eta), cuts + 2))
        for edge in (self.y, self.y + 1):
            p = expit(edges[edge] - eta)
            weights[np.arange(len(eta)), edge] = p * (1 - p)
        weights = weights[:, 1:-1]
        weighted = self.x * np.sqrt(weights.sum(axis=1))[:, None]
        to_cutpoints = np.tril(np.ones((cuts, cuts))) * np.concatenate([[1.0], gaps])
        mixed = -self.x.T @ weights @ to_cutpoints
        own = (to_cutpoints.T * (weights.sum(axis=0) + self.cutpoint_sd**-2)) @ to_cutpoints
        result = np.block([[weighted.T @ weighted + self.precision, mixed], [mixed.T, own]])
        counts = np.bincount(self.y, minlength=self.levels)[1:-1]
        log_gaps = np.arange(width + 1, width + cuts)
        result[log_gaps, log_gaps] += counts * (gaps / (2 * np.sinh(gaps / 2))) ** 2 + 1
        return result


def softmax_probabilities(logits: np.ndarray) -> np.ndarray:
    """Rows of probabilities, from the logits of the other levels against level 0."""
    return softmax(np.column_stack([np.zeros(len(logits)), logits]), axis=1)


def cumulative_probabilities(eta: np.ndarray, cutpoints: np.ndarray) -> np.ndarray:
    return np.diff(expit(cutpoints - eta[:, None]), axis=1, prepend=0.0, append=1.0)


def draw_levels(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One level for each row, in proportion to the row's weights."""
    cumulative = np.cumsum(weights, axis=1)
    targets = rng.random(len(weights)) * cumulative[:, -1]
    return np.sum(cumulative[:, :-1] <= targets[:, None], axis=1)


_SAFE_MATH = {"reassoc", "contract", "arcp"}
# Multiplying factors and taking one logarithm per many rows saves half of the time.
_LARGEST_PRODUCT = 1e250


@njit(cache=True, nogil=True, fastmath=_SAFE_MATH)
def _softmax_likelihood(x: np.ndarray, y: np.ndarray, beta: np.ndarray) -> tuple[float, np.ndarray]:
    others, width = beta.shape
    gradient, odds = np.zeros((others, width)), np.empty(others)
    value, product = 0.0, 1.0
    for i in range(len(y)):
        row, largest = x[i], 0.0
        for k in range(others):
            eta = 0.0
            for j in range(width):
                eta += row[j] * beta[k, j]
            odds[k], largest = eta, max(largest, eta)
        if y[i] > 0:
            value += odds[y[i] - 1]
        shift = largest if largest > 30 else 0.0
        total = np.exp(-shift) if shift > 0 else 1.0
        for k in range(others):
            odds[k] = np.exp(odds[k] - shift)
            total += odds[k]
        value, product = value - shift, product * total
        if product > _LARGEST_PRODUCT:
            value, product = value - np.log(product), 1.0
        for k in range(others):
            residual = (y[i] == k + 1) - odds[k] / total
            for j in range(width):
                gradient[k, j] += residual * row[j]
    return value - np.log(product), gradient


@njit(cache=True, nogil=True, fastmath=_SAFE_MATH)
def _cumulative_likelihood(
    x: np.ndarray, y: np.ndarray, beta: np.ndarray, cutpoints: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """Uses ``F(a) - F(b) = F(a) F(-b) (1 - exp(b - a))``; the caller adds the last factor."""
    by_beta, by_cutpoint = np.zeros(len(beta)), np.zeros(len(cutpoints))
    counts = np.zeros(len(cutpoints) + 1)
    value, product = 0.0, 1.0
    for i in range(len(y)):
        row, eta, slope = x[i], 0.0, 0.0
        for j in range(len(beta)):
            eta += row[j] * beta[j]
        counts[y[i]] += 1
        for cut, sign in ((y[i], 1.0), (y[i] - 1, -1.0)):
            if 0 <= cut < len(cutpoints):
                excess = sign * (eta - cutpoints[cut])
                odds = np.exp(min(excess, 40.0))
                value, product = value - max(excess - 40.0, 0.0), product * (1 + odds)
                pull = sign * odds / (1 + odds)
                by_cutpoint[cut] += pull
                slope -= pull
        if product > _LARGEST_PRODUCT:
            value, product = value - np.log(product), 1.0
        for j in range(len(beta)):
            by_beta[j] += slope * row[j]
    return value - np.log(product), by_beta, by_cutpoint, counts
