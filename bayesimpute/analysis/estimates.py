"""What one completed set gives, and several of them lined up by term."""

import dataclasses
import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._errors import BayesImputeError, listing


@dataclass(frozen=True)
class Curve:
    """A distribution function, and the share at which a quantile cuts it, with its variance."""

    values: np.ndarray
    reached: np.ndarray
    share: float
    variance: float

    def at(self, values: np.ndarray, side: Literal["left", "right"] = "right") -> np.ndarray:
        """The share at or below each value; from the left, the share below it."""
        return np.append(0, self.reached)[np.searchsorted(self.values, values, side)]

    def inverse(self, shares: np.ndarray) -> np.ndarray:
        at = np.searchsorted(self.reached, shares - 1e-12)
        return self.values[np.minimum(at, len(self.values) - 1)]


@dataclass(frozen=True)
class Estimate:
    """The complete-data result. A term that cannot be estimated is NaN."""

    terms: tuple[str, ...]
    values: np.ndarray
    covariance: np.ndarray
    #: Complete-data degrees of freedom: one number, or one for each term.
    df: float | np.ndarray = math.inf
    notes: tuple[str, ...] = ()
    #: Notes that are also warned of, once, when the sets are pooled.
    doubts: tuple[str, ...] = ()
    #: Rows used, and rows left out for their holes.
    rows: int = 0
    dropped: int = 0
    #: For shares: the effective sample size, which gives an interval at 0 or 1.
    sizes: np.ndarray | None = None
    #: For quantiles: each term's distribution function, from which its interval is read.
    curves: tuple[Curve | None, ...] = ()
    #: For linear models, by name: R-squared, its adjusted form, and the variance of its z.
    r_squared: Mapping[str, tuple[float, float, float]] = field(default_factory=dict)
    #: For totals: a term that a set lacks is 0 there, not unknown.
    additive: bool = False
    design_based: bool = False

    def with_covariance(self, covariance: np.ndarray, df: float | np.ndarray) -> "Estimate":
        """The same estimate with a variance from elsewhere, such as a bootstrap."""
        return dataclasses.replace(self, covariance=covariance, df=df, curves=(), r_squared={})

    def aligned(self, terms: tuple[str, ...]) -> "Estimate":
        """The same estimate in another order of terms, with NaN for those that it lacks."""
        if terms == self.terms:
            return self
        own = {term: position for position, term in enumerate(self.terms)}
        at = [own.get(term, -1) for term in terms]
        absent = 0.0 if self.additive else np.nan

        def spread(values: np.ndarray, fill: float) -> np.ndarray:
            return np.insert(values.astype(float), len(own), fill, axis=-1)[..., at]

        return dataclasses.replace(
            self,
            terms=terms,
            values=spread(self.values, absent),
            covariance=spread(spread(self.covariance, absent).T, absent).T,
            df=spread(np.broadcast_to(self.df, len(own)), float(np.min(self.df))),
            sizes=None if self.sizes is None else spread(self.sizes, np.nan),
            curves=tuple((*self.curves, None)[i] for i in at) if self.curves else (),
        )


Estimator = Callable[[pd.DataFrame], Estimate]


def as_estimate(result: Any) -> Estimate:
    """Read a fitted model, or ``(estimates, variances)`` with perhaps the df as a third."""
    if isinstance(result, Estimate):
        return result
    if isinstance(result, tuple | list) and len(result) in (2, 3):
        return from_numbers(*result)
    if hasattr(result, "params") and hasattr(result, "cov_params"):
        return _from_statsmodels(result)
    raise BayesImputeError(
        "The function must return a fitted statsmodels model, (estimates, variances) or "
        f"(estimates, variances, df), not {type(result).__name__}."
        + (" Call .fit() on the model." if hasattr(result, "fit") else "")
    )


