"""Draw again until each recipient's value passes a test."""

import dataclasses
from collections.abc import Callable

import numpy as np

from ..methods.view import View
from ..tables.columns import Column
from .totals import for_recipients

#: Values and donors, a row for each recipient and a column for each of the step's.
Drawn = tuple[np.ndarray, np.ndarray | None]
Draw = Callable[[View], Drawn]
#: For a view and values for its recipients: which of them fail.
Test = Callable[[View, np.ndarray], np.ndarray]

_COPIES = (4, 16, 64, 256, 256)
_NARROW_AT_ROUND = 2
_MOST_TRIALS = 200_000


def redraw(
    view: View,
    drawn: Drawn,
    draw: Draw,
    fails: Test,
    *,
    narrow: Column | None,
    rejects: Test | None = None,
) -> np.ndarray:
    """Replace the values that fail, in place, and return the places of those that still do.

    Each takes the first of several new draws that passes, so it follows the model's distribution
    given that it passes. `rejects` is a further test, which may be random. A matching method may
    have no passing donor in a pool, so the limits of the column `narrow` are drawn in after a time.
    """

    def failing(view: View, values: np.ndarray) -> np.ndarray:
        return fails(view, values) | rejects(view, values) if rejects else fails(view, values)

    values, donors = drawn
    pending = np.flatnonzero(failing(view, values))
    part = for_recipients(view, pending)
    for number, most in enumerate(_COPIES):
        if len(pending) == 0:
            break
        if number == _NARROW_AT_ROUND and narrow is not None:
            part = _narrowed(part, narrow, values[pending], fails)
        copies = min(most, max(_MOST_TRIALS // len(pending), 4))
        trial = for_recipients(part, np.repeat(np.arange(len(pending)), copies))
        new_values, new_donors = draw(trial)
        passed = ~failing(trial, new_values).reshape(-1, copies)
        found = passed.any(axis=1)
        first = (np.arange(len(pending)) * copies + passed.argmax(axis=1))[found]
        values[pending[found]] = new_values[first]
        if donors is not None:
            donors[pending[found]] = -1 if new_donors is None else new_donors[first]
        pending, part = pending[~found], for_recipients(part, np.flatnonzero(~found))
    return pending


def _narrowed(view: View, column: Column, values: np.ndarray, fails: Test) -> View:
    """Limits around the stretch of passing values that is nearest to each failed one."""
    count, grid = len(values), _grid(column, _MOST_TRIALS // len(values))
    is_whole = column.series.dtype.kind in "iu"

    def passes(points: np.ndarray) -> np.ndarray:
        trial = for_recipients(view, np.repeat(np.arange(count), points.shape[1]))
        points = np.round(points) if is_whole else points
        return ~fails(trial, points.reshape(-1, 1)).reshape(count, -1)

    passing, places = passes(np.tile(grid, (count, 1))), np.arange(len(grid))
    nearest = np.where(passing, np.abs(grid - values), np.inf).argmin(axis=1)[:, None]
    below = np.where(~passing & (places < nearest), places, -1).max(axis=1)
    above = np.where(~passing & (places > nearest), places, len(grid)).min(axis=1)
    inside = grid[np.column_stack([below + 1, above - 1])]
    outside = grid[np.clip(np.column_stack([below, above]), 0, len(grid) - 1)]
    for _ in range(24):
        middle = (inside + outside) / 2
        good = passes(middle)
        inside, outside = np.where(good, middle, inside), np.where(good, outside, middle)
    found = passing.any(axis=1)
    lower = np.where(found & (below >= 0), inside[:, 0], -np.inf)
    upper = np.where(found & (above < len(grid)), inside[:, 1], np.inf)
    if view.lower is not None and view.upper is not None:
        lower, upper = np.maximum(lower, view.lower), np.minimum(upper, view.upper)
    return dataclasses.replace(view, lower=lower, upper=np.maximum(lower, upper))


def _grid(column: Column, size: int) -> np.ndarray:
    """Observed values, and a few far beyond them."""
    values = np.unique(column.observed)
    places = np.linspace(0, len(values) - 1, min(len(values), max(min(size, 1000), 32)))
    beyond = (np.ptp(values) or 1.0) * np.array([0.1, 1, 10])
    return np.concatenate(
        [values[0] - beyond[::-1], values[places.astype(int)], values[-1] + beyond]
    )
