"""The fractional hot deck."""

from typing import Any, Literal

import numpy as np

from ..._errors import BayesImputeError, check_choice
from ...kernels.donors import decks
from ...kernels.donors.matching import Pools, surrounding_pools
from ..base import Draws, Fill, Parameters, Sampler, Task, options
from ..view import View
from .classes import is_limited
from .scores import Deck, ScoredMethod


@options
class Fractional(ScoredMethod):
    """Give each recipient m donors, each with weight 1/m, one in each completed set.

    The donors are a systematic sample of the class in the order of its values, so little of a
    single hot deck's noise is left (Durrant 2005, 4.6 and 6.2). Assumes what `HotDeck` does. Not
    proper: ``.replicate()`` gives the estimates and their errors, and ``.donations(column)`` the
    donors and their weights.

    Parameters
    ----------
    classes, score, predictors, transform, bins, weighted
        As for `HotDeck`.
    pool
        ``"classes"``, or ``"around"`` for the m/2 donors next above the recipient's `score` and
        the m/2 next below.

    Examples
    --------
    >>> data = pd.DataFrame({"pay": [2, 4, 9, None]})
    >>> imp = bi.impute(data, method=bi.Fractional(), m=3)
    >>> sorted(float(one["pay"].iloc[3]) for one in imp)
    [2.0, 4.0, 9.0]
    """

    pool: Literal["classes", "around"] = "classes"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("pool", self.pool, ("classes", "around"))
        if self.pool == "around" and (self.score is None or self.bins is not None):
            raise BayesImputeError('pool="around" needs score="prediction", and takes no bins=.')

    def prepare(self, task: Task) -> Sampler:
        if task.m < 2:
            raise BayesImputeError(
                "Fractional gives each recipient m donors, but m = 1. Use m=10, or HotDeck."
            )
        return _FractionalSampler(self, task)


class _FractionalSampler(Sampler):
    proper = False

    def __init__(self, method: Fractional, task: Task) -> None:
        self._deck, self._m, self._column = Deck(method, task), task.m, task.column
        self.wide_pools = method.pool == "classes"
        around = f"around the {method.score}{self._deck.weights.description}"
        self.model = (
            f"{task.m} donors each, {self._deck.description if self.wide_pools else around}"
        )

    def fit(self, view: View, rng: np.random.Generator, memory: dict[str, Any]) -> Parameters:
        starts = np.array([rng.integers(2**62), len(view.recipients)])
        return {**self._deck.fit(view), "starts": starts}

    def sample(self, view: View, m: int, rng: np.random.Generator) -> Draws:
        """The sets share their starting points, and so step through each pool together."""
        return Draws([self.fit(view, rng, {})] * m)

    def fill(self, view: View, parameters: Parameters, rng: np.random.Generator) -> Fill:
        donors, weights = self._deck.weights.donors(view)
        seed, count = map(int, parameters["starts"])
        # A draw that broke a rule must not come back the same.
        if count == len(view.recipients) and not is_limited(view):
            rng = np.random.default_rng(seed)
        shares = (rng.random(len(view.recipients)) + view.imputation / self._m) % 1
        return Fill(
            donors=donors[decks.pick(self._pools(view, parameters, donors), weights, shares)]
        )

    def _pools(self, view: View, parameters: Parameters, donors: np.ndarray) -> Pools:
        if not self.wide_pools and len(donors):
            scores = (self._deck.scores(view, parameters, r) for r in (donors, view.recipients))
            return surrounding_pools(next(scores), next(scores), -(-self._m // 2))
        values = self._column.values[donors]
        if self._column.kind in ("binary", "unordered"):
            values = self._column.frequency_rank(values)
        offered, wanted = self._deck.split(view, parameters, donors)
        return decks.pools_of(offered, wanted, np.argsort(values, kind="stable"))
