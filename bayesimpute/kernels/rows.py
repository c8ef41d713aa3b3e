"""Compiled passes over a matrix that holds each term's values together: terms by rows.

They wait on memory, not on arithmetic, so each reads several terms at once. A group that would run
past the last term repeats it. The matrix may be stored in single precision; sums are in double.
"""

import numpy as np
from numpy.typing import DTypeLike

from .compiling import compiled, inner

# Rows are taken in runs that stay in the processor's cache.
_RUN = 4096
_SHORT_RUN = 512
# With more terms than this, BLAS has enough work for each row to repay a copy in double precision.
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
    _gather(matrix, terms, rows, into)
    return into


@compiled()
def _gather(matrix: np.ndarray, terms: np.ndarray, rows: np.ndarray, into: np.ndarray) -> None:
    last = len(terms) - 1
    for p in range(0, len(terms), 4):
        q, r, s = min(p + 1, last), min(p + 2, last), min(p + 3, last)
        a, b, c, d = terms[p], terms[q], terms[r], terms[s]
        for i in range(len(rows)):
            row = np.uintp(rows[i])
            into[p, i], into[q, i] = matrix[a, row], matrix[b, row]
            into[r, i], into[s, i] = matrix[c, row], matrix[d, row]


def predict(matrix: np.ndarray, terms: np.ndarray, beta: np.ndarray) -> np.ndarray:
    """``beta @ matrix[terms]``. Unlike BLAS, it gives equal rows exactly equal results."""
    result, padded = np.zeros(matrix.shape[1]), np.zeros(len(terms) + 8)
    padded[: len(terms)] = beta
    _predict(matrix, terms, padded, result)
    return result


@compiled(fastmath={"contract"})
def _predict(matrix: np.ndarray, terms: np.ndarray, beta: np.ndarray, into: np.ndarray) -> None:
    for first in range(0, len(into), _RUN):
        total = into[first : first + _RUN]
        for j in range(0, len(terms), 8):
            a, b, c, d = _four(matrix, terms, j, first)
            e, f, g, h = _four(matrix, terms, j + 4, first)
            p, q, r, s = beta[j], beta[j + 1], beta[j + 2], beta[j + 3]
            t, u, v, w = beta[j + 4], beta[j + 5], beta[j + 6], beta[j + 7]
            for i in range(len(total)):
                one = (p * a[i] + q * b[i]) + (r * c[i] + s * d[i])
                total[i] += one + ((t * e[i] + u * f[i]) + (v * g[i] + w * h[i]))


def times(matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
    """``matrix @ values``."""
    if matrix.dtype == np.float64:
        return matrix @ values
    result = np.empty(len(matrix))
    _times(matrix, values, result)
    return result


@compiled(fastmath={"reassoc", "contract"})
def _times(matrix: np.ndarray, values: np.ndarray, into: np.ndarray) -> None:
    for j in range(len(matrix)):
        total = 0.0
        for i in range(len(values)):
            total += matrix[j, i] * values[i]
        into[j] = total


def replace_term(part: np.ndarray, gram: np.ndarray, term: int, values: np.ndarray) -> None:
    """Give a term new values in some rows, `part`, and update the whole matrix's cross-product."""
    old = part[term].astype(float)
    part[term] = values
    step = part[term] - old
    change = times(part, step)
    gram[term] += change
    gram[:, term] += change
    gram[term, term] -= step @ step


def cross_product(matrix: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """``(matrix * weights) @ matrix.T``, for weights that are not negative."""
    width = len(matrix)
    if weights is None and matrix.dtype == np.float64:
        return matrix @ matrix.T
    if weights is None and width <= _NARROW:
        sums = np.zeros((width + 3, width + 3))
        _narrow_cross_product(np.ascontiguousarray(matrix), np.arange(width), sums)
        lower = np.tril(sums[:width, :width], -1)
        return lower + lower.T + np.diag(sums.diagonal()[:width])
    result = np.zeros((width, width))
    for first in range(0, matrix.shape[1], _RUN):
        run = matrix[:, first : first + _RUN]
        # Weighted sums only shape proposals and tests, so the matrix's own precision will do.
        run = run.astype(float) if weights is None else run * _roots(weights, first, run)
        result += run @ run.T
    return result


def _roots(weights: np.ndarray, first: int, run: np.ndarray) -> np.ndarray:
    # Products of tinier weights would be subnormal numbers, which are very slow.
    return np.sqrt(np.maximum(weights[first : first + _RUN], 1e-20), dtype=run.dtype)


@compiled(fastmath={"reassoc", "contract"})
def _narrow_cross_product(matrix: np.ndarray, terms: np.ndarray, sums: np.ndarray) -> None:
    width, rows = matrix.shape
    for first in range(0, rows, _SHORT_RUN):
        for j in range(0, width, 4):
            a, b, c, d = _four(matrix, terms, j, first)
            for k in range(0, min(j + 4, width), 2):
                left, right, _, _ = _four(matrix, terms, k, first)
                ax = bx = cx = dx = ay = by = cy = dy = 0.0
                for i in range(min(_SHORT_RUN, rows - first)):
                    x, y = np.float64(left[i]), np.float64(right[i])
                    ax, bx, cx, dx = ax + a[i] * x, bx + b[i] * x, cx + c[i] * x, dx + d[i] * x
                    ay, by, cy, dy = ay + a[i] * y, by + b[i] * y, cy + c[i] * y, dy + d[i] * y
                totals = (ax, ay, bx, by, cx, cy, dx, dy)
                for place in range(8):
                    sums[j + place // 2, k + place % 2] += totals[place]


@inner()
def _four(
    matrix: np.ndarray, terms: np.ndarray, j: int, first: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    last = len(terms) - 1
    return (
        matrix[terms[min(j, last)], first:],
        matrix[terms[min(j + 1, last)], first:],
        matrix[terms[min(j + 2, last)], first:],
        matrix[terms[min(j + 3, last)], first:],
    )
