"""The weights that a donor imputation amounts to."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np

from .._errors import BayesImputeError, check_columns, counted
from ._steps import Adjustment
from ._weights import Base, Weights, starting_from


def donors(imp: Any, column: Hashable, *, base: Base = None) -> Weights:
    """Express a donor imputation as weights, by moving each recipient's weight to its donor.

    With no base weights, a respondent's weight is 1 plus the number of times that they were a
    donor. Column ``i`` of `Weights.sets` reproduces exactly the distribution of `column` in
    ``imp[i]``. Their average, `Weights.weights`, reproduces the average distribution (Little 1988,
    section 5.2).

    Parameters
    ----------
    imp : Imputations
        An imputation by a method that copies observed values, such as `PMM` or `HotDeck`.
    column : str
        The imputed column whose donors are counted.
    base : str, Series or Weights, optional
        The weights of the imputed data. By default every row starts with weight 1.

    Returns
    -------
    Weights
        Weights that are valid for `column` alone, and are 0 for its recipients.

    Raises
    ------
    BayesImputeError
        If some imputed values are not copies of a donor's value, as after a shift or an added
        residual.

    References
    ----------
    Little, R. J. A. (1988). Missing-data adjustments in large surveys. *Journal of Business and
    Economic Statistics*, 6, 287-296.

    Examples
    --------
    >>> data = pd.DataFrame({"y": [3.0, None, None, 5.0, 8.0, None]})
    >>> imp = bi.impute(data, m=1, method=bi.SequentialHotDeck(), seed=1)
    >>> bi.weighting.donors(imp, "y").weights.tolist()
    [3.0, 0.0, 0.0, 1.0, 2.0, 0.0]
    """
    if not hasattr(imp, "donors"):
        raise BayesImputeError(
            f"donors() needs the result of bi.impute, not {type(imp).__name__}. Impute first."
        )
    start = starting_from(imp.data, base)
    check_columns([column], start._data.columns, "column")
    if start._from_donors:
        raise BayesImputeError(
            "The base already holds donor weights. Each column needs donor weights of its own, "
            "so start again from the weights of the imputed data."
        )
    table = imp.donors(column)
    recipients, given = table.index.to_numpy(dtype=int), table.to_numpy(float, na_value=-1)
    moves = []
    for i in range(len(imp)):
        completed = imp[i][column]
        # A skip pattern may leave a cell empty in some sets; it then keeps its own weight.
        filled = completed.notna().to_numpy()[recipients]
        pairs = recipients[filled], given[filled, i].astype(int)
        _check_copies(start._data[column], completed, *pairs)
        moves.append(pairs)
    note = (
        f"The donor weights are valid for {column!r} alone, and come from "
        f"{counted(len(moves), 'imputation')}."
    )
    return start._then(Adjustment("donors", partial(_moved, moves), notes=[note]))


def _check_copies(observed: Any, completed: Any, recipients: np.ndarray, given: np.ndarray) -> None:
    values = completed.to_numpy(dtype=object)
    is_copy = (given >= 0).all() and observed.iloc[given].notna().all()
    if not is_copy or (values[recipients] != values[given]).any():
        raise BayesImputeError(
            f"Some imputed values of {completed.name!r} are not copies of a donor's value, so no "
            "weights reproduce them. Use PMM or a hot deck with no shift, residual or deduction."
        )


def _moved(
    moves: list[tuple[np.ndarray, np.ndarray]], weights: np.ndarray, _counts: np.ndarray
) -> np.ndarray:
    """A column of weights for each imputation."""
    sets = []
    for recipients, given in moves:
        owner = np.arange(len(weights))
        owner[recipients] = given
        sets.append(np.bincount(owner, weights, len(weights)))
    return np.column_stack(sets)