def _from_statsmodels(result: Any) -> Estimate:
    params = result.params
    if np.ndim(params) == 2:
        table = pd.DataFrame(params)
        names = [f"{term} | {equation}" for equation in table.columns for term in table.index]
        params = pd.Series(table.to_numpy().ravel(order="F"), names)
    elif not isinstance(params, pd.Series):
        known = getattr(getattr(result, "model", None), "exog_names", None) or ()
        params = pd.Series(params, known) if len(known) == len(params) else params
    # A cluster-robust fit has fewer degrees of freedom than residuals.
    df = getattr(result, "df_resid_inference", None) or getattr(result, "df_resid", None)
    estimate = from_numbers(params, np.asarray(result.cov_params()), df)
    converged = (getattr(result, "mle_retvals", None) or {}).get("converged", True)
    if converged and getattr(result, "converged", True):
        return estimate
    doubt = "The model did not converge in every set, so the pooled result is unreliable."
    return dataclasses.replace(estimate, doubts=(doubt,))


def from_numbers(estimates: Any, variances: Any, df: Any = None) -> Estimate:
    """One set's estimates, with their variances or covariance matrix, matched by any names."""
    estimates, variances = (
        pd.Series(part) if isinstance(part, Mapping) else part for part in (estimates, variances)
    )
    if isinstance(estimates, pd.Series):
        terms = tuple(map(str, estimates.index))
        if len(set(terms)) < len(terms):
            raise BayesImputeError(f"The terms {listing(terms)} repeat a name. Rename them.")
        variances = _in_order(variances, estimates.index)
    values, spread = _floats(estimates, "estimates"), _floats(variances, "variances")
    count = len(values)
    if not isinstance(estimates, pd.Series):
        terms = ("estimate",) if count == 1 else tuple(f"estimate[{i}]" for i in range(count))
    if values.ndim > 1 or not count or spread.shape not in {(count,), (count, count)}:
        raise BayesImputeError(
            f"A set has estimates of shape {values.shape} and variances of shape {spread.shape}. "
            "Give one variance for each estimate, or their covariance matrix."
        )
    if spread.ndim == 1:
        # Unknown covariances are not zeros: a joint test or a contrast must refuse them.
        spread = np.where(np.eye(count, dtype=bool), spread, np.nan)
    if (np.diag(spread) < 0).any():
        raise BayesImputeError(
            f"The variance of {terms[np.nanargmin(np.diag(spread))]!r} is negative. Give squared "
            "standard errors."
        )
    return Estimate(terms, values, spread, _checked_df(df, count))


def _in_order(variances: Any, terms: pd.Index) -> Any:
    if not isinstance(variances, pd.Series | pd.DataFrame):
        return variances
    if any(len(axis) != len(terms) or set(axis) != set(terms) for axis in variances.axes):
        raise BayesImputeError(
            f"The estimates are named {listing(terms)}, but the variances "
            f"{listing(variances.index)}. Give both the same names."
        )
    return variances.loc[terms] if variances.ndim == 1 else variances.loc[terms, terms]


def _floats(values: Any, what: str) -> np.ndarray:
    try:
        return np.atleast_1d(np.array(values, dtype=float))
    except (TypeError, ValueError):
        raise BayesImputeError(f"The {what} must be numbers, not {values!r}.") from None


def _checked_df(df: Any, count: int) -> float | np.ndarray:
    if df is None:
        return math.inf
    values = _floats(df, "degrees of freedom")
    if values.shape not in {(1,), (count,)} or not (values > 0).all():
        raise BayesImputeError(
            f"The complete-data degrees of freedom must be above 0, as one number or one for "
            f"each term, not {df!r}."
        )
    return values if len(values) > 1 else float(values[0])


def align(estimates: Sequence[Estimate]) -> list[Estimate]:
    terms = tuple(dict.fromkeys(term for estimate in estimates for term in estimate.terms))
    return [estimate.aligned(terms) for estimate in estimates]


def check_ci_prob(ci_prob: object) -> None:
    if not isinstance(ci_prob, numbers.Real) or not 0 < float(ci_prob) < 1:
        raise BayesImputeError(f"ci_prob must lie between 0 and 1, such as 0.95, not {ci_prob!r}.")
