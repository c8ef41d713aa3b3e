"""Choose predictors in a table too wide for every model to use them all."""

from collections.abc import Collection, Sequence

import numpy as np

from ..tables.columns import Column, observed_at
from ..tables.terms import Block, main_effect

#: With more terms than this, default predictors are screened.
WIDE = 100
_MOST_KEPT, _FEWEST_KEPT = 60, 10
_MOST_COEFFICIENTS = 150
_RESPONDENTS_PER_TERM = 10
_MOST_ROWS = 20_000


class Screen:
    """Ranks blocks by the evidence that they are related to a column, or to its being missing."""

    def __init__(self, blocks: Sequence[Block], rows: int) -> None:
        self._rows = np.linspace(0, rows - 1, min(rows, _MOST_ROWS)).astype(np.intp)
        self._blocks = blocks
        self._matrix = np.column_stack([b.encode(observed_at, self._rows) for b in blocks])
        self._squares = self._matrix**2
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
        return [block for block in candidates if block in kept]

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
