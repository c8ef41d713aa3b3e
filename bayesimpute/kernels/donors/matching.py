"""Find each recipient's pool of donors by predicted mean, and choose one from it.

Donors are sorted once, so a pool is a run ``order[start:stop]``. Every donor tied with a pool's
outermost member belongs to it.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

# Predictions, in standard deviations of the outcome, are compared on a grid of 2**bits steps. A
# grid point and a row number then pack into one integer, and integers sort several times faster.
_GRID_BITS = 36
_NARROWEST_GRID = 1e-3
_SCANNED = 6


class Pools(NamedTuple):
    order: np.ndarray
    start: np.ndarray
    stop: np.ndarray


def nearest_pools(donors: np.ndarray, recipients: np.ndarray, k: int) -> Pools:
    """The k donors whose predictions are nearest."""
    return _pools(donors, recipients, k, around=False)


def surrounding_pools(donors: np.ndarray, recipients: np.ndarray, k: int) -> Pools:
    """The k donors above and the k below (Durrant 2005, 6.2)."""
    return _pools(donors, recipients, k, around=True)


def class_pools(donors: np.ndarray, recipients: np.ndarray, classes: int) -> Pools:
    """Classes of about equally many donors, which never split a tie."""
    order = np.argsort(donors, kind="stable")
    ranked = donors[order]
    wanted = ranked[np.arange(classes) * len(ranked) // classes]
    starts = np.unique(np.searchsorted(ranked, wanted))
    borders = (ranked[starts[1:] - 1] + ranked[starts[1:]]) / 2
    member = np.searchsorted(borders, recipients)
    return Pools(order, starts[member], np.append(starts[1:], len(ranked))[member])


def choose(pools: Pools, weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One donor for each recipient separately, in proportion to the donors' weights."""
    return _choose(*pools, weights, rng.random(len(pools.start)))


def choose_without_replacement(pools: Pools, rng: np.random.Generator) -> np.ndarray:
    """Within each of disjoint pools, use every donor once before any is used again."""
    chosen = np.empty(len(pools.start), np.intp)
    by_pool = np.argsort(pools.start, kind="stable")
    for members in np.split(by_pool, np.flatnonzero(np.diff(pools.start[by_pool])) + 1):
        if len(members):
            pool = pools.order[pools.start[members[0]] : pools.stop[members[0]]]
            chosen[rng.permutation(members)] = np.resize(rng.permutation(pool), len(members))
    return chosen


@njit(cache=True, nogil=True)
def choose_within_limits(
    donors: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    recipients: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    k: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """As nearest matching, among the donors whose values fit the limits; -1 if there is none."""
    order = np.argsort(donors, kind="mergesort")
    ranked = donors[order]
    chosen = np.full(len(recipients), -1)
    for i in range(len(recipients)):
        above = np.searchsorted(ranked, recipients[i])
        below, found, total, reach = above - 1, 0, 0.0, np.inf
        while below >= 0 or above < len(ranked):
            down = recipients[i] - ranked[below] if below >= 0 else np.inf
            up = ranked[above] - recipients[i] if above < len(ranked) else np.inf
            if min(down, up) > reach:
                break
            if down <= up:
                donor, below = order[below], below - 1
            else:
                donor, above = order[above], above + 1
            if lower[i] <= values[donor] <= upper[i]:
                found, total = found + 1, total + weights[donor]
                if rng.random() * total <= weights[donor]:
                    chosen[i] = donor
                if found == k:
                    reach = min(down, up)
    return chosen


def _pools(donors: np.ndarray, recipients: np.ndarray, k: int, around: bool) -> Pools:
    both = (donors, recipients) if len(recipients) else (donors,)
    low = min(values.min() for values in both)
    span = max(max(values.max() for values in both) - low, _NARROWEST_GRID)
    shift = max(len(donors), len(recipients)).bit_length()
    steps_per_unit = 2.0 ** min(_GRID_BITS, 62 - shift) / span
    donor_keys = _pack(donors, low, steps_per_unit, shift)
    recipient_keys = _pack(recipients, low, steps_per_unit, shift)
    donor_keys.sort()
    recipient_keys.sort()
    return Pools(*_merge(donor_keys, recipient_keys, shift, min(k, len(donors)), around))


@njit(cache=True, nogil=True)
def _pack(values: np.ndarray, low: float, steps_per_unit: float, shift: int) -> np.ndarray:
    keys = np.empty(len(values), np.int64)
    for i in range(len(values)):
        keys[i] = (np.int64((values[i] - low) * steps_per_unit + 0.5) << shift) | i
    return keys


@njit(cache=True, nogil=True)
def _merge(
    donor_keys: np.ndarray, recipient_keys: np.ndarray, shift: int, k: int, around: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    row_mask = (1 << shift) - 1
    grid, n = donor_keys >> shift, len(donor_keys)
    starts = np.empty(len(recipient_keys), np.int64)
    stops = np.empty(len(recipient_keys), np.int64)
    cursor = 0
    for key in recipient_keys:
        point = key >> shift
        if around:
            while cursor < n and grid[cursor] < point:
                cursor += 1
            start, stop = max(cursor - k, 0), min(cursor + k, n)
            low, high = grid[start], grid[stop - 1]
            if cursor + k <= n and high == point:
                # A full pool of exact matches: those below would only pull the choice down.
                start, low = cursor, point
        else:
            while cursor + k < n and grid[cursor + k] - point < point - grid[cursor]:
                cursor += 1
            start, stop = cursor, cursor + k
            reach = max(point - grid[start], grid[stop - 1] - point) + 1
            low, high = point - reach, point + reach
        if start > 0 and grid[start - 1] >= low:
            start = np.searchsorted(grid, low)
        if stop < n and grid[stop] <= high:
            stop = np.searchsorted(grid, high, side="right")
        starts[key & row_mask], stops[key & row_mask] = start, stop
    return donor_keys & row_mask, starts, stops


@njit(cache=True, nogil=True)
def _choose(
    order: np.ndarray,
    starts: np.ndarray,
    stops: np.ndarray,
    weights: np.ndarray,
    shares: np.ndarray,
) -> np.ndarray:
    cumulative = np.empty(len(order) + 1)
    cumulative[0] = total = 0.0
    for i in range(len(order)):
        total += weights[np.uintp(order[i])]
        cumulative[i + 1] = total
    chosen = np.empty(len(starts), np.int64)
    for i in range(len(starts)):
        first, stop = starts[i], stops[i]
        target = cumulative[first] + shares[i] * (cumulative[stop] - cumulative[first])
        while stop - first > _SCANNED:
            middle = (first + stop) >> 1
            first, stop = (middle, stop) if cumulative[middle] <= target else (first, middle)
        # Counting needs no branch, so the processor can look up several recipients at once.
        passed = 0
        for step in range(1, _SCANNED):
            passed += cumulative[np.uintp(min(first + step, stop))] <= target
        chosen[i] = min(first + passed, stop - 1)
    return order[chosen]
