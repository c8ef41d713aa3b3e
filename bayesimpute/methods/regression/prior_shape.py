"""The default prior's shape: weak wherever the data can speak, and modest where they cannot.

One standard deviation for every standardised slope is not weak when the information lies in a thin
direction: the gap between two dates, a product with a calendar year, or the bulk of a column with
one wild value. And it is far too weak for a level in which nobody responded.
"""

from collections.abc import Sequence

import numpy as np

from ...tables.columns import Column, observed_at
from ...tables.terms import Block, Computed, Dummies, Terms
from ..base import Task

_MOST_ROWS = 2000
# A direction with less variance than the first is thin; with less than the second it is absent.
_THIN, _ABSENT = 0.1, 1e-11
# A wild value lies this many times the central 80% beyond it.
_WILD = 10


def slope_root(
    task: Task, size: int, sd: float, intercept_sd: float, y: np.ndarray | None
) -> np.ndarray:
    """A lower-triangular root of the covariance of `size` coefficients, the intercept first.

    `y` is the column on a linear model's scale; None for a logit model.
    """
    rows = len(task.column.values)
    blocks = [b for b in task.terms.blocks if b.sources and len(b.sources[0].values) == rows]
    places = _places(task.terms)
    key = ("prior", tuple(blocks), y is None or y[task.column.observed_rows[:9]].tobytes())
    if key not in task.memo:
        task.memo[key] = _whitening(blocks, task.column), _contrasts(blocks, task.column, y)
    (used, basis, shift), contrasts = task.memo[key]
    if basis is None and not contrasts:
        return np.diag([intercept_sd, *[sd] * (size - 1)])
    root = sd * np.eye(size)
    if basis is not None:
        where = np.concatenate([places[block] for block in used])
        root[np.ix_(where, where)] = sd * basis
    root[0, 0] = np.hypot(intercept_sd, sd * shift)
    for block, contrast, spread in contrasts:
        # The prior given that the contrast is about 0, as an update of the root (Potter's).
        loading = contrast @ root[places[block]]
        variance = loading @ loading + spread**2
        root -= np.outer(root @ loading, loading) / (variance + spread * np.sqrt(variance))
    lower = np.linalg.qr(root.T).R.T
    return lower * np.sign(np.diag(lower))


def unanswered_levels(block: Block, column: Column) -> np.ndarray:
    """The codes of a predictor's levels in which `column` is missing, and never observed."""
    if not isinstance(block, Dummies) or len(block.sources[0].values) != len(column.values):
        return np.empty(0, int)
    source = block.sources[0]
    codes = np.arange(len(source.levels))
    groups = block.groups(codes)
    rows = column.missing_rows[~source.missing[column.missing_rows]]
    needed = np.bincount(block.groups(source.values[rows]), minlength=len(codes)) > 0
    rows = column.observed_rows[~source.missing[column.observed_rows]]
    seen = np.bincount(block.groups(source.values[rows]), minlength=len(codes)) > 0
    return codes[(needed & ~seen)[groups] & seen.any()]


def _places(terms: Terms) -> dict[Block, np.ndarray]:
    stops = 1 + np.cumsum([len(block.names) for block in terms.blocks], dtype=int)
    pairs = zip(terms.blocks, stops, strict=True)
    return {block: np.arange(stop - len(block.names), stop) for block, stop in pairs}


