"""A tree that parts rows wherever those with one prediction still differ in their distribution.

A row's local rank is that of its value among the rows with the nearest predictions. If matching on
the prediction is enough, local ranks are uniform whatever the other terms. A split must show, by a
smooth test (Neyman 1937), that their level, spread or skew differs between its sides.

A tree is an array of nodes by (term, cut, left child); the right child follows the left, and term 0
marks a leaf.
"""

import numpy as np
from scipy.special import chdtri

from ..compiling import compiled
from ..ramps import bin_sums, cuts_of, false_start

ONE_LEAF = np.zeros((1, 3))
_NEIGHBOURS = 10
_SMALLEST_LEAF = 30
_MOST_LEAVES = 64
# The chance of a split where none is needed: at the root, and below it.
_FALSE_START, _FALSE_SPLIT = 0.03, 0.5


def grow(
    codes: np.ndarray, knots: list[np.ndarray], y: np.ndarray, means: np.ndarray
) -> np.ndarray:
    """From binned terms by rows, the rows' values, and their predictions."""
    # Among equal predictions the order is mixed, since a sorted file would pass for a trend.
    mixed = np.random.default_rng(0).permutation(len(y))
    shift = len(y).bit_length()
    keys = np.rint((means[mixed] - means.min()) / max(np.ptp(means), 1e-3) * 2**30).astype(np.int64)
    members = [mixed[np.sort(keys << shift | np.arange(len(y))) & ((1 << shift) - 1)]]
    nodes, tried = [[0.0, 0.0, 0.0]], sum(min(len(own) - 1, 6) for own in knots)
    for node, rows in enumerate(members):
        if len(rows) < 2 * _SMALLEST_LEAF or len(nodes) > 2 * _MOST_LEAVES - 2 or not tried:
            continue
        gains, df = _gains(codes, rows, y)
        term, cut = np.unravel_index(np.argmax(gains.round(6)), gains.shape)
        if df and gains[term, cut] > chdtri(
            df, min((_FALSE_SPLIT if node else false_start(_FALSE_START, len(y))) / tried, 0.01)
        ):
            nodes[node] = [float(term), cuts_of(knots[term])[cut], len(nodes)]
            nodes += [[0.0, 0.0, 0.0], [0.0, 0.0, 0.0]]
            below = codes[term, rows] <= cut
            members += [rows[below], rows[~below]]
    return np.array(nodes)


def _gains(codes: np.ndarray, rows: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, int]:
    """The chi-square of each term's every cut; `rows` are in the order of their predictions."""
    u = _local_ranks(y[rows])
    shapes = np.array([u, u * u, u * u * u, u * np.linspace(-1, 1, len(u))])
    shapes -= shapes.mean(axis=1, keepdims=True)
    variances, axes = np.linalg.eigh(shapes @ shapes.T / len(u))
    kept = variances > 1e-4
    values = np.vstack([(axes[:, kept] / np.sqrt(variances[kept])).T @ shapes, np.ones(len(u))])
    if len(rows) == len(y):
        in_place = np.empty((len(y), len(values)))
        in_place[rows] = values.T
        sums = bin_sums(codes, in_place)
    else:
        sums = bin_sums(codes.take(rows, axis=1), np.ascontiguousarray(values.T))
    below = np.cumsum(sums, axis=1)
    count, others = below[..., -1], len(u) - below[..., -1]
    gains = np.sum(below[..., :-1] ** 2, axis=2) * len(u) / np.maximum(count * others, 1)
    return np.where(np.minimum(count, others) >= _SMALLEST_LEAF, gains, 0.0), int(kept.sum())


def _local_ranks(y: np.ndarray) -> np.ndarray:
    """From -1 to 1. At either end the window shrinks, so that it stays centred."""
    ranks, places = np.zeros(len(y), np.int8), np.arange(len(y))
    for gap in range(1, min(_NEIGHBOURS, (len(y) - 1) // 2) + 1):
        rises = (y[gap:] > y[:-gap]).view(np.int8) - (y[gap:] < y[:-gap]).view(np.int8)
        ranks[gap:-gap] += rises[:-gap] - rises[gap:]
    counts = 2 * np.clip(np.minimum(places, places[::-1]), 1, _NEIGHBOURS)
    return ranks / np.sqrt(counts * (2 * _NEIGHBOURS))


def leaves(matrix: np.ndarray, terms: np.ndarray, rows: np.ndarray, tree: np.ndarray) -> np.ndarray:
    """Each row's node; `terms` are the places of the tree's terms in `matrix`."""
    found, (split, left) = np.empty(len(rows)), tree.T[::2].astype(np.intp, order="C")
    _descend(matrix, terms[split], tree[:, 1].copy(), left, rows, found)
    return found


@compiled()
def _descend(
    matrix: np.ndarray,
    terms: np.ndarray,
    cuts: np.ndarray,
    left: np.ndarray,
    rows: np.ndarray,
    into: np.ndarray,
) -> None:
    for i in range(len(rows)):
        node, row = 0, np.uintp(rows[i])
        while left[node] > 0:
            node = left[node] + (matrix[terms[node], row] > cuts[node])
        into[i] = node
