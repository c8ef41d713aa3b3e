"""The hot deck that collapses its classes until each recipient has donors."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from ..._errors import BayesImputeError, check_choice, check_count, counted
from ..._names import Names, as_names
from ...kernels.donors import decks
from ..base import Draws, Fill, Parameters, Sampler, Task, options
from ..view import View
from .classes import Classes, ClassMethod, DonorWeights, class_sizes


@options
class HierarchicalHotDeck(ClassMethod):
    """Draw a random donor from the finest class that has enough (Kalton and Kasprzyk 1986, 3 g).

    Assumes that holes fall at random within the classes that are used. ``.donations(column)``
    gives the level of each match; 1 is the finest. Not proper: use ``.replicate()`` for errors.

    Parameters
    ----------
    classes
        Columns, the most important first. Each level drops the last, until none is left.
    levels
        In place of `classes`: a list of columns for each level, finest first, so that age can give
        way to an age band. End with ``[]`` to let any respondent serve as a last resort.
    minimum
        The fewest donors that a class needs. The last level needs only one.
    replace, weighted
        As for `HotDeck`.

    Examples
    --------
    >>> data = pd.DataFrame({"sex": list("ffmm"), "job": list("abab"), "pay": [3, None, 5, 8]})
    >>> bi.impute(data, method=bi.HierarchicalHotDeck(classes=["sex", "job"]), m=1)[0]["pay"][1]
    np.float64(3.0)
    """

    block = "optional"

    levels: Sequence[Names] | None = None
    minimum: int = 1
    replace: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("minimum", self.minimum)
        check_choice("replace", self.replace, (True, False))
        if bool(as_names(self.classes)) == bool(as_names(self.levels)):
            raise BayesImputeError(
                "HierarchicalHotDeck needs either classes=, with the most important column first, "
                "or levels=, a list of columns for each level."
            )
        if self.levels is not None:
            object.__setattr__(self, "levels", tuple(map(as_names, as_names(self.levels))))

    def reads(self) -> Sequence[Hashable]:
        return tuple(dict.fromkeys(name for level in _levels(self) for name in level))

    def prepare(self, task: Task) -> Sampler:
        return _HierarchicalSampler(self, task)


def _levels(method: HierarchicalHotDeck) -> list[tuple[Hashable, ...]]:
    if method.levels:
        return [as_names(level) for level in method.levels]
    names = as_names(method.classes)
    return [names[:count] for count in range(len(names), -1, -1)]


class _HierarchicalSampler(Sampler):
    proper = False

    def __init__(self, method: HierarchicalHotDeck, task: Task) -> None:
        self._levels = [Classes(names, task) for names in _levels(method)]
        self._weights, self._minimum = DonorWeights(method, task), method.minimum
        self._draw = decks.with_replacement if method.replace else decks.without_replacement
        self.model = (
            f"random donors {self._levels[0].description}, collapsed over "
            f"{counted(len(self._levels), 'level')}{self._weights.description}"
        )

    def fit(self, view: View, rng: np.random.Generator, memory: dict[str, Any]) -> Parameters:
        return {"recipients": view.recipients, "match_level": self._match(view)}

    def sample(self, view: View, m: int, rng: np.random.Generator) -> Draws:
        return Draws([self.fit(view, rng, {})] * m)

    def fill(self, view: View, parameters: Parameters, rng: np.random.Generator) -> Fill:
        donors, weights = self._weights.donors(view)
        known = view.recipients is parameters["recipients"]
        levels = parameters["match_level"] if known else self._match(view)
        chosen = np.empty(len(levels), np.intp)
        for level in np.flatnonzero(np.bincount(levels)):
            codes, here = self._levels[level - 1].codes(view), levels == level
            chosen[here] = self._draw(codes[donors], codes[view.recipients[here]], weights, rng)
        return Fill(donors=donors[chosen])

    def _match(self, view: View) -> np.ndarray:
        donors, levels = self._weights.donors(view)[0], np.zeros(len(view.recipients), np.int16)
        for level, classes in enumerate(self._levels, start=1):
            if not len(waiting := np.flatnonzero(levels == 0)):
                break
            codes = classes.codes(view)
            sizes = class_sizes(codes[donors], codes[view.recipients[waiting]])
            levels[waiting[sizes >= (1 if level == len(self._levels) else self._minimum)]] = level
        self._levels[-1].check_served(
            view, view.recipients[levels == 0], "Add a coarser level, or [] for all rows."
        )
        return levels
