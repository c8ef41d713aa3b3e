"""Find each recipient's pool of donors by predicted mean, and choose one from it.

Donors are sorted once, so a pool is a run ``order[start:stop]``. Every donor tied with a pool's
outermost member belongs to it.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc, gammaincinv

from ..compiling import compiled, inner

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


def bootstrap_weights(count: int, pool: int, rng: np.random.Generator) -> np.ndarray:
    """Donors' weights under which a pool's mean varies as much as it does from sample to sample.

    The Bayesian bootstrap's, of shape 1, give a pool of k only (k - 1) / (k + 1) of that variance.
    Gamma weights of shape (k - 2) / k give all of it.
    """
    classes = rng.bit_generator.random_raw(count // 8 + 1).view(np.uint8)[:count]
    return _gamma_means(max(pool, 4)).take(classes)


@cache
def _gamma_means(pool: int) -> np.ndarray:
    """The means of 256 equally likely classes, which are much quicker to draw than the numbers."""
    shape = (pool - 2) / pool
    return 256 * np.diff(gammainc(shape + 1, gammaincinv(shape, np.linspace(0, 1, 257))))


def choose(pools: Pools, weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One donor for each recipient separately, in proportion to the donors' weights."""
    count = len(pools.start)
    chosen, cumulative = np.empty(count, np.int64), np.empty(len(pools.order) + 1)
    _choose(*pools, weights, rng.random(count), cumulative, chosen)
    return pools.order.take(chosen)


def choose_without_replacement(pools: Pools, rng: np.random.Generator) -> np.ndarray:
    """Within each of disjoint pools, use every donor once before any is used again."""
    chosen = np.empty(len(pools.start), np.intp)
    by_pool = np.argsort(pools.start, kind="stable")
    for members in np.split(by_pool, np.flatnonzero(np.diff(pools.start[by_pool])) + 1):
        if len(members):
            pool = pools.order[pools.start[members[0]] : pools.stop[members[0]]]
            chosen[rng.permutation(members)] = np.resize(rng.permutation(pool), len(members))
    return chosen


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
    chosen, by_value = np.full(len(recipients), -1), np.sort(values)
    some = np.searchsorted(by_value, lower) < np.searchsorted(by_value, upper, "right")
    if some.any():
        order, means = np.argsort(donors, kind="stable"), recipients[some]
        ranked = np.array([donors[order], values[order], weights[order]])
        wanted = np.array([means, lower[some], upper[some], rng.random(len(means))])
        places = np.searchsorted(ranked[0], means)
        _walk_to_fitting(ranked, wanted, k, places)
        chosen[some] = order[places]
    return chosen


@compiled()
def _walk_to_fitting(ranked: np.ndarray, wanted: np.ndarray, k: int, places: np.ndarray) -> None:
    """From each recipient's place among the donors to its own donor's."""
    means, values, weights = ranked[0], ranked[1], ranked[2]
    for i in range(len(places)):
        mean, lower, upper, share = wanted[0, i], wanted[1, i], wanted[2, i], wanted[3, i]
        below, above, found, total, reach = places[i] - 1, places[i], 0, 0.0, np.inf
        while below >= 0 or above < len(means):
            down = mean - means[below] if below >= 0 else np.inf
            up = means[above] - mean if above < len(means) else np.inf
            if down > reach and up > reach:
                break
            if down <= up:
                donor, gap, below = below, down, below - 1
            else:
                donor, gap, above = above, up, above + 1
            if lower <= values[donor] <= upper:
                found, total = found + 1, total + weights[donor]
                reach = gap if found == k else reach
        left = share * total
        for donor in range(below + 1, above):
            if lower <= values[donor] <= upper and left >= 0:
                places[i], left = donor, left - weights[donor]


def _pools(donors: np.ndarray, recipients: np.ndarray, k: int, around: bool) -> Pools:
    both = (donors, recipients) if len(recipients) else (donors,)
    low = min(values.min() for values in both)
    span = max(max(values.max() for values in both) - low, _NARROWEST_GRID)
    shift = max(len(donors), len(recipients)).bit_length()
    steps_per_unit = 2.0 ** min(_GRID_BITS, 62 - shift) / span
    keys = [np.empty(len(values), np.int64) for values in (donors, recipients)]
    for values, into in zip((donors, recipients), keys, strict=True):
        _pack(values, low, steps_per_unit, shift, into)
        into.sort()
    starts, stops = np.empty((2, len(recipients)), np.int64)
    _merge(keys[0] >> shift, keys[1], shift, min(k, len(donors)), around, starts, stops)
    keys[0] &= (1 << shift) - 1
    return Pools(keys[0], starts, stops)


@compiled()
def _pack(
    values: np.ndarray, low: float, steps_per_unit: float, shift: int, into: np.ndarray
) -> None:
    for i in range(len(values)):
        into[i] = (np.int64((values[i] - low) * steps_per_unit + 0.5) << shift) | i


@inner()
def _count_below(grid: np.ndarray, point: int) -> int:
    first, stop = 0, len(grid)
    while first < stop:
        middle = (first + stop) >> 1
        first, stop = (middle + 1, stop) if grid[middle] < point else (first, middle)
    return first


@compiled()
def _merge(
    grid: np.ndarray,
    recipient_keys: np.ndarray,
    shift: int,
    k: int,
    around: bool,
    starts: np.ndarray,
    stops: np.ndarray,
) -> None:
    row_mask, n, cursor = (1 << shift) - 1, len(grid), 0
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
            start = _count_below(grid, low)
        if stop < n and grid[stop] <= high:
            stop = _count_below(grid, high + 1)
        starts[key & row_mask], stops[key & row_mask] = start, stop


@compiled()
def _choose(
    order: np.ndarray,
    starts: np.ndarray,
    stops: np.ndarray,
    weights: np.ndarray,
    shares: np.ndarray,
    cumulative: np.ndarray,
    chosen: np.ndarray,
) -> None:
    cumulative[0] = total = 0.0
    for i in range(len(order)):
        total += weights[np.uintp(order[i])]
        cumulative[i + 1] = total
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
