"""The result of every analysis."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ... import _compat, _display
from ..._display import Displayed, Shown
from ..._errors import BayesImputeError, check_choice, listing, suggestion
from ..estimates import Estimate
from . import joint_tests as joint
from .rubin import Combined

_CHAINS, _DRAWS = 4, 1000


class Pooled(Displayed):
    """Estimates with intervals that allow for the missing values.

    Attributes
    ----------
    table : DataFrame
        By term: ``estimate``, ``std_error``, ``df``, ``ci_low``, ``ci_high``, ``p_value``
        (against 0), ``riv`` (relative increase in variance), ``lambda`` (share of the variance
        due to the holes), ``fmi`` (fraction of missing information) and ``mc_error`` (the
        estimate's error from using only `m` sets).
    m : int
        The number of completed sets.
    ci_prob : float
        The intervals' level.
    notes : list of str
        Rows left out, choices made and reasons for doubt.

    Examples
    --------
    >>> sets = [pd.DataFrame({"y": [1.0, 2, 3, last]}) for last in (2, 4, 6)]
    >>> float(bi.estimate(sets).mean("y").table.loc["y", "estimate"])
    2.5
    """

    def __init__(self, combined: Combined, ci_prob: float, notes: list[str], m: int) -> None:
        self._combined, self._terms = combined, combined.sets[0].terms
        self.ci_prob, self.notes, self.m = ci_prob, notes, m

    @functools.cached_property
    def table(self) -> pd.DataFrame:
        columns = self._combined.columns(self.ci_prob)
        values = np.column_stack(list(columns.values()))
        return pd.DataFrame(values, pd.Index(self._terms, name="term"), list(columns))

    @property
    def covariance(self) -> pd.DataFrame:
        """The total covariance of the pooled estimates."""
        return pd.DataFrame(self._combined.total, self.table.index, self.table.index, copy=True)

    @property
    def estimates(self) -> pd.DataFrame:
        """Each set's own estimates, a row for each set."""
        table = pd.DataFrame(self._combined.values, columns=self.table.index, copy=True)
        return table.rename_axis("set")

    @property
    def covariances(self) -> np.ndarray:
        """Each set's own covariance matrix, in the order of the terms."""
        return np.array([one.covariance for one in self._combined.sets])

    def test(self, terms: str | Sequence[str] | None = None, *, method: str = "D1") -> pd.Series:
        """Test that several terms are all 0.

        Parameters
        ----------
        terms : str or list of str, optional
            Terms of the table. ``"race"`` stands for every ``race[T.…]``, and ``"age:race"``
            for every term of that interaction. By default, all but the intercept.
        method : {"D1", "D2"}
            D1 pools estimates and covariances (Li, Raghunathan and Rubin 1991). D2 pools the
            sets' Wald statistics (Li, Meng, Raghunathan and Rubin 1991), and is less reliable.

        Returns
        -------
        Series
            The F ``statistic``, ``df1``, ``df2``, ``p_value`` and ``riv``.

        Examples
        --------
        >>> pooled = bi.pool([[1, 2], [2, 2], [3, 2]], [np.eye(2)] * 3)
        >>> round(float(pooled.test().statistic), 3)
        2.4
        """
        check_choice("method", method, ("D1", "D2"))
        names = joint.matching_terms(terms, self._terms)
        return joint.wald(self._combine({name: {name: 1} for name in names}), method)

    def contrast(self, weights: Mapping[str, Any]) -> "Pooled":
        """Pool weighted sums of the terms, such as the difference of two groups' means.

        Parameters
        ----------
        weights : dict
            ``{term: weight}``, or ``{name: {term: weight}}`` for several contrasts.

        Examples
        --------
        >>> pooled = bi.pool([{"a": 1, "b": 2}, {"a": 2, "b": 5}], [np.eye(2)] * 2)
        >>> pooled.contrast({"b": 1, "a": -1}).table.estimate.to_dict()
        {'b - a': 2.0}
        """
        combined = self._combine(joint.named_contrasts(weights))
        return Pooled(combined, self.ci_prob, list(self.notes), self.m)

    def _combine(self, contrasts: Mapping[str, Mapping[str, float]]) -> Combined:
        used = list(dict.fromkeys(term for weights in contrasts.values() for term in weights))
        for term in used:
            if term not in self._terms:
                raise BayesImputeError(f"{term!r} is not a term. {suggestion(term, self._terms)}")
        at = np.array([self._terms.index(term) for term in used])
        self._check_known(at)
        matrix = np.array(
            [[one.get(term, 0) for term in used] for one in contrasts.values()], float
        )
        df = np.where(matrix != 0, self._combined.df_complete[at], np.inf).min(axis=1)
        return Combined(
            [
                Estimate(
                    tuple(contrasts),
                    matrix @ one.values[at],
                    matrix @ one.covariance[np.ix_(at, at)] @ matrix.T,
                    df,
                    design_based=one.design_based,
                )
                for one in self._combined.sets
            ]
        )

    def _check_known(self, at: np.ndarray) -> None:
        unknown = [self._terms[i] for i in at if np.isnan(self._combined.variance[i])]
        if unknown:
            raise BayesImputeError(
                f"{listing(unknown)} could not be estimated (see .notes). Name other terms, or "
                "simplify the model."
            )
        if np.isnan(self._combined.within[np.ix_(at, at)]).any():
            raise BayesImputeError(
                "Combining terms needs their covariances, but only variances were given. Give "
                "each set's covariance matrix."
            )

    def r_squared(self, *, adjusted: bool = False) -> pd.DataFrame:
        """A linear model's R-squared, pooled on Fisher's z scale (Harel 2009).

        The interval assumes normal variables and independent rows; under a design it is NaN.

        Examples
        --------
        >>> data = pd.DataFrame({"x": [1, 2, 3, 4, 5], "y": [1, 3, 2, 5, 4]})
        >>> round(float(bi.estimate(data).fit("y ~ x").r_squared().estimate.iloc[0]), 2)
        0.64
        """
        sets = self._combined.sets
        names = [name for name in sets[0].r_squared if all(name in s.r_squared for s in sets)]
        if not names:
            raise BayesImputeError(
                "R-squared is known only for a linear .fit, pooled by Rubin's rules."
            )
        table = np.array([[one.r_squared[name] for name in names] for one in sets])
        z = np.arctanh(np.sqrt(np.clip(table[..., int(adjusted)], 0, 1 - 1e-15)))
        between = z.var(axis=0, ddof=1) if len(sets) > 1 else 0
        error = np.sqrt(table[..., 2].mean(axis=0) + (1 + 1 / len(sets)) * between)
        limits = z.mean(axis=0) + np.outer([0, -1, 1], ndtri(0.5 + self.ci_prob / 2) * error)
        limits[0] = z.mean(axis=0)
        squares = np.tanh(np.maximum(limits, 0)).T ** 2
        return pd.DataFrame(
            squares, pd.Index(names, name="term"), ["estimate", "ci_low", "ci_high"]
        )

    @functools.cached_property
    def idata(self) -> Any:
        """The pooled inference as ArviZ data: draws of ``estimate`` along a ``term`` dimension.

        Each term's draws are the quantiles of the distribution behind its interval, joined by a
        normal copula with the pooled correlations. They are no Markov chain.
        """
        import xarray

        total, count = self._combined.total, _CHAINS * _DRAWS
        with np.errstate(divide="ignore", invalid="ignore"):
            correlation = np.nan_to_num(total / np.sqrt(np.outer(np.diag(total), np.diag(total))))
        np.fill_diagonal(correlation, 1)
        spreads, axes = np.linalg.eigh(correlation)
        noise = np.random.default_rng(0).standard_normal((count, len(total)))
        ranks = (noise * np.sqrt(spreads.clip(0)) @ axes.T).argsort(axis=0).argsort(axis=0)
        draws = self._combined.limits((ranks + 0.5) / count).reshape(_CHAINS, _DRAWS, -1)
        posterior = xarray.Dataset(
            {"estimate": (("chain", "draw", "term"), draws)}, {"term": list(self._terms)}
        )
        return _compat.inference_data(posterior=posterior)

    def summary(self) -> pd.DataFrame:
        """ArviZ's summary of `idata`, by term. It has no R-hat, which would mean nothing here."""
        table = _compat.summary(self.idata, ci_prob=self.ci_prob, kind="stats")
        return table.set_axis(self.table.index)

    def plot(self, terms: str | Sequence[str] | None = None, *, ax: Any = None) -> Any:
        """Draw the pooled intervals over each set's estimate, and return the Matplotlib figure.

        Parameters
        ----------
        terms : str or list of str, optional
            As for `test`: by default all but the intercept.
        ax : Axes, optional
            Where to draw.
        """
        names = joint.matching_terms(terms, self._terms)
        table, rows = self.table.loc[names], np.arange(len(names))
        if ax is None:
            _, ax = _display.new_figure(size=(7, 1.4 + 0.38 * len(names)))
        ax.hlines(rows, table.ci_low, table.ci_high, color=_display.OBSERVED, linewidth=2)
        ax.plot(table.estimate, rows, "o", color=_display.OBSERVED, label="pooled")
        if self._combined.m > 1:
            each = self.estimates[names].to_numpy()
            below = np.tile(rows + 0.25, len(each))
            ax.plot(each.ravel(), below, "|", color=_display.IMPUTED, label="each completed set")
            ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
        if table.ci_low.min() < 0 < table.ci_high.max():
            ax.axvline(0, color=_display.NEUTRAL, linewidth=0.8, zorder=0)
        marks = np.where(table.std_error.isna(), " (not estimable)", "")
        ax.set_yticks(rows, [_display.plain(a + b) for a, b in zip(names, marks, strict=True)])
        ax.set_ylim(len(names) - 0.4, -0.6)
        ax.set_xlabel(f"Estimate and {100 * self.ci_prob:g}% interval")
        return ax.figure

    def _shown(self) -> Shown:
        hidden = ["riv", "lambda"] + (["fmi", "mc_error"] if self._combined.m == 1 else [])
        source = f"Pooled over {self.m} completed sets" if self.m > 1 else "From one table"
        title = f"{source}, with {100 * self.ci_prob:g}% intervals"
        return Shown(self.table.drop(columns=hidden), title, self.notes, 1 < len(self.table) <= 40)
