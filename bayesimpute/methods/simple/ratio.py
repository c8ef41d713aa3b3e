"""Ratio imputation."""

from collections.abc import Hashable, Sequence

import numpy as np

from ..._errors import BayesImputeError
from ...tables.columns import as_numbers, is_number_like
from ..base import Sampler, Task, options
from ..donors.classes import ClassMethod, check_not_own
from ..view import View
from .mean import ClassTotals


@options
class Ratio(ClassMethod):
    """Scale each recipient's auxiliary value by the ratio of the respondents' totals.

    Assumes that the column is proportional to the auxiliary within classes, as this year's
    turnover is to last year's. Not proper: use ``.replicate()`` for errors.

    Parameters
    ----------
    auxiliary
        A column of numbers, none below 0.
    classes, weighted
        As for `Mean`.

    Examples
    --------
    >>> data = pd.DataFrame({"last": [10.0, 30, 50], "now": [12, 48, None]})
    >>> bi.impute(data, method=bi.Ratio(auxiliary="last"), m=1)[0]["now"].tolist()
    [12.0, 48.0, 75.0]
    """

    kinds = ("numeric",)

    auxiliary: Hashable

    def reads(self) -> Sequence[Hashable]:
        return (self.auxiliary, *super().reads())

    def prepare(self, task: Task) -> Sampler:
        return _RatioSampler(self, task)


class _RatioSampler(ClassTotals):
    def __init__(self, method: Ratio, task: Task) -> None:
        super().__init__(method, task, f"the ratio to {method.auxiliary!r}")
        self._auxiliary = column = task.reads[method.auxiliary]
        check_not_own([column], task)
        if not is_number_like(column.series) or (as_numbers(column.series) < 0).any():
            raise BayesImputeError(
                f"The auxiliary {column.name!r} must hold numbers, none below 0. Use Regression, "
                "or for a category, classes=."
            )

    def size(self, view: View, rows: np.ndarray) -> np.ndarray:
        column, values = self._auxiliary, view.values(self._auxiliary, rows)
        if np.isnan(values).any():
            raise BayesImputeError(
                f"The auxiliary {column.name!r} does not apply to every row that "
                f"{self.column.name!r} applies to. Use another, or Regression."
            )
        if column.is_categorical:  # numbers with only two values are held as codes
            return np.array(column.levels, dtype=float)[values.astype(np.intp)]
        return values
