"""Learned curves and interactions, as further terms of an ordinary regression."""

import dataclasses
import operator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..._errors import listing
from ...kernels import ramps
from ...kernels.linear import Moments
from ...kernels.rows import cross_product, gather, predict, times
from ...tables.terms import Block, Terms
from ..base import Parameters, Task
from ..outcome import Outcome
from ..view import View

_MOST_ROWS = 200_000
_MOST_TERMS, _ROWS_PER_TERM = 30, 20


class Evidence(NamedTuple):
    """The observed rows that structure is learnt from, and their terms by rows."""

    view: View
    x: np.ndarray
    knots: list[np.ndarray]
    codes: np.ndarray

    @classmethod
    def of(cls, view: View) -> "Evidence":
        if (step := -(-len(view.respondents) // _MOST_ROWS)) > 1:
            view = dataclasses.replace(view, respondents=view.respondents[::step].copy())
        x = view.x_by_term(view.respondents)
        knots = ramps.knots_of(x)
        return cls(view, x, knots, ramps.binned(x, knots))

    def terms(
        self, residuals: np.ndarray, weights: np.ndarray, information: int, rescale: bool = False
    ) -> np.ndarray:
        room = (information - 3 * len(self.x)) // (_ROWS_PER_TERM + 5 * len(residuals))
        return ramps.find_terms(
            *self[1:], residuals, weights, min(room, _MOST_TERMS), rescale=rescale
        )


class _LearnedBlock(Block):
    """It names the coefficients; `_Expanded` supplies the values."""

    def __init__(self, learned: np.ndarray, terms: Terms) -> None:
        self.label, self.sources = "learned terms", ()
        self.names = tuple(
            f"{':'.join(f'ramp({terms.names[int(j)]})' for j in one[:, 0] if j)} [{number}]"
            for number, one in enumerate(learned, 1)
        )
        self.mixing = np.vstack([np.zeros(len(learned)), np.eye(len(learned))])


def learnt_for(task: Task) -> Parameters:
    """What was learnt, unless it was from other terms, as beside an observed total."""
    learnt = task.learnt or {}
    return learnt if learnt.get("from") == task.terms.names else {}


def with_terms(task: Task, learned: np.ndarray) -> Task:
    if not len(learned):
        return task
    terms = Terms((*task.terms.blocks, _LearnedBlock(learned, task.terms)))
    return dataclasses.replace(task, term_sets={**task.term_sets, "predictors": terms})


def labels_of(terms: Terms, places: np.ndarray) -> list[str]:
    labels = ["", *(str(block.label) for block in terms.blocks for _ in block.names)]
    return [labels[int(place)] for place in places if place]


def description(learned: np.ndarray, terms: Terms) -> str:
    named = list(dict.fromkeys(tuple(labels_of(terms, one[:, 0])) for one in learned))
    curves, products = ([":".join(one) for one in named if len(one) == n] for n in (1, 2))
    parts = [f"curves in {listing(curves, 4)}"] * bool(curves)
    parts += [f"interactions {listing(products, 4)}"] * bool(products)
    return f", with {', and '.join(parts)}" * bool(parts)


def expanded(view: View, learned: np.ndarray) -> View:
    return _Expanded(**vars(view), learned=learned) if len(learned) else view


@dataclass(frozen=True, eq=False, kw_only=True)
class _Expanded(View):
    """The view with the learned terms after the others."""

    learned: np.ndarray

    def x_by_term(
        self, rows: np.ndarray, terms: str = "predictors", dtype: DTypeLike = float
    ) -> np.ndarray:
        positions = self.positions[terms]
        x = np.empty((len(positions) + len(self.learned), len(rows)), dtype)
        gather(self.workspace.matrix, positions, rows, into=x[: len(positions)])
        ramps.evaluate(x[: len(positions)], self.learned, x[len(positions) :])
        return x

    def _stored(self, rows: np.ndarray) -> np.ndarray:
        """In the workspace's precision. A fit leaves its rows there for the fill that follows."""
        memo, key = self.workspace.memo, (self.learned, self.positions, rows)
        if not all(map(operator.is_, memo.get("expanded for", (None,)), key)):
            memo.clear()
            memo["expanded"] = self.x_by_term(rows, dtype=self.workspace.dtype)
            memo["expanded for"] = key
        return memo["expanded"]

    def predict(self, beta: np.ndarray, rows: np.ndarray, terms: str = "predictors") -> np.ndarray:
        x = self._stored(rows) if rows is self.respondents else self.x_by_term(rows, terms)
        return predict(x, np.arange(len(beta)), beta)

    def moments(self, outcome: Outcome) -> Moments:
        x, y = self._stored(self.respondents), outcome.at(self.respondents)
        return Moments(cross_product(x), times(x, y), float(y @ y), len(y))
