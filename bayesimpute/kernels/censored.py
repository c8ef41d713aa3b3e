"""The posterior of a normal regression whose outcomes are known only within limits."""

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from scipy.special import log_ndtr

from .linear import LinearPosterior, LinearPrior, Moments, truncated_normal

_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


def log_between(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The log of the standard normal's mass between two limits, exact in either tail."""
    upper_tail = low > -high
    low, high = np.where(upper_tail, -high, low), np.where(upper_tail, -low, high)
    below_high = log_ndtr(high)
    with np.errstate(divide="ignore", invalid="ignore"):
        return below_high + np.log(-np.expm1(log_ndtr(low) - below_high))


class CensoredPosterior:
    """Equal limits are an exact value, and an infinite limit is open.

    Data augmentation alone is slow when most values are censored. So each step also proposes a
    fresh point from a Student t at the mode, in Olsen's parameters ``(beta / sigma, 1 / sigma)``,
    where the log-likelihood is concave.
    """

    def __init__(
        self, x: np.ndarray, lower: np.ndarray, upper: np.ndarray, prior: LinearPrior
    ) -> None:
        exact = lower == upper
        self._exact = Moments.of(x[exact], lower[exact])
        self._x, self._lower, self._upper = x[~exact], lower[~exact], upper[~exact]
        self._xx, self._prior = self._x.T @ self._x, prior
        self._whiten = np.linalg.inv(prior.root)
        # Minus the Hessian of the exact rows' squares, which are quadratic in the parameters.
        xx, xy, yy, _ = self._exact
        self._quadratic = np.block([[xx, -xy[:, None]], [-xy[None], np.array([[yy]])]])
        # The power of 1 / sigma: from the exact rows, the variance's prior and the Jacobian.
        self._power = self._exact.n + 2 * prior.shape - x.shape[1] - 1
        self._df = 6.0 + 3 * x.shape[1]
        self._mode, self._root = self._find_mode()

    def start(self) -> tuple[np.ndarray, float]:
        return self._mode[:-1] / self._mode[-1], 1 / self._mode[-1]

    def step(
        self, beta: np.ndarray, sigma: float, rng: np.random.Generator
    ) -> tuple[np.ndarray, float]:
        noise = rng.standard_normal(len(self._mode)) * np.sqrt(self._df / rng.chisquare(self._df))
        proposed = self._mode + solve_triangular(self._root.T, noise, check_finite=False)
        gain = self._log_weight(proposed) - self._log_weight(np.append(beta, 1.0) / sigma)
        if gain > -rng.standard_exponential():
            beta, sigma = proposed[:-1] / proposed[-1], 1 / proposed[-1]
        y = truncated_normal(rng, self._x @ beta, sigma, self._lower, self._upper)
        completed = self._exact.plus(Moments(self._xx, y @ self._x, float(y @ y), len(y)))
        beta, _, sigma = LinearPosterior(completed, self._prior).draw(rng)
        return beta, sigma

    def _log_weight(self, point: np.ndarray) -> float:
        distance = np.sum(((point - self._mode) @ self._root) ** 2)
        return self._log_density(point) + (self._df + len(point)) / 2 * np.log1p(
            distance / self._df
        )

    def _log_density(self, point: np.ndarray) -> float:
        gamma, tau = point[:-1], point[-1]
        if tau <= 0:
            return -np.inf
        mean, away = self._x @ gamma, self._whiten @ (gamma / tau - self._prior.mean)
        censored = log_between(tau * self._lower - mean, tau * self._upper - mean).sum()
        squares = point @ self._quadratic @ point + away @ away + 2 * self._prior.rate * tau**2
        return float(censored - squares / 2 + self._power * np.log(tau))

    def _slope_and_curvature(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient, and a positive definite stand-in for minus the Hessian."""
        gamma, tau = point[:-1], point[-1]
        mean = self._x @ gamma
        mass = log_between(tau * self._lower - mean, tau * self._upper - mean)
        slope, curvature = -self._quadratic @ point, self._quadratic.copy()
        scores = np.zeros((len(mean), len(point)))
        for sign, limit in ((-1, self._lower), (1, self._upper)):
            closed = np.isfinite(limit)
            along = np.column_stack([-self._x[closed], limit[closed]])
            z = along @ point
            weight = sign * np.exp(-(z**2) / 2 - _LOG_ROOT_TWO_PI - mass[closed])
            scores[closed] += weight[:, None] * along
            curvature += (along.T * (weight * z)) @ along
        pull = self._whiten @ np.column_stack([np.eye(len(gamma)) / tau, -gamma / tau**2])
        slope += scores.sum(axis=0) - pull.T @ self._whiten @ (gamma / tau - self._prior.mean)
        slope[-1] += self._power / tau - 2 * self._prior.rate * tau
        curvature += scores.T @ scores + pull.T @ pull
        curvature[-1, -1] += max(self._power, 1) / tau**2 + 2 * self._prior.rate
        return slope, curvature + 1e-9 * np.diag(np.diag(curvature))

    def _find_mode(self) -> tuple[np.ndarray, np.ndarray]:
        """Newton's method from a fixed start, so that the proposal is free of the chain's state."""
        point = np.append(np.zeros(self._x.shape[1]), 1.0)
        height, root = self._log_density(point), np.eye(len(point))
        for _ in range(40):
            slope, curvature = self._slope_and_curvature(point)
            try:
                root = np.linalg.cholesky(curvature)
            except np.linalg.LinAlgError:
                break
            move = cho_solve((root, True), slope, check_finite=False)
            while move @ slope > 1e-3 and not (new := self._log_density(point + move)) > height:
                move /= 2
            if not move @ slope > 1e-3:
                break
            point, height = point + move, new
        return point, root
