"""From the standardised scale of a regression with several outcomes back to the data's units."""

from typing import Any, NamedTuple

import numpy as np


class JointUnits(NamedTuple):
    """Works alike on arrays and on PyMC variables."""

    terms: list[str]
    to_data_units: np.ndarray
    columns: list[str]
    centers: np.ndarray
    scales: np.ndarray

    def beta(self, standardised: Any) -> Any:
        """From terms by columns, to columns by terms."""
        offset = np.outer(self.centers, np.eye(len(self.terms))[0])
        return (standardised.T @ self.to_data_units.T) * self.scales[:, None] + offset

    def covariance(self, standardised: Any) -> Any:
        return standardised * np.outer(self.scales, self.scales)
