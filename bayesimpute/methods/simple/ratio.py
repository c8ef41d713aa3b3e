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
    """Ratio imputation: multiply an auxiliary value by a ratio estimated from the observed rows.

    The ratio is the total of the column divided by the total of the auxiliary column, among the
    rows of the class in which the column is observed. The method assumes that the two are
    proportional within classes, as this year's turnover may be to last year's.

    The imputations are not proper, so Rubin's rules understate the variance. Use
    `Imputations.replicate` for standard errors.

    Parameters
    ----------
    classes : column or list of columns, optional
        The columns whose combinations of values form the imputation classes. By default, all rows
        form one class.
    weighted : bool, optional
        Whether to weight the observed rows by the survey weights of the `Design`. By default the
        weights are used if there are any.
    auxiliary : column
        A numeric column with no negative values. This option is required.

    Raises
    ------
    BayesImputeError
        From `impute`, if the auxiliary column is not numeric or has negative values, or if a class
        has no observed row with a positive auxiliary value.

    Examples
    --------
    The observed rows grew from 40 to 60 in all, so 50 is multiplied by 1.5.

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
                f"The auxiliary column {column.name!r} must hold numbers, with none below 0. Use "
                "Regression instead or, if the column is categorical, put it in classes=."
            )

    def size(self, view: View, rows: np.ndarray) -> np.ndarray:
        column, values = self._auxiliary, view.values(self._auxiliary, rows)
        if np.isnan(values).any():
            raise BayesImputeError(
                f"The auxiliary column {column.name!r} does not apply to every row that "
                f"{self.column.name!r} applies to. Use another auxiliary column, or use "
                "Regression."
            )
        if column.is_categorical:  # numbers with only two values are held as codes
            return np.array(column.levels, dtype=float)[values.astype(np.intp)]
        return values
