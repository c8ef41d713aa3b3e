"""EM for the multivariate normal or t regression of incomplete y on complete x.

Little (1982), section 3.5; the t weights are those of Little and Rubin's robust EM.
Columns are taken to be standardised.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from .conditional_normal import RowGroups, distances, fill_means
from .convergence_rate import convergence_rate, has_converged

SINGULAR = 1e-10
DF_RANGE = (0.5, 1000.0)


@dataclass(frozen=True)
class NormalEstimate:
    """`history` is the log-likelihood at the start and after each iteration."""

    coefficients: np.ndarray
    scatter: np.ndarray
    df: float
    history: np.ndarray
    rate: float
    converged: bool

    @property
    def precision(self) -> np.ndarray:
        return symmetric_inverse(self.scatter)


def symmetric_inverse(matrix: np.ndarray) -> np.ndarray:
    root = np.linalg.inv(np.linalg.cholesky(matrix))
    return root.T @ root


def fit_normal(
    y: np.ndarray,
    x: np.ndarray | None = None,
    *,
    df: float | None = np.inf,
    ridge: float = 0.0,
    lost_df: int = 0,
    prior_rows: float = 0.0,
    start: NormalEstimate | None = None,
    tolerance: float = 1e-8,
    max_iterations: int = 10_000,
) -> NormalEstimate:
    """Maximise the likelihood of `y`, which holds NaN; `x` defaults to a constant.

    ``df=None`` estimates the t's degrees of freedom. `ridge` is added to the diagonals of the
    mean squares; with next to none, the iteration stops if the scatter matrix becomes singular.
    Sums of squares are divided by the number of rows less `lost_df`. `prior_rows` adds that many
    rows of uncorrelated columns, each with its variance given all the others.
    """
    # Rows with nothing observed leave the likelihood as it is, and would only slow EM.
    used = ~np.isnan(y).all(axis=1)
    y, x = np.ascontiguousarray(y[used]), np.ones((used.sum(), 1)) if x is None else x[used]
    groups, seen = RowGroups.of(np.isnan(y)), (~np.isnan(y)).sum(axis=1)
    (rows, width), terms = y.shape, x.shape[1]
    coefficients, scatter, nu = np.zeros((terms, width)), np.eye(width), df or 10.0
    if start is not None:
        coefficients, scatter = start.coefficients, start.scatter
    gram, weighted = x.T @ x, x
    history: list[float] = []
    changes: list[float] = []
    while True:
        precision, residuals = symmetric_inverse(scatter), y - x @ coefficients
        spread, log_det = fill_means(residuals, groups, precision)
        distance = distances(residuals, precision)
        if df is None:
            nu = _best_df(distance, seen)
        log_det += rows * np.linalg.slogdet(scatter)[1]
        history.append(log_kernel(distance, seen, nu) - log_det / 2)
        converged = bool(changes) and has_converged(changes, tolerance)
        if converged or len(changes) == max_iterations:
            break
        scaled = residuals
        if np.isfinite(nu):
            weights = t_weights(distance, seen, nu)[:, None]
            scaled, weighted = residuals * weights, x * weights
            gram = weighted.T @ x
        cross = weighted.T @ residuals
        penalty = ridge * rows
        step = np.linalg.solve(gram + penalty * np.eye(terms), cross - penalty * coefficients)
        squares = scaled.T @ residuals - step.T @ cross - cross.T @ step + step.T @ gram @ step
        squares = (squares + squares.T) / 2 + spread + np.diag(prior_rows / np.diag(precision))
        updated = squares / (rows + prior_rows - lost_df) + ridge * np.eye(width)
        changes.append(_change(step, gram / rows, updated - scatter, precision))
        coefficients, scatter = coefficients + step, updated
        if ridge < SINGULAR and np.linalg.eigvalsh(scatter)[0] < SINGULAR:
            break
    rate = convergence_rate(changes)
    return NormalEstimate(coefficients, scatter, nu, np.array(history), rate, converged)


def _change(step: np.ndarray, gram: np.ndarray, growth: np.ndarray, precision: np.ndarray) -> float:
    """A step's length in the model's own metric, where a collapsing variance still counts."""
    root = np.linalg.cholesky(precision)
    shift, stretch = step @ root, root.T @ growth @ root
    return float(np.sqrt(abs(np.sum(shift * (gram @ shift))) + np.sum(stretch**2) / 2))


def t_weights(distance: np.ndarray, seen: np.ndarray, df: float) -> np.ndarray:
    return (df + seen) / (df + distance) if np.isfinite(df) else np.ones(len(distance))


def log_kernel(distance: np.ndarray, seen: np.ndarray, df: float) -> float:
    """The log-likelihood but for its determinants; `seen` counts each row's observed values."""
    if not np.isfinite(df):
        return float(-(distance.sum() + seen.sum() * np.log(2 * np.pi)) / 2)
    rows = np.bincount(seen)
    sizes = np.arange(len(rows))
    constants = gammaln((df + sizes) / 2) - gammaln(df / 2) - sizes / 2 * np.log(df * np.pi)
    return float(rows @ constants - (df + seen) @ np.log1p(distance / df) / 2)


def _best_df(distance: np.ndarray, seen: np.ndarray) -> float:
    from scipy.optimize import brentq
    from scipy.special import digamma

    rows = np.bincount(seen)

    def score(df: float) -> float:
        constants = rows @ (digamma((df + np.arange(len(rows))) / 2) - digamma(df / 2))
        return constants + np.sum((distance - seen) / (df + distance) - np.log1p(distance / df))

    low, high = DF_RANGE
    if score(high) >= 0:
        return high
    return low if score(low) <= 0 else float(brentq(score, low, high))


def fit_factored(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance from the regression of each column on those before it.

    Little (1982), section 3.3. Each column must be observed wherever a later one is.
    """
    width = y.shape[1]
    mean, covariance = np.zeros(width), np.zeros((width, width))
    for j in range(width):
        seen = y[~np.isnan(y[:, j]), : j + 1]
        centre = seen.mean(axis=0)
        before, outcome = seen[:, :j] - centre[:j], seen[:, j] - centre[j]
        slopes = np.linalg.lstsq(before, outcome)[0]
        mean[j] = centre[j] + slopes @ (mean[:j] - centre[:j])
        covariance[j, :j] = covariance[:j, j] = covariance[:j, :j] @ slopes
        covariance[j, j] = np.mean((outcome - before @ slopes) ** 2) + slopes @ covariance[j, :j]
    return mean, covariance
