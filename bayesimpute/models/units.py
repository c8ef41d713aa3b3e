"""From the standardised scale, on which every model is fitted, back to the data's units."""

from typing import Any, NamedTuple

import numpy as np


class Units(NamedTuple):
    """Works alike on arrays and on PyMC variables."""

    terms: list[str]
    matrix: np.ndarray
    offset: np.ndarray
    scale: float

    @classmethod
    def of(
        cls, terms: list[str], to_data_units: np.ndarray, center: float = 0.0, scale: float = 1.0
    ) -> "Units":
        """For an outcome that is modelled as ``(y - center) / scale``."""
        return cls(terms, scale * to_data_units, center * np.eye(len(terms))[0], abs(scale))

    def beta(self, standardised: Any) -> Any:
        return standardised @ self.matrix.T + self.offset

    def sigma(self, standardised: Any) -> Any:
        return standardised * self.scale
