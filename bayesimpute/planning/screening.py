"""Choose predictors in a table too wide for every model to use them all."""

from collections.abc import Collection, Sequence
from functools import cached_property, partial

import numpy as np
from scipy.linalg import solve

from ..tables.columns import Column, ValuesAt, observed_at
from ..tables.terms import Block, Computed, main_effect

#: With more terms than this, default predictors are screened.
WIDE = 100
_MOST_KEPT, _FEWEST_KEPT = 60, 10
_MOST_COEFFICIENTS = 150
_RESPONDENTS_PER_TERM = 10
_MOST_ROWS = 20_000
_FOLDS = 5


class Screen:
    """Ranks blocks by the evidence that they are related to a column, or to its being missing."""

    def __init__(self, blocks: Sequence[Block], rows: int) -> None:
        self._rows = np.linspace(0, rows - 1, min(rows, _MOST_ROWS)).astype(np.intp)
        self._blocks = blocks
        self._matrix = np.column_stack([b.encode(observed_at, self._rows) for b in blocks])
        self._squares = self._matrix**2
        self._learning_rows = rows
        self._widths = np.array([len(block.names) for block in blocks])

    def choose(
        self, targets: Sequence[Column], candidates: Sequence[Block], always: Collection[Block]
    ) -> list[Block]:
        evidence = dict(zip(self._blocks, self._evidence(targets), strict=True))
        kept, room = {block for block in candidates if block in always}, _budget(targets)
        for block in sorted(candidates, key=lambda block: -evidence.get(block, np.inf)):
            if block not in kept and len(block.names) <= room:
                kept.add(block)
                room -= len(block.names)
        rest = self._summaries(targets, [b for b in self._blocks if b in set(candidates)], kept)
        return [block for block in candidates if block in kept] + rest

    def _summaries(
        self, targets: Sequence[Column], blocks: Sequence[Block], kept: Collection[Block]
    ) -> list[Block]:
        """What all the dropped blocks together say of each target, and of its being missing.

        Each is a ridge regression's prediction, from the folds that the row is not in.
        """
        used = np.repeat([block in blocks for block in self._blocks], self._widths)
        dropped = np.repeat([block not in kept for block in self._blocks], self._widths)[used]
        outcomes = {}
        for target in targets:
            scores = np.where(target.missing, np.nan, target.score(target.values))[self._rows]
            if not np.isnan(scores).all():
                outcomes[f"{target.name}"] = np.nan_to_num(scores - np.nanmean(scores))
            outcomes[f"{target.name} being missing"] = np.isnan(scores) - np.isnan(scores).mean()
        y, x = np.column_stack(list(outcomes.values())), self._matrix[:, used]
        parts, left = np.zeros((_FOLDS, len(used), y.shape[1])), y.copy()
        for fold, gram in enumerate(self._grams):
            own = self._rows % _FOLDS == fold
            beta = solve(gram[np.ix_(used, used)], x.T @ (y * ~own[:, None]), assume_a="pos")
            parts[fold, used] = beta * dropped[:, None]
            left[own] -= x[own] @ (beta * ~dropped[:, None])
        found: list[Block] = []
        for place, name in enumerate(outcomes):
            each = self._all_rows @ parts[..., place].T
            values = each[np.arange(len(each)), np.arange(len(each)) % _FOLDS, None]
            products = values[self._rows, 0] * left[:, place]
            if products.sum() > 2 * np.sqrt(products @ products):
                label = f"summary of other columns for {name}"
                compute = partial(_at_rows, values)
                found.append(Computed(label, [label], [], compute, self._learning_rows))
        return found

    @cached_property
    def _all_rows(self) -> np.ndarray:
        rows = np.arange(len(self._blocks[0].sources[0].values))
        if len(rows) == len(self._rows):
            return self._matrix
        return np.hstack([b.encode(observed_at, rows).astype(np.float32) for b in self._blocks])

    @cached_property
    def _grams(self) -> list[np.ndarray]:
        ridge = self._matrix.shape[1] * np.eye(self._matrix.shape[1])
        others = (self._matrix[self._rows % _FOLDS != fold] for fold in range(_FOLDS))
        return [x.T @ x + ridge for x in others]

    def _evidence(self, targets: Sequence[Column]) -> np.ndarray:
        scores = []
        for target in targets:
            holes = target.missing[self._rows, None] * 1.0
            scores.append(self._score(holes - holes.mean()))
            if not target.is_constant:
                scores.append(self._score(main_effect(target).encode(observed_at, self._rows)))
        return np.max(scores, axis=0)

    def _score(self, outcome: np.ndarray) -> np.ndarray:
        """Each block's sum of squared robust z statistics, standardised as a chi-square."""
        squared_z = (outcome.T @ self._matrix) ** 2 / (outcome.T**2 @ self._squares + 1e-12)
        sums = np.add.reduceat(squared_z.sum(axis=0), np.cumsum(self._widths) - self._widths)
        df = self._widths * outcome.shape[1]
        return np.round((sums - df) / np.sqrt(2 * df), 6)


def _at_rows(values: np.ndarray, _: ValuesAt, rows: np.ndarray) -> np.ndarray:
    return values[rows]


def _budget(targets: Sequence[Column]) -> int:
    budget = _MOST_KEPT
    for target in targets:
        information, equations = len(target.observed_rows), 1
        if target.is_categorical:
            information = 2 * (information - int(target.counts.max()))
            equations = len(target.levels) - 1 if target.kind == "unordered" else 1
        most = min(information // _RESPONDENTS_PER_TERM, _MOST_COEFFICIENTS)
        budget = min(budget, most // equations)
    return max(budget, _FEWEST_KEPT)
