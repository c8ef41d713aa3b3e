"""The random hot deck."""

from typing import Any

import numpy as np

from ..._errors import BayesImputeError, check_choice
from ...kernels.donors import decks
from ..base import Fill, Parameters, Sampler, Task, options
from ..view import View
from .classes import class_sizes
from .scores import Deck, ScoredMethod

_FEW_DONORS = 10


@options
class HotDeck(ScoredMethod):
    """Give each recipient the value of a random respondent of its class.

    Assumes that holes fall at random within classes (Kalton and Kasprzyk 1986, 3 d and e). A
    relation with a column outside the classes is weakened. For a tuple of columns, one respondent
    who has them all fills each recipient's holes.

    Parameters
    ----------
    classes
        Columns whose combinations form the classes. By default there is one class.
    score
        In place of `classes`: classes of the ``"prediction"`` by least squares, or of the
        ``"propensity"`` to respond, by logistic regression.
    predictors, transform
        The score's terms, by default all usable columns, and the scale of a prediction.
    bins
        The number of classes of the score; by default the square root of the respondents.
    replace
        False uses each donor once before any twice, or by weight, as evenly as it can. Not proper.
    bootstrap
        Resample each class's donors for each imputation: the approximate Bayesian bootstrap, which
        makes the method proper. By default it is used if m > 1 and `replace` is true.
    weighted
        Whether to draw donors in proportion to the design's weights; by default, if it has any.

    Examples
    --------
    >>> data = bi.datasets.nhanes()[["sex", "bmi"]]
    >>> imp = bi.impute(data, method=bi.HotDeck(classes="sex"), m=5, seed=1)
    >>> bool(imp[0]["bmi"].isin(data["bmi"]).all())
    True
    """

    replace: bool = True
    bootstrap: bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("replace", self.replace, (True, False))
        check_choice("bootstrap", self.bootstrap, (None, True, False))
        if self.bootstrap and not self.replace:
            raise BayesImputeError("bootstrap=True draws with replacement. Drop replace=False.")

    def prepare(self, task: Task) -> Sampler:
        return _HotDeckSampler(self, task)


class _HotDeckSampler(Sampler):
    wide_pools = True

    def __init__(self, method: HotDeck, task: Task) -> None:
        self._deck, self._replace = Deck(method, task), method.replace
        default = task.m > 1 and method.replace
        self.proper = default if method.bootstrap is None else method.bootstrap
        how = "with replacement" if method.replace else "without replacement"
        how = "by the approximate Bayesian bootstrap" if self.proper else how
        self.model = f"random donors {self._deck.description}, {how}"
        if self.proper and task.clustered:
            task.doubts.append(
                f"HotDeck takes donors for {task.column.name!r} from any PSU, so Rubin's rules "
                "give intervals that are somewhat too narrow. Use .replicate(), or Multilevel."
            )

    def fit(self, view: View, rng: np.random.Generator, memory: dict[str, Any]) -> Parameters:
        if not self.proper:
            return self._deck.fit(view)
        return {**self._deck.fit(view, rng), "resample": np.array(rng.integers(2**62))}

    def fill(self, view: View, parameters: Parameters, rng: np.random.Generator) -> Fill:
        donors, weights = self._deck.weights.donors(view)
        offered, wanted = self._deck.split(view, parameters, donors)
        if not self._replace:
            return Fill(donors=donors[decks.without_replacement(offered, wanted, weights, rng)])
        resample = np.random.default_rng(int(parameters["resample"])) if self.proper else None
        return Fill(donors=donors[decks.with_replacement(offered, wanted, weights, rng, resample)])

    def review(self, view: View, parameters: Parameters, fill: Fill) -> list[str]:
        if not self.proper:
            return []
        sizes = class_sizes(*self._deck.split(view, parameters, self._deck.weights.donors(view)[0]))
        # A resample of r donors shows only (r - 1) / r of their variance.
        if np.mean(1 / sizes) <= 1.5 / _FEW_DONORS:
            return []
        return [
            f"{np.mean(sizes < _FEW_DONORS):.0%} of its recipients are in classes with fewer than "
            f"{_FEW_DONORS} donors, so its intervals are too narrow. Use fewer classes, or PMM."
        ]
