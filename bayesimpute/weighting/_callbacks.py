"""Response probabilities from how hard each respondent was to reach."""

from collections.abc import Hashable
from functools import partial

import numpy as np
import pandas as pd

from .._errors import BayesImputeError, check_count, warn
from ._arguments import Columns, column_names, numbers_of, rows_named
from ._cells import Crossing, cross, ratio
from ._classes import scaled
from ._steps import Adjustment, Margin
from ._weights import Base, Weights, starting_from


def politz_simmons(
    data: object, at_home: Hashable, *, evenings: int = 5, base: Base = None
) -> Weights:
    """Divide each weight by the share of evenings on which the respondent was at home.

    For a survey with one call. Those who are never at home, or who refuse, stay
    unrepresented (Kalton and Kasprzyk 1986, 2.4).

    Parameters
    ----------
    data, base
        As in `classes`.
    at_home : column
        On how many of the previous `evenings` the respondent was at home, not counting the
        evening of the interview. Missing for nonrespondents.
    evenings : int
        How many previous evenings were asked about.

    Examples
    --------
    >>> data = pd.DataFrame({"home": [5, 2, 0, None]})
    >>> bi.weighting.politz_simmons(data, "home").weights.tolist()
    [1.0, 2.0, 6.0, 0.0]
    """
    check_count("evenings", evenings)
    start = starting_from(data, base)
    home = _whole_numbers(start, at_home, "at_home", 0, evenings)
    factors = np.nan_to_num((evenings + 1) / (home + 1))
    return start._then(Adjustment("politz_simmons", partial(_multiplied, factors)))


def bartholomew(
    data: object, call: Hashable, *, by: Columns = None, late: int = 2, base: Base = None
) -> Weights:
    """Let those who responded late stand for the nonrespondents too.

    Assumes that nonrespondents are like late respondents, which follow-up studies have not
    always borne out (Kalton and Kasprzyk 1986, 2.4).

    Parameters
    ----------
    data, base
        As in `classes`.
    call : column
        The call (1, 2, ...) at which the unit responded. Missing for nonrespondents.
    by : column or list of columns, optional
        Adjust within these classes.
    late : int
        The first call that counts as late.

    Examples
    --------
    >>> data = pd.DataFrame({"call": [1, 1, 2, None, None]})
    >>> bi.weighting.bartholomew(data, "call").weights.tolist()
    [1.0, 1.0, 3.0, 0.0, 0.0]
    """
    check_count("late", late, minimum=2)
    start = starting_from(data, base)
    frame, weights = start._data, start._current
    calls = _whole_numbers(start, call, "call", 1, np.inf)
    cells = cross(frame, column_names(frame, by, "by"), weights > 0)
    margin = Margin(cells.name, cells.labels, cells.sum(weights), cells.sum)
    adjust = partial(_late_weighted_up, cells, calls < late, calls >= late)
    return start._then(Adjustment("bartholomew", adjust, [margin]))


def drew_fuller(
    data: object, call: Hashable, by: Columns, *, calls: int | None = None, base: Base = None
) -> Weights:
    """Estimate each class's response probability from the returns at successive calls.

    Assumes a share of hard-core nonrespondents that is the same in every class, and for the
    others a chance of responding that depends on the class alone and is the same at every
    call (Kalton and Kasprzyk 1986, 2.4). Fitted by maximum likelihood.

    Parameters
    ----------
    data, base
        As in `classes`.
    call : column
        The call (1, 2, ...) at which the unit responded. Missing for nonrespondents.
    by : column or list of columns
        The classes. Only respondents need values.
    calls : int, optional
        How many calls every nonrespondent got; by default the largest value of `call`.

    Examples
    --------
    >>> call = [1, 1, 1, 1, 1, 2, None, None]
    >>> data = pd.DataFrame({"call": call, "age": [*"oooyyy", None, None]})
    >>> bi.weighting.drew_fuller(data, "call", "age").weights.round(2).tolist()
    [1.14, 1.14, 1.14, 1.52, 1.52, 1.52, 0.0, 0.0]
    """
    if calls is not None:
        check_count("calls", calls, minimum=2)
    start = starting_from(data, base)
    frame, weights = start._data, start._current
    made = np.nan_to_num(_whole_numbers(start, call, "call", 1, calls or np.inf))
    last = calls or int(made.max())
    if last < 2:
        raise BayesImputeError(
            f"Column {call!r} shows one call only, and the model needs two or more. "
            "If later calls were made and brought nobody, say how many with calls=."
        )
    cells = cross(frame, column_names(frame, by, "by"), made > 0)
    chance, _, hard_core = _fit_callbacks(cells, made, last, weights)
    _warn_if_returns_do_not_fall(cells, made, last, weights)
    chances = ", ".join(f"{c}: {q:.3f}" for c, q in zip(cells.labels, chance, strict=True))
    notes = [
        f"Chance of responding at each of {last} calls, by {cells.name!r}: {chances}.",
        f"Hard-core nonrespondents: {hard_core:.1%}.",
    ]
    adjust = partial(_callback_weighted, cells, made, last)
    return start._then(Adjustment("drew_fuller", adjust, notes=notes))


