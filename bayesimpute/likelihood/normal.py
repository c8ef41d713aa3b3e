"""The mean and covariance of incomplete numeric columns."""

import numpy as np
import pandas as pd

from .._errors import BayesImputeError, counted, listing
from ..kernels.joint.conditional_normal import RowGroups, distances, fill_means
from ..kernels.joint.normal_em import (
    SINGULAR,
    NormalEstimate,
    fit_factored,
    fit_normal,
    log_kernel,
    symmetric_inverse,
)
from ..kernels.joint.patterns import monotone_order
from .checks import check_stopping_rule, is_number, usable_frame, warn_unconverged
from .normal_fit import NormalFit, Standardised


def normal_em(
    data: object,
    *,
    df: float | str | None = None,
    tolerance: float = 1e-8,
    max_iterations: int = 10_000,
) -> NormalFit:
    """Estimate a multivariate normal, or a robust t, from any pattern of holes.

    Assumes that values are missing at random. The EM algorithm is that of Little (1982),
    section 3.5.

    Parameters
    ----------
    data
        A table of numeric or boolean columns.
    df
        A number fits a multivariate t with these degrees of freedom, which gives outlying rows
        less weight; ``"estimate"`` estimates them too. The default is the normal.
    tolerance
        EM stops when it is this near its limit, in standard deviations.
    max_iterations
        EM stops here, with a warning, if it has not converged.

    Examples
    --------
    >>> fit = bi.likelihood.normal_em(bi.datasets.nhanes()[["age", "bmi", "systolic"]])
    >>> fit.mean.round().tolist()
    [51.0, 30.0, 127.0]
    """
    check_stopping_rule(tolerance, max_iterations)
    fixed_df = _fixed_df(df)
    sample = _sample(data)
    estimate = fit_normal(
        sample.values, df=fixed_df, tolerance=tolerance, max_iterations=max_iterations
    )
    _check_not_singular(estimate.scatter, sample)
    if not estimate.converged:
        warn_unconverged(max_iterations)
    return NormalFit(sample, estimate, free_df=fixed_df is None)


def factored(data: object) -> NormalFit:
    """Estimate a multivariate normal from a monotone pattern of holes, with no iteration.

    Assumes that values are missing at random. The likelihood factors into the regression of each
    column on the more complete ones: Little (1982), sections 3.2 and 3.3.

    Parameters
    ----------
    data
        A table of numeric or boolean columns, in any order.

    Examples
    --------
    >>> data = pd.DataFrame({"u": [1, 2, 3, 4, 5], "v": [2, 1, 4, 3, None]})
    >>> bi.likelihood.factored(data).mean.round(2).tolist()
    [3.0, 2.8]
    """
    sample = _sample(data)
    order = monotone_order(np.isnan(sample.values))
    if order is None:
        raise BayesImputeError(
            "The holes are not monotone: in no order of the columns does a hole imply holes in "
            "all later ones. Use normal_em, which takes any pattern."
        )
    mean, covariance = fit_factored(sample.values[:, order])
    back = np.argsort(order)
    mean, covariance = mean[back], covariance[np.ix_(back, back)]
    _check_not_singular(covariance, sample)
    history = np.array([_log_likelihood(sample.values - mean, covariance)])
    return NormalFit(sample, NormalEstimate(mean[None], covariance, np.inf, history, 0.0, True))


def _log_likelihood(centred: np.ndarray, covariance: np.ndarray) -> float:
    missing, precision = np.isnan(centred), symmetric_inverse(covariance)
    log_det = fill_means(centred, RowGroups.of(missing), precision)[1]
    log_det += len(centred) * np.linalg.slogdet(covariance)[1]
    return log_kernel(distances(centred, precision), (~missing).sum(axis=1), np.inf) - log_det / 2


def _fixed_df(df: float | str | None) -> float | None:
    if df is None:
        return np.inf
    if isinstance(df, str) and df == "estimate":
        return None
    if not is_number(df) or not float(df) > 0:
        raise BayesImputeError(f"df must be a positive number, 'estimate' or None, not {df!r}.")
    return float(df)


def _sample(data: object) -> Standardised:
    frame = usable_frame(data)
    values = np.column_stack([_numbers(frame.iloc[:, j]) for j in range(frame.shape[1])])
    seen = ~np.isnan(values)
    apart = np.argwhere(seen.T.astype(float) @ seen == 0)
    if len(apart):
        raise BayesImputeError(
            f"Columns {listing(frame.columns[apart[0]])} are never observed in the same row, so "
            "the data say nothing about their covariance. Leave one of them out."
        )
    centre, scale = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
    standard = np.ascontiguousarray((values - centre) / scale)
    return Standardised(standard, centre, scale, frame.index, frame.columns)


def _numbers(series: pd.Series) -> np.ndarray:
    kinds = {"integer", "floating", "mixed-integer-float", "decimal", "boolean"}
    name, content = listing([series.name]), pd.api.types.infer_dtype(series.dropna())
    if content not in kinds:
        raise BayesImputeError(
            f"Column {name} is not numeric (its dtype is {series.dtype}). Leave it out, code it "
            "as numbers, or use table_em for categories."
        )
    values = series.to_numpy(dtype=float, na_value=np.nan)
    if np.isinf(values).any():
        row = listing([series.index[np.isinf(values).argmax()]])
        raise BayesImputeError(f"Column {name} is infinite in row {row}. Correct it or blank it.")
    if np.nanmin(values) == np.nanmax(values):
        raise BayesImputeError(
            f"Every observed value of {name} is the same, so it has no variance. Leave it out."
        )
    return values


def _check_not_singular(scatter: np.ndarray, sample: Standardised) -> None:
    sizes, axes = np.linalg.eigh(scatter)
    if sizes[0] >= SINGULAR:
        return
    involved = np.abs(axes[:, 0]) > 1e-3
    together = int((~np.isnan(sample.values[:, involved])).all(axis=1).sum())
    raise BayesImputeError(
        f"The likelihood has no maximum: {listing(sample.columns[involved])} fit an exact linear "
        f"relation in the {counted(together, 'row')} where all are observed. Leave one out."
    )
