"""The negative binomial likelihood, whose variance is ``mean + alpha * mean ** 2``."""

import numpy as np

from .newton import Likelihood, Slope

#: At this dispersion the model is Poisson's for every purpose, and its derivatives keep 4 digits.
LEAST_ALPHA = 1e-6


def count_kernel(y: np.ndarray, eta: np.ndarray, alpha: float) -> np.ndarray:
    """The part of each row's log-likelihood that depends on its log mean `eta`."""
    return y * eta - (y + 1 / alpha) * np.logaddexp(0, np.log(alpha) + eta)


class CountLikelihood(Likelihood):
    """`theta` is beta, then alpha. The information is block diagonal, as its expectation is.

    The value leaves out ``-log(y!)``.
    """

    def __init__(
        self, x: np.ndarray, y: np.ndarray, weights: np.ndarray, offset: np.ndarray | float = 0.0
    ) -> None:
        self._x, self._y, self._weights, self._offset = x, y, weights, offset

    def start(self) -> np.ndarray:
        rate = self._y.mean() / np.mean(np.exp(self._offset))
        level = np.full(len(self._y), np.log(max(rate, 1e-8)))
        return np.append(np.linalg.lstsq(self._x, level, rcond=None)[0], 0.5)

    def allowed(self, theta: np.ndarray) -> np.ndarray:
        return np.append(theta[:-1], max(theta[-1], LEAST_ALPHA))

    def at(self, theta: np.ndarray) -> Slope:
        x, y, w, alpha = self._x, self._y, self._weights, max(theta[-1], LEAST_ALPHA)
        eta = x @ theta[:-1] + self._offset
        mean = np.exp(eta)
        # Sums over 0 to y - 1 stand in for gamma functions, which lose their digits near Poisson.
        below = np.arange(int(y.max()))
        ratio = below / (1 + alpha * below)
        rising = np.cumsum([np.log1p(alpha * below), ratio, ratio**2], axis=1)
        rising = np.insert(rising, 0, 0.0, axis=1)[:, y.astype(np.intp)]
        spread, damped, size = np.log1p(alpha * mean), mean / (1 + alpha * mean), y + 1 / alpha
        by_alpha = rising[1] + spread / alpha**2 - size * damped
        bend = w @ (rising[2] + 2 * spread / alpha**3 - 2 * damped / alpha**2 - size * damped**2)
        information = np.zeros((len(theta), len(theta)))
        information[:-1, :-1] = (x.T * (w * damped)) @ x
        information[-1, -1] = bend if bend > 0 else w @ by_alpha**2
        scores = np.column_stack([x * ((y - mean) / (1 + alpha * mean))[:, None], by_alpha])
        value = w @ (rising[0] + count_kernel(y, eta, alpha))
        return Slope(float(value), w[:, None] * scores, information)
