"""Logistic regression."""

from typing import Any

import numpy as np
from scipy.special import expit

from ...._errors import BayesImputeError
from ..glm import RegressionFamily


class Binomial(RegressionFamily):
    name = "logistic"

    def mean(self, eta: np.ndarray) -> np.ndarray:
        return expit(eta)

    def curvature(self, eta: np.ndarray) -> np.ndarray:
        return expit(eta) * expit(-eta)

    def log_likelihood(self, y: np.ndarray, eta: np.ndarray, variance: float) -> float:
        return float(y @ eta - np.logaddexp(0, eta).sum())

    def law(self) -> Any:
        from statsmodels.genmod import families

        return families.Binomial()

    def residuals(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        return np.where(y > 0, expit(-eta), -expit(eta))

    def check_outcome(self, y: np.ndarray, label: str) -> None:
        if (wrong := (y != 0) & (y != 1)).any():
            raise BayesImputeError(
                f"The outcome {label!r} holds {y[wrong][0]:g}, but a logistic model needs "
                "0 and 1, or two levels. Name the event, as in 'I(y == 2) ~ x'."
            )
