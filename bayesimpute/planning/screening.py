"""Choose predictors in a table too wide for every model to use them all."""

from collections.abc import Collection, Sequence
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from ..kernels.rows import cross_product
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
        chosen = np.linspace(0, rows - 1, min(rows, _MOST_ROWS)).astype(np.intp)
        self._rows = chosen[np.argsort(chosen % _FOLDS, kind="stable")]
        ends = np.searchsorted(self._rows % _FOLDS, np.arange(_FOLDS + 1))
        self._folds = [slice(first, stop) for first, stop in pairwise(ends)]
        self._blocks = blocks
        self._matrix = self._encoded(self._rows)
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
        rest = self._summaries(targets, set(candidates), kept)
        return [block for block in candidates if block in kept] + rest

    def _summaries(
        self, targets: Sequence[Column], blocks: Collection[Block], kept: Collection[Block]
    ) -> list[Block]:
        """What all the dropped blocks together say of each target, and of its being missing.

        Each is a ridge regression's prediction, from the folds that the row is not in.
        """
        used = np.repeat([block in blocks for block in self._blocks], self._widths)
        dropped = np.repeat([block not in kept for block in self._blocks], self._widths)
        outcomes = {}
        for target in targets:
            scores = np.where(target.missing, np.nan, target.score(target.values))[self._rows]
            if not np.isnan(scores).all():
                outcomes[f"{target.name}"] = np.nan_to_num(scores - np.nanmean(scores))
            outcomes[f"{target.name} being missing"] = np.isnan(scores) - np.isnan(scores).mean()
        y = np.array(list(outcomes.values()), np.float32)
        sums = np.array([y[:, own] @ self._matrix[own] for own in self._folds], float)
        parts, said, left = np.empty(sums.shape, np.float32), np.empty_like(y), y.copy()
        for own, inverse, others, part in zip(
            self._folds, self._inverses, sums.sum(axis=0) - sums, parts, strict=True
        ):
            # The fit on all terms, given that the unused ones have no coefficient.
            beta, unused = others @ inverse, inverse[~used]
            beta -= np.linalg.solve(unused[:, ~used], beta[:, ~used].T).T @ unused
            part[:] = beta * (used & dropped)
            both = np.vstack([part, beta * ~dropped], dtype=np.float32) @ self._matrix[own].T
            said[:, own], left[:, own] = both[: len(y)], y[:, own] - both[len(y) :]
        found: list[Block] = []
        for place, (name, products) in enumerate(zip(outcomes, said * left, strict=True)):
            if products.sum() > 2 * np.sqrt(products @ products):
                label = f"summary of other columns for {name}"
                compute = partial(_at_rows, self._in_all_rows(said[place], parts[:, place]))
                found.append(Computed(label, [label], [], compute, self._learning_rows))
        return found

    def _encoded(self, rows: np.ndarray) -> np.ndarray:
        return np.hstack([b.encode(observed_at, rows).astype(np.float32) for b in self._blocks])

    def _in_all_rows(self, said: np.ndarray, beta: np.ndarray) -> np.ndarray:
        rows, matrix = self._other_rows
        values = np.empty((len(self._rows) + len(rows), 1))
        values[self._rows, 0] = said
        values[rows, 0] = (matrix @ beta.T)[np.arange(len(rows)), rows % _FOLDS]
        return values

    @cached_property
    def _other_rows(self) -> tuple[np.ndarray, np.ndarray]:
        rows = np.setdiff1d(np.arange(len(self._blocks[0].sources[0].values)), self._rows)
        return rows, self._encoded(rows)

    @cached_property
    def _inverses(self) -> np.ndarray:
        """Of the ridge regression's matrix without each fold."""
        grams = np.array([cross_product(self._matrix[own].T.astype(float)) for own in self._folds])
        width = self._matrix.shape[1]
        return np.linalg.inv(grams.sum(axis=0) - grams + width * np.eye(width))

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
        y = np.ascontiguousarray(outcome.T, np.float32)
        squared_z = (y @ self._matrix).astype(float) ** 2 / (y**2 @ self._squares + 1e-12)
        sums = np.add.reduceat(squared_z.sum(axis=0), np.cumsum(self._widths) - self._widths)
        df = self._widths * outcome.shape[1]
        return np.round((sums - df) / np.sqrt(2 * df), 2)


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
