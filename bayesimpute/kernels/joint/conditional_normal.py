"""The normal distribution of each row's missing values, given its observed ones.

With precision K, the missing part M of a centred row r has covariance inv(K_MM) and mean
-inv(K_MM) K_MO r_O. This is the covariance matrix swept on the observed columns O, but it
factors a matrix only as large as the row's holes.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numba import njit


@dataclass(frozen=True)
class RowGroups:
    """Rows grouped by pattern: ``rows[starts[g]:starts[g + 1]]`` lack the columns ``holes[g]``."""

    holes: np.ndarray
    rows: np.ndarray
    starts: np.ndarray

    @classmethod
    def of(cls, missing: np.ndarray) -> "RowGroups":
        packed = np.packbits(missing, axis=1)
        rows = np.lexsort(packed.T[::-1])
        first = np.r_[True, (packed[rows[1:]] != packed[rows[:-1]]).any(axis=1)]
        starts = np.flatnonzero(np.r_[first, True])
        return cls(np.ascontiguousarray(missing[rows[first]]), rows, starts)

    @property
    def sizes(self) -> np.ndarray:
        return np.diff(self.starts)

    @property
    def cells(self) -> int:
        return int(self.sizes @ self.holes.sum(axis=1))

    def __iter__(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        return zip(self.holes, np.split(self.rows, self.starts[1:-1]), strict=True)


def fill_means(
    centred: np.ndarray, groups: RowGroups, precision: np.ndarray
) -> tuple[np.ndarray, float]:
    """Put conditional means in the holes, in place.

    Returns the sum over rows of the conditional covariances, and that of log det K_MM.
    """
    spread = np.zeros(precision.shape)
    precision = np.ascontiguousarray(precision)
    log_det = _fill(
        centred, groups.holes, groups.rows, groups.starts, precision, np.empty(0), spread
    )
    return spread, log_det


def fill_draws(
    centred: np.ndarray, groups: RowGroups, precision: np.ndarray, rng: np.random.Generator
) -> None:
    """Put draws from the conditional distributions in the holes, in place."""
    noise, precision = rng.standard_normal(groups.cells), np.ascontiguousarray(precision)
    _fill(centred, groups.holes, groups.rows, groups.starts, precision, noise, np.empty((0, 0)))


def distances(filled: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """Squared Mahalanobis distance of each row's observed part, after `fill_means`."""
    return np.einsum("ij,ij->i", filled @ precision, filled)


def regression_on_observed(
    precision: np.ndarray, holes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """One pattern's slopes (observed by missing columns) and residual covariance."""
    covariance = np.linalg.inv(precision[np.ix_(holes, holes)])
    return -precision[np.ix_(~holes, holes)] @ covariance, covariance


# Reordered sums vectorise; the rest of fastmath would assume that there is no NaN.
@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def _fill(
    centred: np.ndarray,
    holes: np.ndarray,
    rows: np.ndarray,
    starts: np.ndarray,
    precision: np.ndarray,
    noise: np.ndarray,
    spread: np.ndarray,
) -> float:
    width = centred.shape[1]
    lost, work = np.empty(width, np.uintp), np.empty(width)
    root, inverse = np.empty((width, width)), np.empty((width, width))
    log_det, used = 0.0, 0
    for group in range(len(holes)):
        count = 0
        for column in range(width):
            lost[count] = column
            count += holes[group, column]
        if count == 0:
            continue
        _factor(precision, lost, count, root)
        if spread.size:
            size = starts[group + 1] - starts[group]
            log_det += size * _add_inverse(root, lost, count, size, inverse, spread)
        for position in range(starts[group], starts[group + 1]):
            row = np.uintp(rows[position])
            for a in range(count):
                centred[row, lost[a]] = 0.0
            for a in range(count):
                total, own = 0.0, lost[a]
                for column in range(width):
                    total -= precision[own, column] * centred[row, column]
                for b in range(a):
                    total -= root[a, b] * work[b]
                work[a] = total * root[a, a]
            for a in range(count - 1, -1, -1):
                total = work[a] + (noise[used + a] if noise.size else 0.0)
                for b in range(a + 1, count):
                    total -= root[b, a] * work[b]
                work[a] = centred[row, lost[a]] = total * root[a, a]
            used += count
    return log_det


@njit(cache=True, nogil=True, error_model="numpy")
def _factor(precision: np.ndarray, lost: np.ndarray, count: int, root: np.ndarray) -> None:
    """The Cholesky factor of K_MM, with its diagonal inverted to spare the divisions."""
    for a in range(count):
        for b in range(a + 1):
            total = precision[lost[a], lost[b]]
            for c in range(b):
                total -= root[a, c] * root[b, c]
            root[a, b] = total * root[b, b] if b < a else 1.0 / np.sqrt(total)


@njit(cache=True, nogil=True)
def _add_inverse(
    root: np.ndarray,
    lost: np.ndarray,
    count: int,
    size: int,
    inverse: np.ndarray,
    spread: np.ndarray,
) -> float:
    """Add `size` times inv(K_MM) to `spread`; return log det K_MM."""
    log_det = 0.0
    for a in range(count):
        log_det -= 2.0 * np.log(root[a, a])
        inverse[a, a] = root[a, a]
        for b in range(a):
            total = 0.0
            for c in range(b, a):
                total -= root[a, c] * inverse[c, b]
            inverse[a, b] = total * root[a, a]
    for a in range(count):
        for b in range(a + 1):
            total = 0.0
            for c in range(a, count):
                total += inverse[c, a] * inverse[c, b]
            spread[lost[a], lost[b]] += size * total
            spread[lost[b], lost[a]] = spread[lost[a], lost[b]]
    return log_det
