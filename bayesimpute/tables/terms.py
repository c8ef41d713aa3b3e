"""Columns as standardised regression terms.

A `Block` is the terms made from one column or one formula term. A `Layout` gives each block its
place in the one matrix of a run, and `Terms` is the choice of blocks for one model.
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._errors import BayesImputeError
from .columns import Column, ValuesAt, observed_at

MOST_LEVELS = 60
KEPT_LEVELS = 30
# The standard deviation of a balanced dummy. Its own would blow up the prior of a rare level.
_DUMMY_SCALE = 0.5


class Block:
    """Terms with `names`, made from `sources`.

    `raw` gives them in the data's units and `encode` on the model's scale, with 0 where a value
    does not apply. They are tied by ``encode == [1, raw] @ mixing``.
    """

    label: Hashable
    names: tuple[str, ...]
    sources: tuple[Column, ...]
    mixing: np.ndarray

    def raw(self, values_at: ValuesAt, rows: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def encode(self, values_at: ValuesAt, rows: np.ndarray) -> np.ndarray:
        encoded = self.raw(values_at, rows) - self._center
        encoded /= self._scale
        encoded[np.isnan(encoded)] = 0.0
        return encoded

    def _standardise(self, raw: np.ndarray) -> None:
        raw = raw[~np.isnan(raw).any(axis=1)]
        if len(raw) == 0:
            raise BayesImputeError(
                f"The term {self.label!r} is not observed in any row. Leave it out of predictors."
            )
        self._center, scale = raw.mean(axis=0), raw.std(axis=0)
        self._scale = np.where(raw.min(axis=0) < raw.max(axis=0), scale, 1.0)
        self.mixing = np.vstack([-self._center / self._scale, np.diag(1 / self._scale)])


class Number(Block):
    def __init__(self, column: Column) -> None:
        self.label, self.names, self.sources = column.name, (str(column.name),), (column,)
        self._standardise(column.observed[:, None])

    def raw(self, values_at: ValuesAt, rows: np.ndarray) -> np.ndarray:
        return values_at(self.sources[0], rows)[:, None]


class Dummies(Block):
    """Reported against the first level, but fitted against the commonest, whatever its label."""

    def __init__(self, column: Column) -> None:
        self.label, self.sources = column.name, (column,)
        count = len(column.levels)
        own = column.by_frequency[: KEPT_LEVELS if count > MOST_LEVELS else count]
        named = np.sort(own)
        labels = [str(column.levels[code]) for code in named] + ["(others)"] * (len(own) < count)
        self.names = tuple(f"{column.name}[T.{label}]" for label in labels[1:])
        if self._is_zero_one(column):
            self.names = (str(column.name),)
        self._group = np.full(count + 1, len(named))
        self._group[named] = np.arange(len(named))
        fitted = np.append(self._group[own[1:]], np.arange(len(named), len(labels)))
        indicators = np.eye(len(labels))[:, fitted]
        shares = column.counts @ indicators[self._group[:-1]] / column.counts.sum()
        by_group = (indicators - shares) / _DUMMY_SCALE
        self.mixing = np.vstack([by_group[:1], by_group[1:] - by_group[0]])
        self._encoded = np.vstack([by_group[self._group[:-1]], np.zeros(len(self.names))])

    def groups(self, codes: np.ndarray) -> np.ndarray:
        """Equal for levels that share a term."""
        return self._group[codes.astype(np.intp)]

    @staticmethod
    def _is_zero_one(column: Column) -> bool:
        return column.levels == (0, 1) and column.series.dtype.kind in "iuf"

    def raw(self, values_at: ValuesAt, rows: np.ndarray) -> np.ndarray:
        codes = self._codes(values_at, rows)
        dummies = self._group[codes][:, None] == np.arange(1, len(self.names) + 1)
        return np.where(codes[:, None] < 0, np.nan, dummies)

    def encode(self, values_at: ValuesAt, rows: np.ndarray) -> np.ndarray:
        return self._encoded.take(self._codes(values_at, rows), axis=0)

    def _codes(self, values_at: ValuesAt, rows: np.ndarray) -> np.ndarray:
        values = values_at(self.sources[0], rows)
        return np.where(np.isnan(values), -1, values).astype(np.intp)


class Computed(Block):
    """Terms that a function makes from the current values of their sources."""

    def __init__(
        self,
        label: Hashable,
        names: Sequence[str],
        sources: Sequence[Column],
        compute: Callable[[ValuesAt, np.ndarray], np.ndarray],
        learning_rows: int,
    ) -> None:
        self.label, self.names, self.sources = label, tuple(names), tuple(sources)
        self._compute = compute
        self._standardise(self.raw(observed_at, np.arange(learning_rows)))

    def raw(self, values_at: ValuesAt, rows: np.ndarray) -> np.ndarray:
        raw = self._compute(values_at, rows)
        failed = rows[~np.isfinite(raw).all(axis=1)]
        for source in self.sources:
            failed = failed[~np.isnan(values_at(source, failed))]
        if len(failed):
            found = ", ".join(f"{s.name} = {values_at(s, failed)[0]:g}" for s in self.sources)
            raise BayesImputeError(
                f"The term {self.label!r} has no finite value where {found}. Change the term, or "
                "use matching or bounds to keep the imputed values in the range where it is "
                "defined."
            )
        return raw


def main_effect(column: Column) -> Block:
    return Dummies(column) if column.is_categorical else Number(column)


class Layout:
    """Each block's place in the matrix, whose first column is the intercept."""

    def __init__(self, blocks: Iterable[Block], rows: int) -> None:
        self.rows, self.width = rows, 1
        self.starts: dict[Block, int] = {}
        self.made_from: dict[Hashable, list[Block]] = {}
        for block in dict.fromkeys(blocks):
            self.starts[block] = self.width
            self.width += len(block.names)
            for source in block.sources:
                self.made_from.setdefault(source.name, []).append(block)

    def positions(self, terms: "Terms") -> np.ndarray:
        spans = (self.starts[block] + np.arange(len(block.names)) for block in terms.blocks)
        return np.concatenate([[0], *spans]).astype(np.intp)

    def own_position(self, column: Column) -> int | None:
        """Where a numeric column stands as itself, if any model uses it so."""
        blocks = self.made_from.get(column.name, [])
        return next((self.starts[b] for b in blocks if isinstance(b, Number)), None)


