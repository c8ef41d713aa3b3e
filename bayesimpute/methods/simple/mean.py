"""Overall and class mean imputation."""

import numpy as np

from ..base import Fill, Parameters, Sampler, Task, options
from ..donors.classes import Classes, ClassMethod, DonorWeights, note_rounding
from ..view import View


@options
class Mean(ClassMethod):
    """Give each recipient the respondents' mean (Kalton and Kasprzyk 1986, 3 b and c).

    Assumes that holes fall at random within classes. It serves means and totals only: it shrinks
    the variance and puts spikes in the distribution. Not proper: use ``.replicate()`` for errors.

    Parameters
    ----------
    classes
        Columns whose combinations form the classes. By default there is one class.
    weighted
        Whether to use the design's weights; by default, if it has any.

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
            "Only those whose auxiliary is above 0 count. Use fewer classes, or Regression.",
        )
        return Fill(totals / sizes * self.size(view, view.recipients))
