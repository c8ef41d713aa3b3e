"""Little's test that values are missing completely at random."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from .conditional_normal import RowGroups, distances, fill_means
from .normal_em import NormalEstimate, fit_normal

_NEARLY_SINGULAR = 1e-7


class LittleTest(NamedTuple):
    statistic: float
    df: int
    p_value: float
    kept: np.ndarray


def little_test(y: np.ndarray, missing: np.ndarray) -> LittleTest:
    """Compare the means of standardised `y` between the rows' patterns in `missing`.

    `kept` lists the columns used: one of each exactly collinear set is not.
    """
    kept, estimate = _fit_without_collinear(y)
    rows = ~np.isnan(y[:, kept]).all(axis=1)
    centred = np.ascontiguousarray(y[np.ix_(rows, kept)] - estimate.coefficients)
    patterns = RowGroups.of(missing[rows])
    means = np.add.reduceat(centred[patterns.rows], patterns.starts[:-1]) / patterns.sizes[:, None]
    df = int(np.sum(~np.isnan(means))) - len(kept)
    if df <= 0:
        return LittleTest(0.0, 0, np.nan, kept)
    statistic = float(patterns.sizes @ _distances(means, estimate.precision))
    variance = 2 * df + _excess_variance(centred, estimate.precision, patterns.sizes)
    scale = variance / (2 * df)
    return LittleTest(statistic, df, float(chdtrc(df / scale, statistic / scale)), kept)


def _fit_without_collinear(y: np.ndarray) -> tuple[np.ndarray, NormalEstimate]:
    kept = np.arange(y.shape[1])
    while True:
        estimate = fit_normal(y[:, kept], tolerance=1e-4, max_iterations=200)
        sizes, axes = np.linalg.eigh(estimate.scatter)
        if sizes[0] > _NEARLY_SINGULAR or len(kept) == 1:
            return kept, estimate
        involved = np.flatnonzero(np.abs(axes[:, 0]) > 0.1 * np.abs(axes[:, 0]).max())[::-1]
        kept = np.delete(kept, involved[np.isnan(y[:, kept[involved]]).sum(axis=0).argmax()])


def _distances(centred: np.ndarray, precision: np.ndarray) -> np.ndarray:
    filled = centred.copy()
    fill_means(filled, RowGroups.of(np.isnan(centred)), precision)
    return distances(filled, precision)


def _excess_variance(centred: np.ndarray, precision: np.ndarray, sizes: np.ndarray) -> float:
    """What heavy tails add to the statistic's variance.

    A pattern of n rows adds the rows' excess kurtosis over n. The sum over all rows is fixed by
    the fit, so only the spread of 1/n between rows counts.
    """
    seen = np.sum(~np.isnan(centred), axis=1)
    kurtosis = np.mean((_distances(centred, precision) - seen) ** 2 - 2 * seen)
    return max(kurtosis, 0.0) * float(np.sum(1 / sizes) - len(sizes) ** 2 / sizes.sum())
