"""Compiled passes over a matrix that holds each term's values together: terms by rows."""

import numpy as np
from numba import njit

# Rows are taken in runs that fit the processor's first cache.
_RUN = 1024


@njit(cache=True, nogil=True)
def gather(matrix: np.ndarray, terms: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """``matrix[terms][:, rows]``."""
    result = np.empty((len(terms), len(rows)))
    for j in range(len(terms)):
        source, target = matrix[terms[j]], result[j]
        for i in range(len(rows)):
            target[i] = source[np.uintp(rows[i])]
    return result


@njit(cache=True, nogil=True)
def predict(matrix: np.ndarray, terms: np.ndarray, beta: np.ndarray) -> np.ndarray:
    """``beta @ matrix[terms]``. Unlike BLAS, it gives equal rows exactly equal results."""
    result = np.zeros(matrix.shape[1])
    for first in range(0, len(result), _RUN):
        stop = first + _RUN
        total, j = result[first:stop], 0
        while j + 4 <= len(terms):
            a, b = matrix[terms[j], first:stop], matrix[terms[j + 1], first:stop]
            c, d = matrix[terms[j + 2], first:stop], matrix[terms[j + 3], first:stop]
            p, q, r, s = beta[j], beta[j + 1], beta[j + 2], beta[j + 3]
            for i in range(len(total)):
                total[i] += (p * a[i] + q * b[i]) + (r * c[i] + s * d[i])
            j += 4
        for k in range(j, len(terms)):
            a, p = matrix[terms[k], first:stop], beta[k]
            for i in range(len(total)):
                total[i] += p * a[i]
    return result
