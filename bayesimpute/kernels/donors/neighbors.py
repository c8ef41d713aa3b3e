"""The nearest donor, with ties broken at random and a penalty or a cap on using one again.

Donors that coincide share one point of a k-d tree. Recipients take turns in a random order, and
one whose candidates might not hold its best donor waits for a wider search.
"""

from collections.abc import Callable

import numpy as np
from numba import njit
from scipy.spatial import KDTree

from .decks import by_class

_TIE = 1e-9
_MOST_CANDIDATES = 8_000_000


def nearest_donors(
    offered: np.ndarray,
    point_of: np.ndarray,
    wanted: np.ndarray,
    rng: np.random.Generator,
    *,
    norm: int = 2,
    penalty: float = 0.0,
    cap: int | None = None,
    reach: float = np.inf,
    barred: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None,
) -> np.ndarray:
    """Each wanted point's donor, as a place in `offered`.

    `point_of` numbers the distinct rows of `offered` from 0. A donor used t times is at
    ``1 + penalty * t`` times its distance. Each recipient must have room within `reach`.
    ``barred(recipients, donors)`` rules pairs out, alike for all donors of a point; a recipient
    for whom it rules out everyone gets the nearest.
    """
    order, sizes = by_class(point_of, rng.permutation(len(point_of))), np.bincount(point_of)
    starts, served = np.cumsum(sizes) - sizes, np.zeros(len(sizes), np.int64)
    chosen, shares = np.full(len(wanted), -1), rng.random(len(wanted))
    most = len(wanted) if cap is None else cap
    rationed = cap is not None or penalty > 0
    waiting, k = rng.permutation(len(wanted)), 4 if rationed else 2
    while len(waiting):
        points = np.flatnonzero(served < most * sizes)
        tree = KDTree(offered[order[starts[points]]], balanced_tree=False)
        k, labels = min(k, len(points)), np.append(points, -1)
        for turn in np.array_split(waiting, -(-len(waiting) * k // _MOST_CANDIDATES)):
            distances, near = _query(tree, wanted[turn], k, norm, reach)
            near = labels[near]
            if barred is not None:
                near[barred(turn[:, None], order[starts[near]])] = -1
            state = starts, sizes, served, most, float(penalty), rationed
            chosen[turn] = _serve(distances, near, k == len(points), shares[turn], *state)
        if k == len(points) and (chosen[waiting] < 0).any():
            if barred is None:
                raise ValueError("A recipient has no donor within reach.")
            barred = None
        waiting, k = waiting[chosen[waiting] < 0], 4 * k
    return order[chosen]


def _query(
    tree: KDTree, wanted: np.ndarray, k: int, norm: int, reach: float
) -> tuple[np.ndarray, np.ndarray]:
    """Asking for neighbouring points one after another keeps the tree in the cache."""
    local = KDTree(wanted, leafsize=256, compact_nodes=False, balanced_tree=False).indices
    distances, near = np.empty((len(wanted), k)), np.empty((len(wanted), k), np.intp)
    distances[local], near[local] = tree.query(
        wanted[local], range(1, k + 1), p=norm, distance_upper_bound=reach
    )
    return distances, near


@njit(cache=True, nogil=True)
def _serve(
    distances: np.ndarray,
    near: np.ndarray,
    exhaustive: bool,
    shares: np.ndarray,
    starts: np.ndarray,
    sizes: np.ndarray,
    served: np.ndarray,
    cap: int,
    penalty: float,
    rationed: bool,
) -> np.ndarray:
    chosen, costs = np.full(len(near), -1), np.empty(near.shape[1])
    for i in range(len(near)):
        best = np.inf
        for j, point in enumerate(near[i]):
            uses = cap if point < 0 else served[point] // sizes[point]
            costs[j] = distances[i, j] * (1 + penalty * uses) if uses < cap else np.inf
            best = min(best, costs[j])
        if best == np.inf or not (exhaustive or distances[i, -1] > best + _TIE):
            continue
        # Tied points are walked by their numbers, so the tree's order of them does not matter.
        total, tied = 0, costs <= best + _TIE
        for j in range(len(costs)):
            total += sizes[near[i, j]] if tied[j] else 0
        place, point = min(int(shares[i] * total), total - 1), -1
        while place >= 0:
            following = len(sizes)
            for j in range(len(costs)):
                if tied[j] and point < near[i, j] < following:
                    following = near[i, j]
            point, place = following, place - sizes[following]
        chosen[i] = starts[point] + (served[point] if rationed else place) % sizes[point]
        served[point] += 1
    return chosen
