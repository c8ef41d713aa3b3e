"""Draw donors within classes. Classes are codes from 0, and results are places among the donors."""

import numpy as np

from .matching import Pools


def by_class(codes: np.ndarray, first: np.ndarray | None = None) -> np.ndarray:
    """An order that groups the codes, and within each keeps the order `first`."""
    # NumPy sorts 16-bit integers by radix, in linear time.
    small = codes.astype(np.min_scalar_type(codes.max(initial=0)))
    if first is None:
        return np.argsort(small, kind="stable")
    return first[np.argsort(small[first], kind="stable")]


def pools_of(donors: np.ndarray, recipients: np.ndarray, first: np.ndarray | None = None) -> Pools:
    """Each recipient's class as a run of donors."""
    sizes = np.bincount(donors, minlength=recipients.max(initial=0) + 1)
    stops = np.cumsum(sizes)
    return Pools(by_class(donors, first), (stops - sizes)[recipients], stops[recipients])


def pick(pools: Pools, weights: np.ndarray | None, shares: np.ndarray) -> np.ndarray:
    """The donor who stands at each share of the way through a pool's weight."""
    order, start, stop = pools
    if weights is None:
        places = start + (shares * (stop - start)).astype(np.intp)
    else:
        ladder = np.append(0.0, np.cumsum(weights[order]))
        targets = ladder[start] + shares * (ladder[stop] - ladder[start])
        rising, places = np.argsort(targets), np.empty(len(targets), np.intp)
        places[rising] = np.searchsorted(ladder, targets[rising], side="right") - 1
    return order[np.clip(places, start, stop - 1)]


def with_replacement(
    donors: np.ndarray,
    recipients: np.ndarray,
    weights: np.ndarray | None,
    rng: np.random.Generator,
    bootstrap: np.random.Generator | None = None,
) -> np.ndarray:
    """Independent draws; with `bootstrap`, from a resample of each class."""
    pools = pools_of(donors, recipients)
    if bootstrap is not None:
        sizes = np.bincount(donors)
        starts, lengths = np.repeat(np.cumsum(sizes) - sizes, sizes), np.repeat(sizes, sizes)
        places = starts + (bootstrap.random(len(donors)) * lengths).astype(np.intp)
        pools = pools._replace(order=pools.order[places])
    return pick(pools, weights, rng.random(len(recipients)))


def without_replacement(
    donors: np.ndarray, recipients: np.ndarray, weights: np.ndarray | None, rng: np.random.Generator
) -> np.ndarray:
    """A systematic sample of shuffled donors: each serves within 1 of its expected count."""
    sizes = np.bincount(recipients)
    ranks = np.empty(len(recipients))
    ranks[by_class(recipients, rng.permutation(len(recipients)))] = np.arange(len(recipients))
    offsets = rng.random(len(sizes)) - (np.cumsum(sizes) - sizes)
    shares = (ranks + offsets[recipients]) / sizes[recipients]
    return pick(pools_of(donors, recipients, rng.permutation(len(donors))), weights, shares)


def adjacent(codes: np.ndarray, gives: np.ndarray) -> np.ndarray:
    """For records grouped by class: the last earlier one that gives, in the same class, or -1."""
    last = np.maximum.accumulate(np.where(gives, np.arange(len(codes)), -1))
    last = np.append(-1, last[:-1])
    return np.where((last >= 0) & (codes[last] == codes), last, -1)
