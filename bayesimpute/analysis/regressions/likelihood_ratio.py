"""The pooled likelihood-ratio test, D3 of Meng and Rubin (1992)."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from ..._errors import BayesImputeError, listing
from ..pooling.joint_tests import denominator_df, f_test
from . import glm
from .statistics import RegressionStatistic


def likelihood_ratio(
    full: RegressionStatistic, null: RegressionStatistic, sets: Callable[[], Iterator[pd.DataFrame]]
) -> pd.Series:
    """Passes over the sets twice: for their own maxima, then at the averaged parameters."""
    models, ratios = (full, null), []
    own: list[list[np.ndarray]] = []
    for frame in sets():
        if not own:
            _check_nested(full, null, frame)
        own.append([_maximum(model, frame) for model in models])
        ratios.append(_ratio(models, own[-1], frame))
    m, k = len(own), len(full.terms) - len(null.terms)
    if np.ptp(ratios) == 0:
        return f_test("D3", ratios[0] / k, k, np.inf, 0.0)
    averaged = [np.mean(fits, axis=0) for fits in zip(*own, strict=True)]
    pooled = float(np.mean([_ratio(models, averaged, frame) for frame in sets()]))
    # A relative increase in variance cannot be negative, though this estimate of it can.
    riv = max((m + 1) / (k * (m - 1)) * (float(np.mean(ratios)) - pooled), 0.0)
    return f_test("D3", pooled / (k * (1 + riv)), k, denominator_df(k, m, riv), riv)


def _check_nested(
    full: RegressionStatistic, null: RegressionStatistic, frame: pd.DataFrame
) -> None:
    if not np.array_equal(full.y(frame), null.y(frame)):
        raise BayesImputeError("The two formulas must have the same outcome.")
    wide, narrow, nothing = full.right(frame), null.right(frame), np.zeros(len(frame))
    together = glm.least_squares(np.hstack([wide, narrow]), nothing, None).rank
    if narrow.shape[1] >= wide.shape[1] or together > glm.least_squares(wide, nothing, None).rank:
        raise BayesImputeError(
            "The second formula must be a special case of the first, with fewer terms. Put the "
            "larger model first."
        )


def _maximum(model: RegressionStatistic, frame: pd.DataFrame) -> np.ndarray:
    parameters = model.maximum(frame)
    if (unknown := np.isnan(parameters[: len(model.terms)])).any():
        raise BayesImputeError(
            f"{listing(np.array(model.terms)[unknown])} cannot be estimated in every completed "
            "data set, so the likelihoods cannot be pooled. Merge rare levels, or drop those "
            "terms."
        )
    return parameters


def _ratio(
    models: tuple[RegressionStatistic, RegressionStatistic],
    parameters: list[np.ndarray],
    frame: pd.DataFrame,
) -> float:
    full, null = (m.log_likelihood(frame, p) for m, p in zip(models, parameters, strict=True))
    return 2 * (full - null)
