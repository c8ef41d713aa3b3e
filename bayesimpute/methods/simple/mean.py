"""Overall and class mean imputation."""

import numpy as np

from ..base import Fill, Parameters, Sampler, Task, options
from ..donors.classes import Classes, ClassMethod, DonorWeights, note_rounding
from ..view import View


@options
class Mean(ClassMethod):
    """Mean imputation: replace each missing value with the observed mean of its class.

    The method assumes that values are missing at random within classes. It is suitable only for
    estimating means and totals, because it shrinks the variance and puts spikes in the
    distribution.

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

    Raises
    ------
    BayesImputeError
        From `impute`, if the column is not numeric, or if a class has no observed value.

    References
    ----------
    Kalton, G. and Kasprzyk, D. (1986). The treatment of missing survey data. Survey Methodology,
    12, 1-16.
    Section 3, methods (b) and (c).

    Examples
    --------
    >>> data = pd.DataFrame({"sex": list("fffmmm"), "pay": [2, 4, None, 7, None, 9]})
    >>> bi.impute(data, method=bi.Mean(classes="sex"), m=1)[0]["pay"].tolist()
    [2.0, 4.0, 3.0, 7.0, 8.0, 9.0]
    """

    kinds = ("numeric",)

    def prepare(self, task: Task) -> Sampler:
        return ClassTotals(self, task, "the mean")


class ClassTotals(Sampler):
    """Shares out each class's respondent total in proportion to `size`."""

    proper = False

    def __init__(self, method: ClassMethod, task: Task, what: str) -> None:
        self.column, self.classes = task.column, Classes(method.classes, task)
        self._weights = DonorWeights(method, task)
        self.model = f"{what} {self.classes.description}{self._weights.description}"
        note_rounding(task)

    def size(self, view: View, rows: np.ndarray) -> np.ndarray:
        return np.ones(len(rows))

    def fill(self, view: View, parameters: Parameters, rng: np.random.Generator) -> Fill:
        donors, weights = self._weights.donors(view)
        offered, wanted = self.classes.split(view, donors)
        totals, sizes = (
            np.bincount(offered, values if weights is None else values * weights)[wanted]
            for values in (self.column.values[donors], self.size(view, donors))
        )
        self.classes.check_served(
            view,
            view.recipients[sizes == 0],
            "Only respondents whose auxiliary value is above 0 can be used. Use fewer classes, or "
            "use Regression.",
        )
        return Fill(totals / sizes * self.size(view, view.recipients))
