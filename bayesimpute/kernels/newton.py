"""The maximum of a weighted likelihood, by damped Newton steps."""

from typing import NamedTuple

import numpy as np


class Slope(NamedTuple):
    """A log-likelihood at one point. `scores` has each row's weighted share of the gradient."""

    value: float
    scores: np.ndarray
    information: np.ndarray


class Likelihood:
    def start(self) -> np.ndarray:
        raise NotImplementedError

    def at(self, theta: np.ndarray) -> Slope:
        raise NotImplementedError

    def allowed(self, theta: np.ndarray) -> np.ndarray:
        """The nearest point within the parameters' bounds."""
        return theta


class Maximum(NamedTuple):
    """`drift` is the next step: nothing at a true maximum, and about 1 along an infinite one."""

    theta: np.ndarray
    slope: Slope
    covariance: np.ndarray
    drift: np.ndarray
    converged: bool


def maximise(
    likelihood: Likelihood,
    start: np.ndarray | None = None,
    precision: np.ndarray | None = None,
    tolerance: float = 1e-11,
) -> Maximum:
    """`precision` holds those of independent normal priors about 0."""
    theta = likelihood.start() if start is None else start
    ridge = np.zeros(len(theta)) if precision is None else precision
    with np.errstate(all="ignore"):
        slope, close = likelihood.at(theta), False
        for _ in range(200):
            gradient = slope.scores.sum(axis=0) - ridge * theta
            covariance = _inverse(slope.information + np.diag(ridge))
            step = likelihood.allowed(theta + covariance @ gradient) - theta
            if close:
                return Maximum(theta, slope, covariance, step, True)
            close = bool(abs(gradient @ step) < tolerance)
            height = slope.value - ridge @ theta**2 / 2
            for length in 0.5 ** np.arange(40):
                point = theta + length * step
                trial = likelihood.at(point)
                gain = trial.value - ridge @ point**2 / 2 - height
                if gain >= -1e-11 * (1 + abs(height)) and np.isfinite(trial.information).all():
                    theta, slope = point, trial
                    break
            else:
                break
    return Maximum(theta, slope, covariance, step, close)


def _inverse(information: np.ndarray) -> np.ndarray:
    """A direction that the data says nothing about gets a huge variance."""
    if not len(information) or not np.isfinite(information).all():
        return np.full(information.shape, np.nan)
    size = np.sqrt(np.maximum(np.diag(information), 1e-14))
    scale = np.outer(size, size)
    values, vectors = np.linalg.eigh(information / scale)
    return (vectors / np.maximum(values, 1e-15)) @ vectors.T / scale
