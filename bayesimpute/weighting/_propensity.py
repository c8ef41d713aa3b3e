"""Weights from a regression of response on what is known about everyone."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._errors import BayesImputeError, check_choice, check_count, counted, listing, warn
from ._arguments import Columns, Responded, check_flag, column_names, rows_named
from ._cells import Crossing, ratio
from ._classes import scaled
from ._predictors import predictor_matrix, standardised
from ._steps import Adjustment
from ._weights import Base, Weights, starting_from

_LOW_PROPENSITY = 0.02


def propensity(
    data: object,
    predictors: Columns,
    *,
    responded: Responded,
    base: Base = None,
    link: str = "logit",
    classes: int | None = None,
    weighted: bool = True,
) -> Weights:
    """Divide each respondent's weight by their estimated probability of responding.

    Assumes that nonresponse is random given the predictors, and that the model for it is
    right (Little 1988, 5.1).

    Parameters
    ----------
    data, responded, base
        As in `classes`.
    predictors : list of columns, or the right-hand side of a formula
        Known for respondents and nonrespondents.
    link : {"logit", "probit"}
    classes : int, optional
        Cut the fitted probabilities into this many classes of equal size, and use each
        class's response rate. Steadier, and less reliant on the model, but some bias remains.
    weighted : bool
        Fit the regression with the base weights.

    Examples
    --------
    >>> data = pd.DataFrame({"owner": [0, 0, 1, 1, 1], "answered": [1, 0, 1, 1, 0]})
    >>> bi.weighting.propensity(data, ["owner"], responded="answered").weights.round(6).tolist()
    [2.0, 0.0, 1.5, 1.5, 0.0]
    """
    start = starting_from(data, base)
    answered = start._respondents(responded, required=True)
    x = predictor_matrix(start._data, predictors, start._current > 0)[1]
    return _adjusted(start, "propensity", x, answered, link, classes, weighted)


def attrition(
    data: object,
    waves: Sequence[Columns],
    predictors: Columns,
    *,
    base: Base = None,
    link: str = "logit",
    classes: int | None = None,
    weighted: bool = True,
) -> Weights:
    """Chain response propensities over the waves of a panel in which nobody returns.

    Response at each wave is regressed on `predictors` and all earlier waves, among those
    still in the panel. Assumes that leaving depends on the past alone (Little 1988, 5.1).
    `Weights.weights` serves the last wave; `Weights.history` has a column for each wave.

    Parameters
    ----------
    data, base, predictors, link, classes, weighted
        As in `propensity`.
    waves : list
        In order, each wave's column or list of columns, which are missing for those who left.

    Examples
    --------
    >>> data = pd.DataFrame({"y1": [0, 0, 1, 1, None], "y2": [0, None, 1, 1, None]})
    >>> bi.weighting.attrition(data, ["y1", "y2"], []).weights.round(6).tolist()
    [2.5, 0.0, 1.25, 1.25, 0.0]
    """
    if not isinstance(waves, list | tuple) or not waves:
        raise BayesImputeError(
            f"waves must list each wave's columns, as in [['y1'], ['y2']], not {waves!r}."
        )
    result = starting_from(data, base)
    frame, present = result._data, result._current > 0
    known = predictor_matrix(frame, predictors, present)[1]
    blocks = [column_names(frame, wave, "waves") for wave in waves]
    for wave, answered in enumerate(_monotone_responses(frame, blocks, present)):
        earlier = [name for block in blocks[:wave] for name in block]
        x = np.hstack([known, predictor_matrix(frame, earlier, result._current > 0)[1][:, 1:]])
        result = _adjusted(result, f"wave {wave + 1}", x, answered, link, classes, weighted)
    return result


def _monotone_responses(
    data: pd.DataFrame, blocks: list[list[Hashable]], present: np.ndarray
) -> list[np.ndarray]:
    responses = [present]
    for wave, block in enumerate(blocks, start=1):
        seen = data[block].notna().to_numpy() & present[:, None]
        answered = seen.any(axis=1)
        if not answered.any():
            raise BayesImputeError(f"Nobody responded at wave {wave}. Leave it out of waves.")
        if (partly := answered & ~seen.all(axis=1)).any():
            raise BayesImputeError(
                f"Only some of {listing(block)} are observed in {rows_named(data, partly)}. "
                "Impute the missing items first, or list fewer columns for that wave."
            )
        if (returned := answered & ~responses[-1]).any():
            raise BayesImputeError(
                f"The pattern is not monotone: wave {wave} is observed after a missed wave in "
                f"{rows_named(data, returned)}. Blank those later values, or use bi.impute."
            )
        responses.append(answered)
    return responses[1:]


@dataclass(frozen=True, eq=False)
class _ResponseModel:
    x: np.ndarray
    answered: np.ndarray
    link: str
    classes: int | None
    weighted: bool

    def probabilities(self, weights: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """For rows that carry weight; 0 for the others."""
        rows, p = weights > 0, np.zeros(len(weights))
        fit_weights = (weights if self.weighted else counts)[rows]
        p[rows] = _fitted(self.x[rows], self.answered[rows], fit_weights, self.link)
        return p

    def __call__(self, weights: np.ndarray, counts: np.ndarray) -> np.ndarray:
        p = self.probabilities(weights, counts)
        if self.classes is not None:
            cells = _equal_classes(p, counts * (weights > 0), self.classes)
            return scaled(cells, cells.sum(weights), weights * self.answered, "Use fewer classes.")
        return ratio(weights * self.answered, p)


def _adjusted(
    start: Weights,
    name: str,
    x: np.ndarray,
    answered: np.ndarray,
    link: str,
    classes: int | None,
    weighted: bool,
) -> Weights:
    check_choice("link", link, ["logit", "probit"])
    check_flag("weighted", weighted)
    if classes is not None:
        check_count("classes", classes)
    rows = start._current > 0
    model = _ResponseModel(standardised(x, rows), answered, link, classes, weighted)
    p = model.probabilities(start._current, np.ones(len(rows)))
    if classes is None:
        _check_overlap(start._data, p, rows, answered, x.shape[1])
    note = f"Response probabilities ({name}) run from {p[rows].min():.3f} to {p[rows].max():.3f}."
    return start._then(Adjustment(name, model, notes=[note], jumps=classes is not None))


def _check_overlap(
    data: pd.DataFrame, p: np.ndarray, rows: np.ndarray, answered: np.ndarray, terms: int
) -> None:
    low, unrepresented = rows & (p < _LOW_PROPENSITY), rows & (p < 1e-7)
    if unrepresented.any():
        raise BayesImputeError(
            f"The response model, with {counted(terms, 'term')}, gives no chance of responding "
            f"to {rows_named(data, unrepresented)}, so no respondent stands for them. Merge "
            "levels with no respondent, drop a predictor, or use classes=5."
        )
    # A low response rate throughout is no cause for doubt.
    if (low := low & (p < answered[rows].mean() / 10)).any():
        warn(
            f"The chance of responding is below {_LOW_PROPENSITY:.0%} in {rows_named(data, low)}, "
            "so a few large weights stand for them, or none. Consider classes=5 or trim()."
        )


def _equal_classes(p: np.ndarray, counts: np.ndarray, classes: int) -> Crossing:
    """Rows with one probability share a class, so there may be fewer classes than asked."""
    _, value = np.unique(p.round(9), return_inverse=True)
    tied = np.bincount(value, counts)
    rank = (np.cumsum(tied) - tied / 2) / tied.sum()
    codes = np.minimum((rank * classes).astype(int), classes - 1)[value]
    return Crossing(["propensity class"], [(k + 1,) for k in range(classes)], codes)


def _fitted(x: np.ndarray, answered: np.ndarray, weights: np.ndarray, link: str) -> np.ndarray:
    """Maximum likelihood by Newton's method.

    It watches the probabilities, not the coefficients, so it also converges where a group
    responds in full or predictors are collinear, as often happens in a replicate.
    """
    from scipy.special import log_expit, log_ndtr

    log_cdf = log_expit if link == "logit" else log_ndtr
    sign, eta = np.where(answered, 1.0, -1.0), np.zeros(len(x))
    weights = weights / weights.sum()
    for _ in range(200):
        log_p = log_cdf(sign * eta)
        if link == "logit":
            slope = -np.expm1(log_p)
            curvature = slope * np.exp(log_p)
        else:
            slope = np.exp(-(eta**2) / 2 - log_p) / np.sqrt(2 * np.pi)
            curvature = slope * (slope + sign * eta)
        information = (x.T * (weights * curvature)) @ x
        step = x @ np.linalg.lstsq(information, (weights * sign * slope) @ x, rcond=1e-14)[0]
        while weights @ (log_cdf(sign * (eta + step)) - log_p) < -1e-14:
            step /= 2
        before, eta = np.exp(log_cdf(eta)), eta + step
        p = np.exp(log_cdf(eta))
        if np.abs(p - before).max() < 1e-9:
            return p
    raise BayesImputeError("The response model did not converge. Use fewer predictors.")
