"""Generalised linear fits on arrays, and which of their coefficients exist."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._errors import BayesImputeError

_RANK_TOLERANCE = 1e-11


@dataclass(frozen=True)
class Fit:
    """A maximum of the likelihood. ``root @ root.T`` inverts the information."""

    coefficients: np.ndarray
    root: np.ndarray
    estimable: np.ndarray
    residuals: np.ndarray
    #: The rows in the fit: all but those that separation predicts exactly.
    kept: np.ndarray

    @property
    def rank(self) -> int:
        return self.root.shape[1]

    @property
    def values(self) -> np.ndarray:
        return np.where(self.estimable, self.coefficients, np.nan)


class RegressionFamily:
    """A generalised linear model with its canonical link. `families` lists them."""

    name: str
    #: Whether its outcome may be a column of two levels, and whether it takes an exposure.
    takes_levels, takes_exposure = True, False
    #: Whether one step of least squares fits it, with a residual variance and an R squared.
    is_least_squares = False

    def mean(self, eta: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def curvature(self, eta: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def log_likelihood(self, y: np.ndarray, eta: np.ndarray, variance: float) -> float:
        """Up to a term that depends on the outcome alone."""
        raise NotImplementedError

    def law(self) -> Any:
        """The family of statsmodels."""
        raise NotImplementedError

    def residuals(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        return y - self.mean(eta)

    def check_outcome(self, y: np.ndarray, label: str) -> None:
        pass

    def doubts(self, fit: Fit, y: np.ndarray, label: str) -> list[str]:
        """Reasons to distrust the model's own standard errors."""
        return []


def least_squares(x: np.ndarray, y: np.ndarray, weights: np.ndarray | None) -> Fit:
    """By QR, so that columns far from 0 or of any size keep their digits."""
    both = np.column_stack([x, y])
    if weights is not None:
        both *= np.sqrt(weights)[:, None]
    triangle = np.asarray(np.linalg.qr(both, mode="r"))
    scale = np.sqrt((triangle[:, :-1] ** 2).sum(axis=0))
    scale[scale == 0] = 1
    left, spread, right = np.linalg.svd(triangle[:, :-1] / scale)
    rank = int((spread > _RANK_TOLERANCE).sum())
    root = right[:rank].T / spread[:rank] / scale[:, None]
    coefficients = root @ (left[:, :rank].T @ triangle[:, -1])
    # A coefficient exists only if no direction that leaves the fit unchanged moves it.
    estimable = (right[rank:] ** 2).sum(axis=0) < 1e-14
    return Fit(coefficients, root, estimable, y - x @ coefficients, np.ones(len(y), dtype=bool))


def fit(
    family: RegressionFamily,
    x: np.ndarray,
    y: np.ndarray,
    weights: np.ndarray | None,
    offset: np.ndarray,
) -> Fit:
    """Under separation, the limit: rows predicted exactly leave, and their terms with them."""
    if family.is_least_squares:
        return least_squares(x, y, weights)
    w = np.ones(len(y)) if weights is None else weights
    kept = w > 0
    while kept.any():
        rows_x, rows_y, rows_w = x[kept], y[kept], w[kept] / w[kept].mean()
        shape = least_squares(rows_x, rows_y, rows_w)
        if not shape.rank:
            break
        basis = rows_x @ shape.root
        position = _maximise(family, basis, rows_y, rows_w, offset[kept])
        eta = basis @ position + offset[kept]
        step = _newton(family, basis, rows_y, rows_w, eta)
        # At a true maximum the next step is nothing; separated rows move on by about 1 for ever.
        moves = basis @ step * np.where(rows_y > 0, 1, -1)
        if np.abs(moves).max() < 1e-3:
            coefficients = shape.root @ (position + step)
            eta = x @ coefficients + offset
            root = least_squares(x, y, w * kept * family.curvature(eta)).root
            residuals = np.where(kept, family.residuals(y, eta), 0)
            return Fit(coefficients, root, shape.estimable, residuals, kept)
        separated = (moves > 1e-3) & (np.abs(family.residuals(rows_y, eta)) < 1e-5)
        if not separated.any():
            raise BayesImputeError(
                f"The {family.name} model did not converge. Look for extreme values in the "
                "predictors, merge rare levels, or use fewer terms."
            )
        kept[np.flatnonzero(kept)[separated]] = False
    nothing = np.zeros(x.shape[1])
    return Fit(nothing, np.zeros((len(nothing), 0)), nothing > 0, np.zeros(len(y)), kept)


def _maximise(
    family: RegressionFamily, x: np.ndarray, y: np.ndarray, weights: np.ndarray, offset: np.ndarray
) -> np.ndarray:
    from statsmodels.genmod.generalized_linear_model import GLM

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            model = GLM(y, x, family.law(), offset=offset, var_weights=weights, hasconst=False)
            return np.asarray(model.fit(maxiter=60, tol=1e-9, rtol=1e-13).params)
        except (ValueError, np.linalg.LinAlgError):
            # The caller finds that this is no maximum, and says so.
            return np.zeros(x.shape[1])


def _newton(
    family: RegressionFamily, x: np.ndarray, y: np.ndarray, weights: np.ndarray, eta: np.ndarray
) -> np.ndarray:
    information = (x.T * (weights * family.curvature(eta))) @ x
    score = x.T @ (weights * family.residuals(y, eta))
    return np.linalg.lstsq(information, score, rcond=1e-15)[0]


class Refit:
    """The same fit under replicate weights, which may be negative, by Newton's steps from it."""

    def __init__(
        self, family: RegressionFamily, x: np.ndarray, y: np.ndarray, offset: np.ndarray, full: Fit
    ) -> None:
        self._family, self._data, self._full = family, (x, y, offset), full
        self._basis = x @ full.root
        self._eta = x @ full.coefficients + offset

    def __call__(self, weights: np.ndarray) -> np.ndarray:
        (x, y, offset), full, basis = self._data, self._full, self._basis
        weights = weights * full.kept
        shift = np.zeros(full.rank)
        for _ in range(8):
            eta = self._eta + basis @ shift
            information = (basis.T * (weights * self._family.curvature(eta))) @ basis
            if not full.rank or not np.linalg.eigvalsh(information)[0] > 1e-6:
                break
            score = basis.T @ (weights * self._family.residuals(y, eta))
            step = np.linalg.solve(information, score)
            shift += step
            if self._family.is_least_squares or np.abs(basis @ step).max() < 1e-6:
                return full.values + full.root @ shift
        if (weights < 0).any():
            return np.full(x.shape[1], np.nan)
        return fit(self._family, x, y, weights, offset).values