@dataclass(frozen=True, eq=False)
class Terms:
    """The intercept and the blocks of one model."""

    blocks: tuple[Block, ...] = ()

    @cached_property
    def names(self) -> list[str]:
        """Distinct names, in the order of the coefficients."""
        names = ["Intercept"]
        for name in (name for block in self.blocks for name in block.names):
            while name in names:
                name = f"`{name}`"
            names.append(name)
        return names

    def __len__(self) -> int:
        return 1 + sum(len(block.names) for block in self.blocks)

    @cached_property
    def sources(self) -> tuple[Column, ...]:
        return tuple(dict.fromkeys(source for block in self.blocks for source in block.sources))

    @cached_property
    def to_data_units(self) -> np.ndarray:
        """The matrix that turns coefficients of encoded terms into those of the raw terms."""
        matrix, start = np.eye(len(self)), 1
        for block in self.blocks:
            span = slice(start, start + len(block.names))
            matrix[0, span], matrix[span, span] = block.mixing[0], block.mixing[1:]
            start = span.stop
        return matrix

    def encode(self, values_at: ValuesAt, rows: np.ndarray) -> np.ndarray:
        encoded = (block.encode(values_at, rows) for block in self.blocks)
        return np.column_stack([np.ones(len(rows)), *encoded])

    def raw(self, values_at: ValuesAt, rows: np.ndarray) -> np.ndarray:
        return np.column_stack([np.ones(len(rows)), *(b.raw(values_at, rows) for b in self.blocks)])
