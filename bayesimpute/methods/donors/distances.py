"""Coordinates in which rows of mixed types can be compared."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from ..._errors import BayesImputeError, counted
from ...tables.columns import Column
from ...tables.terms import MOST_LEVELS

Metric = Literal["euclidean", "mahalanobis", "gower"]


def check_comparable(columns: Sequence[Column], remedy: str) -> None:
    for column in columns:
        if column.kind == "unordered" and len(column.levels) > MOST_LEVELS:
            raise BayesImputeError(
                f"Column {column.name!r} has {counted(len(column.levels), 'level')}, which is too "
                f"many for measuring the distance between rows. {remedy}"
            )


def coordinates(
    columns: Sequence[Column], values: Sequence[np.ndarray], metric: Metric
) -> np.ndarray:
    """A point for each row. Gower's distance between points is their sum of absolute differences.

    Numbers and ordered levels are divided by their sd, or for Gower by their range. Two unlike
    unordered levels are 1 apart.
    """
    parts = [_axes(*pair, metric) for pair in zip(columns, values, strict=True)]
    points = np.column_stack(parts)
    if metric != "mahalanobis":
        return points
    covariance = np.cov(points[: columns[0].learning_rows], rowvar=False)
    variances, directions = np.linalg.eigh(np.atleast_2d(covariance))
    varying = variances > 1e-10 * variances[-1]
    return (
        points @ (directions[:, varying] / np.sqrt(variances[varying])) if varying.any() else points
    )


def _axes(column: Column, values: np.ndarray, metric: Metric) -> np.ndarray:
    if column.kind == "unordered":
        return (values[:, None] == column.by_frequency) * (0.5 if metric == "gower" else 0.5**0.5)
    if column.kind == "binary":
        return 1.0 * (values != column.by_frequency[0])
    observed = column.observed
    spread = np.ptp(observed) if metric == "gower" else observed.std()
    # A value that does not apply stands at the mean.
    return np.nan_to_num((values - observed.mean()) / (1.0 if column.is_constant else spread))
