"""Cox's proportional hazards model."""

import numpy as np

from ...._errors import BayesImputeError
from ....kernels.hazards import PartialLikelihood, RiskSets
from ....kernels.newton import Likelihood
from ..likelihoods import LikelihoodFamily


class Cox(LikelihoodFamily):
    """The outcome's columns are any entry time, the time and the event."""

    name, outcome, has_intercept = "Cox", "survival", False
    df_rule = "the number of events minus the number of coefficients"

    def likelihood(
        self, x: np.ndarray, y: np.ndarray, weights: np.ndarray, offset: np.ndarray, levels: int
    ) -> Likelihood:
        if not y[:, -1].any():
            raise BayesImputeError(
                "No row has the event, in the table or in one of its groups, so there is no "
                "hazard to model. Check the event's coding, or merge groups."
            )
        risk = RiskSets(y[:, -2], y[:, -1], y[:, 0] if y.shape[1] == 3 else None)
        return PartialLikelihood(x, risk, weights)

    def check_outcome(self, y: np.ndarray, label: str) -> None:
        check_survival(y, label)

    def information(self, y: np.ndarray) -> int:
        return int(y[:, -1].sum())


def check_survival(y: np.ndarray, label: str) -> None:
    event = y[:, -1]
    if (wrong := (event != 0) & (event != 1)).any():
        raise BayesImputeError(
            f"In {label} the event holds {event[wrong][0]:g}, but must be 1 for the event and 0 "
            "for censoring. Name the event, as in 'status == 2'."
        )
    if y.shape[1] == 3 and (y[:, 0] >= y[:, 1]).any():
        raise BayesImputeError(
            f"In {label} some rows enter at or after their last time, so they were never at "
            "risk. Leave them out with .query."
        )
    if y.shape[1] == 2 and y[:, 0].min() < 0:
        raise BayesImputeError(
            f"In {label} the time holds {y[:, 0].min():g}, but cannot be negative. If that is a "
            "code for no answer, declare it in missing_codes."
        )
