"""Multinomial logit, against the outcome's first level."""

from collections.abc import Sequence

import numpy as np
from scipy.special import log_softmax

from ....kernels.newton import Likelihood, Slope
from ..likelihoods import LikelihoodFamily


class MultinomialLogit(LikelihoodFamily):
    name, outcome = "multinomial", "unordered"

    def likelihood(
        self, x: np.ndarray, y: np.ndarray, weights: np.ndarray, offset: np.ndarray, levels: int
    ) -> Likelihood:
        return _Softmax(x, np.eye(levels)[y.astype(np.intp)], weights)

    def equations(self, levels: Sequence[str]) -> list[str]:
        return [f" | {level}" for level in levels[1:]]

    def predict(self, theta: np.ndarray, x: np.ndarray) -> np.ndarray:
        return np.exp(_log_chances(theta, x))


def _log_chances(theta: np.ndarray, x: np.ndarray) -> np.ndarray:
    return log_softmax(np.insert(x @ theta.reshape(-1, x.shape[1]).T, 0, 0.0, axis=1), axis=1)


class _Softmax(Likelihood):
    def __init__(self, x: np.ndarray, chosen: np.ndarray, weights: np.ndarray) -> None:
        self._x, self._chosen, self._weights = x, chosen, weights

    def start(self) -> np.ndarray:
        return np.zeros(self._x.shape[1] * (self._chosen.shape[1] - 1))

    def at(self, theta: np.ndarray) -> Slope:
        x, w, logs = self._x, self._weights, _log_chances(theta, self._x)
        chances = np.exp(logs[:, 1:])
        residuals = w[:, None] * (self._chosen[:, 1:] - chances)
        blocks = [
            [(x.T * (w * one * ((j == k) - other))) @ x for k, other in enumerate(chances.T)]
            for j, one in enumerate(chances.T)
        ]
        scores = (residuals[:, :, None] * x[:, None, :]).reshape(len(x), -1)
        return Slope(float(w @ (logs * self._chosen).sum(axis=1)), scores, np.block(blocks))
