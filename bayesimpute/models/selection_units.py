"""A selection model's parameters in the data's units."""

from typing import Any, NamedTuple

import numpy as np

from ..kernels.selection import LOGISTIC_SD
from .units import Units


class SelectionUnits(NamedTuple):
    """Works alike on arrays and on PyMC variables. `sign` is -1 if two levels are swapped."""

    outcome: Units
    response: Units
    logit: bool
    sign: float

    def of_response(self, gamma: Any, sigma: Any, rho: Any) -> dict[str, tuple[Any, Any]]:
        """With the logit link, the log-odds of responding are ``z gamma + psi y``."""
        variables = {"rho": ((), self.sign * rho)}
        if self.logit:
            stretch = (1 - rho**2) ** -0.5
            psi = LOGISTIC_SD * rho * stretch / self.outcome.sigma(sigma)
            intercept = self.outcome.offset[0] * np.eye(len(self.response.terms))[0]
            gamma, variables["psi"] = gamma * stretch - psi * intercept, ((), psi)
        return {"gamma": (("response_term",), self.response.beta(gamma)), **variables}
