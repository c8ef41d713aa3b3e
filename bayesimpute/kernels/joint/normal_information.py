"""The observed information of an incomplete normal or t sample.

Expected information would be right only if values were missing completely at random.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import polygamma

from .conditional_normal import RowGroups
from .normal_em import t_weights

_CELLS_AT_ONCE = 1_000_000


def observed_information(
    centred: np.ndarray, scatter: np.ndarray, df: float = np.inf, *, free_df: bool = False
) -> np.ndarray:
    """Minus the Hessian in the mean, the scatter's lower triangle by rows and, if free, `df`.

    `centred` is the data less the mean, with NaN where values are missing.
    """
    width = len(scatter)
    a, b = np.tril_indices(width)
    entries = np.where(a == b, 1.0, 2.0)
    means, mixed = np.zeros((width, width)), np.zeros((len(a), width))
    squares, tails = np.zeros((len(a), len(a))), np.zeros((width + len(a) + 1,) * 2)
    for rows, starts, inverses in _chunks(centred, scatter):
        seen, values = (~np.isnan(rows)).sum(axis=1), np.nan_to_num(rows)
        sizes = np.diff(np.r_[starts, len(rows)])
        pulls = np.einsum("ijk,ik->ij", np.repeat(inverses, sizes, axis=0), values)
        distance, products = np.sum(pulls * values, axis=1), pulls[:, a] * pulls[:, b]
        weights, packed = t_weights(distance, seen, df), inverses[:, a, b]
        means += np.tensordot(np.add.reduceat(weights, starts), inverses, 1)
        mixed += packed.T @ np.add.reduceat(pulls * weights[:, None], starts)
        excess = np.add.reduceat(products * weights[:, None], starts) - packed * sizes[:, None] / 2
        squares += packed.T @ excess
        if np.isfinite(df):
            tails += _tail_terms(np.c_[2 * pulls, products * entries], distance, seen, df)
    index = np.zeros((width, width), dtype=int)
    index[a, b] = index[b, a] = np.arange(len(a))
    cross = (mixed[index[:, a], b] + mixed[index[:, b], a]) * entries / 2
    inner = sum(
        squares[index[np.ix_(i, k)], index[np.ix_(j, m)]]
        for i, j in [(a, b), (b, a)]
        for k, m in [(a, b), (b, a)]
    ) * (np.outer(entries, entries) / 4)
    tails[:-1, :-1] += np.block([[means, cross], [cross.T, inner]])
    return tails if free_df else tails[:-1, :-1]


def _chunks(
    centred: np.ndarray, scatter: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Rows by pattern, where each pattern starts, and its inverse scatter padded with zeros."""
    groups = RowGroups.of(np.isnan(centred))
    pattern = np.repeat(np.arange(len(groups.holes)), groups.sizes)
    step = max(1, _CELLS_AT_ONCE // scatter.size)
    for first in range(0, len(centred), step):
        present, starts = np.unique(pattern[first : first + step], return_index=True)
        seen = ~groups.holes[present]
        both = seen[:, :, None] & seen[:, None, :]
        inverses = np.linalg.inv(np.where(both, scatter, np.eye(len(scatter)))) * both
        yield centred[groups.rows[first : first + step]], starts, inverses


def _tail_terms(
    slopes: np.ndarray, distance: np.ndarray, seen: np.ndarray, df: float
) -> np.ndarray:
    """What the t adds because its weights move; `slopes` is minus each distance's gradient."""
    reach = df + distance
    inner = -slopes.T @ (slopes * ((df + seen) / reach**2 / 2)[:, None])
    cross = -slopes.T @ ((distance - seen) / reach**2 / 2)
    curve = (polygamma(1, (df + seen) / 2) - polygamma(1, df / 2)) / 4
    curve += (distance / (df * reach) - (distance - seen) / reach**2) / 2
    return np.block([[inner, cross[:, None]], [cross, -curve.sum()]])
