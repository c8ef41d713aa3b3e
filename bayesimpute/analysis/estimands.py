"""Means, shares, totals, ratios and quantiles."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from .._errors import BayesImputeError
from ..tables.matrices import numbers
from .domains import Solution


@dataclass
class Average:
    """The mean or total of each column of what `read` makes of the rows."""

    terms: tuple[str, ...]
    columns: tuple[Hashable, ...]
    read: Callable[[pd.DataFrame], np.ndarray]
    kind: str = "other"

    def solve(self, frame: pd.DataFrame, weights: np.ndarray | None) -> Solution:
        values = np.asarray(self.read(frame), dtype=float)
        w = np.ones(len(values)) if weights is None else weights
        if self.kind == "total":
            return Solution(w @ values, lambda: w[:, None] * values, lambda other: other @ values)
        return _means(values, w)


def _means(values: np.ndarray, weights: np.ndarray) -> Solution:
    # Measured from the first row, a constant has exactly its own mean and no variance.
    first, shifts = values[0], values - values[0]
    share = weights / weights.sum()
    shift = share @ shifts
    return Solution(
        first + shift,
        lambda: share[:, None] * (shifts - shift),
        lambda other: first + other @ shifts / other.sum(),
    )


@dataclass
class Quotient:
    """The total of the first column over the total of the second."""

    terms: tuple[str, ...]
    columns: tuple[Hashable, ...]
    kind: str = "other"

    def solve(self, frame: pd.DataFrame, weights: np.ndarray | None) -> Solution:
        top, bottom = (numbers(frame[name]) for name in self.columns)
        w = np.ones(len(top)) if weights is None else weights
        total = w @ bottom or np.nan
        ratio = w @ top / total
        return Solution(
            np.array([ratio]),
            lambda: (w * (top - ratio * bottom) / total)[:, None],
            lambda other: np.array([other @ top / (other @ bottom)]),
            doubts=[f"The total of {self.columns[1]!r} is 0."] if np.isnan(total) else [],
        )


@dataclass
class Quantiles:
    """Woodruff's (1952) method: an interval for the share below, mapped back to the values."""

    terms: tuple[str, ...]
    columns: tuple[Hashable, ...]
    probabilities: np.ndarray
    ci_prob: float
    kind: str = "other"

    def solve(self, frame: pd.DataFrame, weights: np.ndarray | None) -> Solution:
        values = numbers(frame[self.columns[0]])
        w = np.ones(len(values)) if weights is None else weights
        order = np.argsort(values, kind="stable")
        ordered, reached = values[order], np.cumsum(w[order]) / w.sum()

        def quantile(p: np.ndarray) -> np.ndarray:
            return ordered[np.searchsorted(reached, p - 1e-12).clip(0, len(values) - 1)]

        q = self.probabilities
        estimates = quantile(q)
        under, up_to = values[:, None] < estimates, values[:, None] <= estimates
        low, high = w @ under / w.sum(), w @ up_to / w.sum()
        # The share up to a tied value can be far above q; the edge nearer to q is what is unsure.
        tied, top = (up_to & ~under).sum(axis=0) > 1, up_to.all(axis=0)
        use_under = top | (tied & (low > 0) & (q - low < high - q))
        solution = _means(np.where(use_under, under, up_to).astype(float), w)
        centre = np.where(tied | top, q, high)
        notes, doubts, terms = solution.notes, solution.doubts, np.array(self.terms)

        def invert(errors: np.ndarray, df: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            t = stdtrit(df, 0.5 + self.ci_prob / 2)
            shares = centre + t * np.outer([-1, 1], errors)
            sides = np.abs(quantile(shares) - estimates) / t
            beyond = (shares[0] <= 0) & ~(tied & (low == 0))
            beyond |= (shares[1] >= 1) & ~(tied & top)
            doubts.extend(
                f"Too few rows lie beyond {term}: its interval stops at the most extreme value, "
                "and is too short."
                for term in terms[beyond]
            )
            notes.extend(
                f"So many rows share the value of {term} that its interval holds no other. For "
                "the share at or below that value, use .cdf."
                for term in terms[~sides.any(axis=0) & (errors > 0)]
            )
            return estimates, sides.mean(axis=0), sides**2

        solution.invert = invert
        return solution


def number_list(option: str, values: float | Sequence[float]) -> np.ndarray:
    """One number or several, without repeats."""
    array = np.atleast_1d(np.asarray(values, dtype=object))
    real = all(isinstance(v, int | float | np.number) and np.isfinite(v) for v in array.flat)
    if array.ndim > 1 or not len(array) or not real:
        raise BayesImputeError(f"{option} must be a number or a list of numbers, not {values!r}.")
    return pd.unique(array.astype(float))
