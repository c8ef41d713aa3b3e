"""Poisson regression."""

from typing import Any

import numpy as np

from ...._errors import BayesImputeError
from ..glm import Fit, RegressionFamily


class Poisson(RegressionFamily):
    name, takes_levels, takes_exposure = "poisson", False, True

    def mean(self, eta: np.ndarray) -> np.ndarray:
        return np.exp(np.minimum(eta, 700))

    def curvature(self, eta: np.ndarray) -> np.ndarray:
        return self.mean(eta)

    def log_likelihood(self, y: np.ndarray, eta: np.ndarray, variance: float) -> float:
        return float(y @ eta - np.exp(eta).sum())

    def law(self) -> Any:
        from statsmodels.genmod import families

        return families.Poisson()

    def check_outcome(self, y: np.ndarray, label: str) -> None:
        if y.min() < 0:
            raise BayesImputeError(
                f"The outcome {label!r} holds {y.min():g}, but a Poisson model needs "
                "counts. Impute it by matching, or with a bound at 0."
            )

    def doubts(self, fit: Fit, y: np.ndarray, label: str) -> list[str]:
        df, pearson = len(y) - fit.rank, fit.residuals**2 / np.maximum(y - fit.residuals, 1e-300)
        if df <= 0 or pearson.sum() / df <= 1.2 + 4 * np.sqrt(2 / df):
            return []
        return [
            f"{label!r} varies more than a Poisson count would (overdispersion), so the standard "
            'errors are too small. Use family="negative_binomial", or add design=bi.Design() '
            "to get robust standard errors."
        ]
