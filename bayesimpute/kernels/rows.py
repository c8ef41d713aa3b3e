"""Compiled passes over chosen rows and columns of one row-major matrix."""

import numpy as np
from numba import njit


@njit(cache=True, nogil=True)
def gather(matrix: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    result = np.empty((len(rows), len(columns)))
    for i in range(len(rows)):
        row = matrix[rows[i]]
        for j in range(len(columns)):
            result[i, j] = row[np.uintp(columns[j])]
    return result


@njit(cache=True, nogil=True, fastmath=True)
def predict(
    matrix: np.ndarray, rows: np.ndarray, columns: np.ndarray, beta: np.ndarray
) -> np.ndarray:
    """``matrix[rows][:, columns] @ beta``. Unlike BLAS, equal rows give equal results."""
    result = np.empty(len(rows))
    width = matrix.shape[1]
    if 3 * len(columns) < width:
        for i in range(len(rows)):
            row, total = matrix[rows[i]], 0.0
            for j in range(len(columns)):
                total += row[np.uintp(columns[j])] * beta[j]
            result[i] = total
        return result
    # Multiplying whole rows, with zeros for the unused columns, lets the loop vectorise.
    padded = np.zeros(width)
    for j in range(len(columns)):
        padded[columns[j]] += beta[j]
    for i in range(len(rows)):
        row, total = matrix[rows[i]], 0.0
        for j in range(width):
            total += row[j] * padded[j]
        result[i] = total
    return result


@njit(cache=True, nogil=True, fastmath=True)
def weighted_sum(matrix: np.ndarray, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """``weights @ matrix[rows]``."""
    total = np.zeros(matrix.shape[1])
    for i in range(len(rows)):
        row, weight = matrix[rows[i]], weights[i]
        for j in range(len(total)):
            total[j] += weight * row[j]
    return total


@njit(cache=True, nogil=True, fastmath=True)
def overwrite(
    matrix: np.ndarray, gram: np.ndarray, rows: np.ndarray, start: int, new: np.ndarray
) -> None:
    """Put `new` into the columns from `start` on, keeping ``gram == matrix.T @ matrix``."""
    width = matrix.shape[1]
    for offset in range(new.shape[1]):
        column = start + offset
        change = np.zeros(width)
        squared = 0.0
        for i in range(len(rows)):
            row = matrix[rows[i]]
            step = new[i, offset] - row[column]
            if step != 0.0:
                for j in range(width):
                    change[j] += step * row[j]
                squared += step * step
                row[column] = new[i, offset]
        for j in range(width):
            gram[column, j] += change[j]
            gram[j, column] += change[j]
        gram[column, column] += squared