def _whole_numbers(
    start: Weights, column: Hashable, option: str, least: int, most: float
) -> np.ndarray:
    """The column for the rows that still carry weight; NaN for the others."""
    frame: pd.DataFrame = start._data
    values = np.where(start._current > 0, numbers_of(frame, column, option), np.nan)
    wrong = (values < least) | (values > most) | (values % 1 > 0)
    if wrong.any():
        span = f"from {least}" + ("" if np.isinf(most) else f" to {most}")
        raise BayesImputeError(
            f"Column {column!r} must hold whole numbers {span}, but has {values[wrong][0]:g} or "
            f"the like in {rows_named(frame, wrong)}. Leave it missing for nonrespondents."
        )
    if np.isnan(values).all():
        raise BayesImputeError(f"Column {column!r} is empty, so nobody responded. Check {option}.")
    return values


def _multiplied(factors: np.ndarray, weights: np.ndarray, _counts: np.ndarray) -> np.ndarray:
    return weights * factors


def _late_weighted_up(
    cells: Crossing, early: np.ndarray, late: np.ndarray, weights: np.ndarray, _counts: np.ndarray
) -> np.ndarray:
    remedy = "Only late respondents count here: lower late=, or use coarser classes."
    return weights * early + scaled(cells, cells.sum(weights * ~early), weights * late, remedy)


def _callback_weighted(
    cells: Crossing, made: np.ndarray, last: int, weights: np.ndarray, _counts: np.ndarray
) -> np.ndarray:
    sizes = _fit_callbacks(cells, made, last, weights)[1]
    return weights * cells.spread(ratio(sizes, cells.sum(weights)))


def _fit_callbacks(
    cells: Crossing, made: np.ndarray, last: int, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """Each class's chance per call and size in the sample, and the hard-core share."""
    reached, effort = cells.sum(weights), cells.sum(weights * made)
    total, unreached = weights.sum(), weights[made == 0].sum()
    chance = _truncated_geometric(ratio(effort, reached), last)
    willing = reached / (1 - (1 - chance) ** last)
    if willing.sum() <= total:
        return chance, willing * total / willing.sum(), 1 - willing.sum() / total
    # The share cannot be negative. At 0, EM deals the nonrespondents out to the classes.
    dealt = unreached * reached / reached.sum()
    for _ in range(100_000):
        chance = ratio(reached, effort + last * dealt)
        expected = (reached + dealt) * (1 - chance) ** last
        previous, dealt = dealt, unreached * expected / expected.sum()
        if np.abs(dealt - previous).max() < 1e-12 * total:
            return chance, reached + dealt, 0.0
    raise BayesImputeError("The callback model did not converge. Use coarser classes.")


def _truncated_geometric(mean_call: np.ndarray, last: int) -> np.ndarray:
    """The chance per call at which respondents' mean call is as observed, by bisection."""
    calls = np.arange(1, last + 1)
    low, high = np.zeros(len(mean_call)), np.ones(len(mean_call))
    for _ in range(45):
        middle = (low + high) / 2
        returns = (1 - middle[:, None]) ** (calls - 1)
        too_slow = returns @ calls > mean_call * returns.sum(axis=1)
        low, high = np.where(too_slow, middle, low), np.where(too_slow, high, middle)
    return high


def _warn_if_returns_do_not_fall(
    cells: Crossing, made: np.ndarray, last: int, weights: np.ndarray
) -> None:
    flat = cells.sum(weights * made) >= cells.sum(weights) * (last + 1) / 2
    if flat.any():
        warn(
            f"In {cells.named(flat)}, later calls bring as many responses as earlier ones, which "
            "the callback model does not expect. Its weights there are unreliable: merge "
            "classes, or use bartholomew()."
        )
