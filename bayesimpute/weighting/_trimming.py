"""Bounds on the weights."""

from functools import partial

import numpy as np

from .._errors import BayesImputeError, check_choice, counted
from ._arguments import check_flag, check_positive
from ._cells import ratio
from ._steps import Adjustment
from ._weights import Base, Weights, starting_from


def trim(
    data: object,
    *,
    base: Base,
    upper: float | None = None,
    lower: float | None = None,
    relative_to: str | None = None,
    redistribute: bool = True,
) -> Weights:
    """Hold the positive weights within bounds.

    Less variance, at the price of an unknown bias (Kalton and Kasprzyk 1986, 2.2; Little
    1988, 5.1). Margins reached earlier move; `Weights.margins` shows how far.

    Parameters
    ----------
    data, base
        As in `classes`.
    upper, lower : float, optional
        The bounds; give at least one.
    relative_to : {None, "mean", "start"}
        The bounds are weights; or multiples of the mean positive weight; or multiples of each
        row's weight before the first step, which bounds the adjustment factor.
    redistribute : bool
        Keep the sum of the weights, by scaling those that are inside the bounds.

    Examples
    --------
    >>> data = pd.DataFrame({"w": [1.0, 1.0, 2.0, 8.0]})
    >>> bi.weighting.trim(data, base="w", upper=4).weights.round(6).tolist()
    [2.0, 2.0, 4.0, 4.0]
    """
    check_choice("relative_to", relative_to, [None, "mean", "start"])
    check_flag("redistribute", redistribute)
    bounds = _bounds(lower, upper)
    start = starting_from(data, base)
    if relative_to == "start" and not start._steps:
        raise BayesImputeError(
            'relative_to="start" bounds the factor of earlier steps, and there are none. '
            "Pass an earlier result as base."
        )
    units = {None: 1.0, "mean": None, "start": start._start}[relative_to]
    weights, once = start._current, np.ones(len(start._data))
    low, high = _limits(bounds, units, weights, once)
    outside = np.count_nonzero((weights < low) | (weights > high))
    note = f"Trimming found {counted(int(outside), 'weight')} outside the bounds."
    return start._then(
        Adjustment("trim", partial(_trimmed, bounds, units, redistribute), notes=[note])
    )


def _bounds(lower: float | None, upper: float | None) -> tuple[float, float]:
    if lower is None and upper is None:
        raise BayesImputeError("trim needs a bound. Give upper=, lower= or both.")
    for option, bound in {"lower": lower, "upper": upper}.items():
        if bound is not None:
            check_positive(option, bound)
    if lower and upper and lower > upper:
        raise BayesImputeError(f"lower={lower} is above upper={upper}. Exchange them.")
    return lower or 0.0, upper or np.inf


def _limits(
    bounds: tuple[float, float],
    units: float | np.ndarray | None,
    weights: np.ndarray,
    counts: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    # A row drawn twice in a replicate is two units, each with its own allowance.
    copies = counts * (weights > 0)
    unit = copies * (weights.sum() / copies.sum() if units is None else units)
    return unit * bounds[0], np.where(unit > 0, bounds[1], 0.0) * unit


def _trimmed(
    bounds: tuple[float, float],
    units: float | np.ndarray | None,
    redistribute: bool,
    weights: np.ndarray,
    counts: np.ndarray,
) -> np.ndarray:
    from scipy.optimize import brentq

    low, high = _limits(bounds, units, weights, counts)
    if not redistribute:
        return weights.clip(low, high)
    total = weights.sum()
    if not low.sum() * (1 - 1e-12) <= total <= high.sum() * (1 + 1e-12):
        raise BayesImputeError(
            f"Weights within these bounds add to between {low.sum():,.6g} and {high.sum():,.6g}, "
            f"so their sum of {total:,.6g} cannot be kept. Widen the bounds, or use "
            "redistribute=False."
        )

    def surplus(scale: float) -> float:
        return float((scale * weights).clip(low, high).sum() / total - 1)

    largest = 2 * ratio(np.minimum(high, total), weights).max()
    if surplus(0) >= 0:
        return low
    if surplus(largest) <= 0:
        return high
    return (brentq(surplus, 0, largest, xtol=1e-14, maxiter=500) * weights).clip(low, high)
