"""Fill the holes of each panel record from its own values: Huggins (1986), III(b).

A panel has a row for each record, and `times` gives each cell's time, rising along the row.
Every record has an observed value.
"""

import numpy as np


def smooth(panel: np.ndarray, times: np.ndarray, ends: str, present: np.ndarray) -> np.ndarray:
    """Set a record's missing ends by the rule `ends`, then join its values by straight lines.

    `present` marks the cells that exist, since records may differ in length.
    """
    panel, records = panel.copy(), np.arange(len(panel))
    seen, values = ~np.isnan(panel), np.nan_to_num(panel)
    for side in slice(None), slice(None, None, -1):
        counted = seen[:, side]
        if ends == "nearest":
            counted = counted & (counted.cumsum(axis=1) <= 2)
        level = np.sum(values[:, side] * counted, axis=1) / counted.sum(axis=1)
        view, end = panel[:, side], present[:, side].argmax(axis=1)
        view[records, end] = np.where(seen[:, side][records, end], view[records, end], level)
    return interpolate(panel, times)


def interpolate(panel: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Straight lines between observed values, and level ones beyond the first and the last."""
    before, after = _neighbours(~np.isnan(panel))
    low, high = _at(panel, before), _at(panel, after)
    span = np.where(after > before, _at(times, after) - _at(times, before), np.inf)
    return low + (high - low) * (times - _at(times, before)) / span


def _at(panel: np.ndarray, positions: np.ndarray) -> np.ndarray:
    return np.take_along_axis(panel, positions, axis=1)


def _neighbours(seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nearest observed position on each side; where one side has none, the other's."""
    width = seen.shape[1]
    before = np.maximum.accumulate(np.where(seen, np.arange(width), -1), axis=1)
    after = np.minimum.accumulate(np.where(seen, np.arange(width), width)[:, ::-1], axis=1)[:, ::-1]
    return np.where(before < 0, after, before), np.where(after == width, before, after)


def squared_steps(panel: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each record, the sum of its squared changes per unit of time, and their number."""
    seen = ~np.isnan(panel)
    last = _neighbours(seen)[0][:, :-1]
    change, elapsed = panel[:, 1:] - _at(panel, last), times[:, 1:] - _at(times, last)
    counted = seen[:, 1:] & (elapsed > 0)
    squares = np.where(counted, change, 0) ** 2 / np.where(counted, elapsed, 1)
    return squares.sum(axis=1), counted.sum(axis=1)


def bridge_noise(missing: np.ndarray, times: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A random walk of unit variance per unit of time, tied to zero at the observed cells."""
    gaps = np.diff(times, prepend=times[:, :1])
    walk = np.cumsum(rng.standard_normal(missing.shape) * np.sqrt(gaps), axis=1)
    return walk - interpolate(np.where(missing, np.nan, walk), times)


def pooled_variances(squares: np.ndarray, counts: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The mean square of each record's group; that of all records where a group has none."""
    totals, sizes = np.bincount(groups, squares), np.bincount(groups, counts)
    overall = totals.sum() / max(sizes.sum(), 1)
    return np.where(sizes > 0, totals / np.maximum(sizes, 1), overall)[groups]
