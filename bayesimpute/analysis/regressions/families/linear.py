"""Linear regression."""

import numpy as np

from ..glm import RegressionFamily


class Linear(RegressionFamily):
    name, is_least_squares = "linear", True

    def mean(self, eta: np.ndarray) -> np.ndarray:
        return eta

    def curvature(self, eta: np.ndarray) -> np.ndarray:
        return np.ones_like(eta)

    def log_likelihood(self, y: np.ndarray, eta: np.ndarray, variance: float) -> float:
        return float(-0.5 * (len(y) * np.log(variance) + (y - eta) @ (y - eta) / variance))
