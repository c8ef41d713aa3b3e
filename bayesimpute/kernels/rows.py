"""Compiled passes over a matrix that holds each term's values together: terms by rows.

They wait on memory, not on arithmetic, so each reads several terms at once. A group that would run
past the last term repeats it. The matrix may be stored in single precision; sums are in double.
"""

import numpy as np
from numba import njit
from numpy.typing import DTypeLike

# Rows are taken in runs that stay in the processor's cache.
_RUN = 4096
_SHORT_RUN = 512
# With more terms than this, BLAS has enough work for each row to repay its packing.
_NARROW = 64


def gather(
    matrix: np.ndarray,
    terms: np.ndarray,
    rows: np.ndarray,
    dtype: DTypeLike = float,
    into: np.ndarray | None = None,
) -> np.ndarray:
    """``matrix[terms][:, rows]``."""
    into = np.empty((len(terms), len(rows)), dtype) if into is None else into
    return _gather(matrix, terms, rows, into)


@njit(cache=True, nogil=True)
def _gather(
    matrix: np.ndarray, terms: np.ndarray, rows: np.ndarray, result: np.ndarray
) -> np.ndarray:
    for j in range(0, len(terms), 4):
        a, b, c, d = _four(matrix, terms, j, 0, matrix.shape[1])
        last = len(terms) - 1
        p, q = result[j], result[min(j + 1, last)]
        r, s = result[min(j + 2, last)], result[min(j + 3, last)]
        for i in range(len(rows)):
            row = np.uintp(rows[i])
            p[i], q[i], r[i], s[i] = a[row], b[row], c[row], d[row]
    return result


@njit(cache=True, nogil=True)
def predict(matrix: np.ndarray, terms: np.ndarray, beta: np.ndarray) -> np.ndarray:
    """``beta @ matrix[terms]``. Unlike BLAS, it gives equal rows exactly equal results."""
    result, padded = np.zeros(matrix.shape[1]), np.zeros(len(terms) + 8)
    for j in range(len(terms)):
        padded[j] = beta[j]
    for first in range(0, len(result), _RUN):
        total = result[first : first + _RUN]
        for j in range(0, len(terms), 8):
            a, b, c, d = _four(matrix, terms, j, first, first + _RUN)
            e, f, g, h = _four(matrix, terms, j + 4, first, first + _RUN)
            p, q, r, s = padded[j], padded[j + 1], padded[j + 2], padded[j + 3]
            t, u, v, w = padded[j + 4], padded[j + 5], padded[j + 6], padded[j + 7]
            for i in range(len(total)):
                one = (p * a[i] + q * b[i]) + (r * c[i] + s * d[i])
                total[i] += one + ((t * e[i] + u * f[i]) + (v * g[i] + w * h[i]))
    return result


@njit(cache=True, nogil=True)
def take(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """``values[rows]``, with no check of each row."""
    result = np.empty(len(rows))
    for i in range(len(rows)):
        result[i] = values[np.uintp(rows[i])]
    return result


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def times(matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
    """``matrix @ values``."""
    result = np.empty(len(matrix))
    for j in range(len(matrix)):
        term, total = matrix[j], 0.0
        for i in range(len(values)):
            total += term[i] * values[i]
        result[j] = total
    return result


@njit(cache=True, nogil=True)
def replace_term(part: np.ndarray, gram: np.ndarray, term: int, values: np.ndarray) -> None:
    """Give a term new values in some rows, `part`, and update the whole matrix's cross-product."""
    own, step, square = part[term], np.empty(len(values)), 0.0
    for i in range(len(values)):
        old = np.float64(own[i])
        own[i] = values[i]
        step[i] = own[i] - old
        square += step[i] ** 2
    change = times(part, step)
    for j in range(len(change)):
        gram[term, j] += change[j]
        gram[j, term] += change[j]
    gram[term, term] -= square


@njit(cache=True, nogil=True)
def put(term: np.ndarray, rows: np.ndarray, values: np.ndarray) -> None:
    """``term[rows] = values``, with no check of each row."""
    for i in range(len(rows)):
        term[np.uintp(rows[i])] = values[i]


def cross_product(matrix: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """``(matrix * weights) @ matrix.T``, for weights that are not negative."""
    if len(matrix) <= _NARROW:
        return _narrow_cross_product(np.ascontiguousarray(matrix), weights)
    result = np.zeros((len(matrix), len(matrix)))
    for first in range(0, matrix.shape[1], _RUN):
        run = matrix[:, first : first + _RUN].astype(float)
        if weights is not None:
            run *= np.sqrt(weights[first : first + _RUN])
        result += run @ run.T
    return result


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def _narrow_cross_product(matrix: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    width = len(matrix)
    terms, sums = np.arange(width), np.zeros((width + 3, width + 3))
    for first in range(0, matrix.shape[1], _SHORT_RUN):
        stop = first + _SHORT_RUN
        for j in range(0, width, 4):
            a, b, c, d = _four(matrix, terms, j, first, stop)
            for k in range(0, min(j + 4, width), 2):
                left, right = matrix[k, first:stop], matrix[min(k + 1, width - 1), first:stop]
                ax = bx = cx = dx = ay = by = cy = dy = 0.0
                for i in range(len(a)):
                    x, y = np.float64(left[i]), np.float64(right[i])
                    if weights is not None:
                        weight = weights[np.uintp(first + i)]
                        x, y = x * weight, y * weight
                    ax, bx, cx, dx = ax + a[i] * x, bx + b[i] * x, cx + c[i] * x, dx + d[i] * x
                    ay, by, cy, dy = ay + a[i] * y, by + b[i] * y, cy + c[i] * y, dy + d[i] * y
                for place, total in enumerate((ax, ay, bx, by, cx, cy, dx, dy)):
                    sums[j + place // 2, k + place % 2] += total
    result = np.empty((width, width))
    for j in range(width):
        for k in range(j + 1):
            result[j, k] = result[k, j] = sums[j, k]
    return result


@njit(inline="always")
def _four(
    matrix: np.ndarray, terms: np.ndarray, j: int, first: int, stop: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    last = len(terms) - 1
    return (
        matrix[terms[min(j, last)], first:stop],
        matrix[terms[min(j + 1, last)], first:stop],
        matrix[terms[min(j + 2, last)], first:stop],
        matrix[terms[min(j + 3, last)], first:stop],
    )