def _complete(blocks: Sequence[Block], rows: np.ndarray) -> tuple[Terms, np.ndarray]:
    """As many blocks as leave enough rows with all of them observed, and those rows."""
    rows = rows[:: -(-len(rows) // (2 * _MOST_ROWS))]
    absent = {b: np.any([source.missing[rows] for source in b.sources], axis=0) for b in blocks}
    kept, width, full = set(), 1, np.ones(len(rows), bool)
    for block in sorted(blocks, key=lambda one: absent[one].sum()):
        if np.sum(full & ~absent[block]) >= 5 * (width + len(block.names)):
            kept.add(block)
            width, full = width + len(block.names), full & ~absent[block]
    return Terms(tuple(block for block in blocks if block in kept)), rows[full]


def _whitening(
    blocks: Sequence[Block], column: Column
) -> tuple[Sequence[Block], np.ndarray | None, float]:
    """The blocks judged, a basis of their coefficients, and how far it can move the intercept."""
    terms, rows = _complete(blocks, np.arange(column.learning_rows))
    if not terms.blocks:
        return (), None, 0.0
    x, places = (
        terms.encode(observed_at, rows[:: -(-len(rows) // _MOST_ROWS)])[:, 1:],
        _places(terms),
    )
    low, high = np.sort(x, axis=0)[[len(x) // 10, -1 - len(x) // 10]]
    reach = np.where(high > low, _WILD * (high - low), np.inf)
    x = x[((low - reach <= x) & (x <= high + reach)).all(axis=1)]
    if len(x) <= 2 * x.shape[1]:
        return (), None, 0.0
    mean, spread = x.mean(axis=0), x.std(axis=0)
    x, basis = x - mean, np.diag(1 / np.where(high > low, np.clip(2 * spread, 1e-12, 1), 1))
    for block in (block for block in terms.blocks if isinstance(block, Computed)):
        # What a product or a power adds to its lower terms is the same at any origin.
        earlier = terms.blocks[: terms.blocks.index(block)]
        lower = [places[b] - 1 for b in earlier if set(b.sources) <= set(block.sources)]
        if lower:
            own, under = places[block] - 1, basis[:, np.concatenate(lower)]
            rest = basis[:, own] - under @ np.linalg.lstsq(x @ under, x @ basis[:, own])[0]
            left = (x @ rest).std(axis=0)
            basis[:, own] = np.where(
                left**2 > _ABSENT, rest / np.maximum(left, 1e-12), basis[:, own]
            )
    covariance = basis.T @ (x.T @ x / len(x)) @ basis
    scales = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    variances, axes = np.linalg.eigh(covariance / np.outer(scales, scales))
    thin = (variances > _ABSENT) & (1 - variances / _THIN > variances)
    widths = np.sqrt((1 - variances[thin] / _THIN) / variances[thin])
    directions = axes[:, thin] / scales[:, None]
    directions = directions / np.linalg.norm(directions, axis=0)
    basis = basis @ (np.eye(len(basis)) + (directions * (widths - 1)) @ directions.T)
    if np.array_equal(basis, np.eye(len(basis))):
        return (), None, 0.0
    return terms.blocks, basis, float(np.linalg.norm(mean @ basis))


def _contrasts(
    blocks: Sequence[Block], column: Column, y: np.ndarray | None
) -> list[tuple[Block, np.ndarray, float]]:
    """Each unanswered level less the average of its fellows, and that difference's prior sd."""
    unanswered = {b: codes for b in blocks if len(codes := unanswered_levels(b, column))}
    if not unanswered:
        return []
    terms, rows = _complete(blocks, column.observed_rows)
    x, places = terms.encode(observed_at, rows), _places(terms)
    outcome = column.score(column.values[rows]) if y is None else y[rows]
    beta = np.linalg.lstsq(x, outcome, rcond=1e-8)[0]
    sigma = float(np.std(outcome - x @ beta)) if y is not None else 1.0
    # A linear probability's slope, over the variance, is about a slope in log-odds.
    beta /= 1.0 if y is not None else outcome.var() or 1.0
    found = []
    for block, codes in unanswered.items():
        source = block.sources[0]
        levels = block.encode(observed_at, source.example_rows)
        seen = np.unique(source.values[column.observed_rows])
        fellows = levels[seen[~np.isnan(seen)].astype(int)]
        effects = fellows @ beta[places[block]] if block in places else np.zeros(1)
        spread = float(np.hypot(effects.std(ddof=int(len(effects) > 1)), max(sigma / 2, 1e-6)))
        found += [
            (block, one - fellows.mean(axis=0), spread) for one in np.unique(levels[codes], axis=0)
        ]
    return found
