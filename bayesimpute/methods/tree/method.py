"""The default method."""

from collections.abc import Hashable, Sequence

from ..._errors import BayesImputeError, check_count
from ..base import RegressionMethod, Sampler, Task, options
from ..nonignorable.adjustment import Delta, adjusted, check_delta, check_number, groups_of
from ..registry import MOST_LOGIT_LEVELS
from .donors import LeafSampler
from .levels import LevelSampler


@options
class Tree(RegressionMethod):
    """Learn curves, interactions and unequal spread from the data, and impute observed values.

    This is the default for every type of column. It assumes that values are missing at random. It
    starts from a Bayesian regression on the predictors, and adds the curves and interactions that
    the data call for. A tree then separates rows whose values differ in level, spread or shape
    although their predictions agree. Each missing value comes from a donor in its own leaf with a
    similar prediction. Where a linear model is right, nothing is added, and the method is
    predictive mean matching. ``.plan`` says what was learnt.

    A column of up to 15 levels is drawn from a logit model with the learned terms, which is more
    precise than matching, unless `donors` is given.

    Parameters
    ----------
    predictors : list of columns or str, optional
        Columns, or a formula's right-hand side. By default, all usable columns.
    donors : int, optional
        The size of each pool of donors. By default it is 10, or as few as 5 in a small sample.
        With a `tilt` it is 60 or more.
    delta : float or Delta, optional
        Not missing at random: added to each imputed number, or to the log-odds of the later of
        two levels or of ordered levels.
    tilt : float, default 0
        Not missing at random: the log-odds of nonresponse rise by this much with each unit of the
        column, or with each step up its levels.

    Raises
    ------
    BayesImputeError
        If `delta` or `tilt` is given for unordered levels, or `delta` for levels that are matched.

    References
    ----------
    Kalton and Kasprzyk (1986), The treatment of missing survey data, on imputation classes.
    Little (1988), Missing-data adjustments in large surveys, on predictive mean matching.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> age = rng.uniform(18, 70, 1000)
    >>> pay = pd.Series(10 - ((age - 45) / 12) ** 2 + rng.normal(size=1000))
    >>> data = pd.DataFrame({"age": age, "pay": pay.mask(rng.random(1000) < 0.3)})
    >>> bi.impute(data, method=bi.Tree(), seed=1).plan.loc["pay", "model"].split(", ")[-1]
    "with curves in 'age'"
    """

    donors: int | None = None
    delta: float | Delta | None = None
    tilt: float = 0.0

    def __post_init__(self) -> None:
        if self.donors is not None:
            check_count("donors", self.donors)
        check_delta(self.delta)
        check_number("tilt", self.tilt)

    def reads(self) -> Sequence[Hashable]:
        return groups_of(self.delta)

    def is_ignorable(self) -> bool:
        return not (self.delta or self.tilt)

    def prepare(self, task: Task) -> Sampler:
        column = task.column
        modelled = column.is_categorical and len(column.levels) <= MOST_LOGIT_LEVELS
        modelled &= self.donors is None
        if column.kind == "unordered" and not self.is_ignorable():
            raise BayesImputeError(
                f"The levels of {column.name!r} have no order, so they cannot be shifted or "
                "tilted. Use Multinomial(prior_odds=)."
            )
        if self.delta and column.is_categorical and not modelled:
            raise BayesImputeError(
                f"Column {column.name!r} is a category, so its donors' values cannot be moved. "
                "Use Logistic(delta=) or Ordinal(delta=)."
            )
        if modelled:
            return adjusted(LevelSampler(task, self.tilt), self.delta, task)
        return adjusted(LeafSampler(task, self.donors, self.tilt), self.delta, task)
