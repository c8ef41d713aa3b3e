"""The result of every analysis."""

import dataclasses
import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ... import _compat, _display
from ..._display import Displayed, Shown
from ..._errors import BayesImputeError, check_choice, listing, suggestion
from ..estimates import Estimate, from_numbers, jacobian
from . import joint_tests as joint
from .rubin import Combined
from .scales import RATIO

_CHAINS, _DRAWS = 4, 1000


class Predictor(Protocol):
    """A fitted regression, which can go back to its completed sets."""

    def predict(self, rows: Any) -> "Pooled": ...
    def margins(self, column: Hashable, at: Any) -> "Pooled": ...


class Pooled(Displayed):
    """Estimates with intervals that allow for the missing values.

    Attributes
    ----------
    table : DataFrame
        By term: ``estimate``, ``std_error``, ``df``, ``ci_low``, ``ci_high``, ``p_value``
        (against 0; for a ratio, 1),
        ``riv`` (relative increase in variance), ``lambda`` (share of the variance
        due to missing values), ``fmi`` (fraction of missing information) and ``mc_error`` (the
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
        self._ancillary = frozenset[str]().union(*(one.ancillary for one in combined.sets))
        self._scales = {term: scale for one in combined.sets for term, scale in one.scales.items()}
        self._predictor: Predictor | None = None

    def __getstate__(self) -> dict[str, Any]:
        """A stored result holds its numbers, and not the data that they came from."""
        return self.__dict__ | {"_predictor": None}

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
        names = joint.matching_terms(terms, self._terms, self._ancillary)
        if bounded := [n for n in names if n in self._scales and not self._scales[n].has_null]:
            raise BayesImputeError(
                f"{listing(bounded)} cannot lie below 0, so a Wald test against 0 is not valid. "
                "Read its interval, or test a .contrast between terms."
            )
        itself = {name: {name: 1.0} for name in names}
        return joint.wald(self._combine(itself, self._combined.linked), method)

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
        if RATIO in self._scales.values():
            raise BayesImputeError(
                "Ratios combine on the log scale. Take the contrast first: .contrast(...).exp()."
            )
        combined = self._combine(joint.named_contrasts(weights), self._combined)
        return Pooled(combined, self.ci_prob, list(self.notes), self.m)

    def exp(self) -> "Pooled":
        """Odds, rate or hazard ratios: the coefficients and their limits, exponentiated.

        Pooling and p-values stay on the log scale. Thresholds and variances are left out.

        Returns
        -------
        Pooled

        Raises
        ------
        BayesImputeError
            If the terms are ratios already, or other quantities that are not logarithms.

        Examples
        --------
        >>> data = pd.DataFrame({"x": [0, 0, 0, 1, 1, 1], "y": [0, 0, 1, 0, 1, 1]})
        >>> bi.estimate(data).fit("y ~ x", "logistic").exp().table.estimate.round(2).to_dict()
        {'Intercept': 0.5, 'x': 4.0}
        """
        terms = tuple(term for term in self._terms if term not in self._ancillary)
        first, sets = self._combined.sets[0], []
        if self._scales.keys() & set(terms) or first.sizes is not None or not terms:
            raise BayesImputeError(
                "These estimates are not logarithms, so .exp() would not give ratios. Call it "
                "once, on the result of .fit or .contrast."
            )
        for one in (one.aligned(terms) for one in self._combined.sets):
            # An intercept at year 0 can be too large for a float. Only that term is lost.
            ratios = np.exp(np.where(np.abs(one.values) < 300, one.values, np.nan))
            changes: dict[str, Any] = {"scales": dict.fromkeys(terms, RATIO), "curves": ()}
            covariance = one.covariance * np.outer(ratios, ratios)
            sets.append(dataclasses.replace(one, values=ratios, covariance=covariance, **changes))
        note = "Estimates and limits are exponentiated, and p-values are against a ratio of 1."
        return Pooled(Combined(sets), self.ci_prob, [*self.notes, note], self.m)

    def function(self, function: Callable[[pd.Series], Any]) -> "Pooled":
        """Pool any smooth function of the terms, with the delta method's variance in each set.

        Parameters
        ----------
        function : callable
            Takes one set's estimates, as a Series by term. Returns a number, or several as a
            dict, a Series or a list. For a ratio, return its logarithm and call `exp`.

        Returns
        -------
        Pooled

        Raises
        ------
        BayesImputeError
            If the function names an unknown term, or has no finite value or variance.

        Examples
        --------
        >>> pooled = bi.pool([{"a": 2, "b": 5}, {"a": 2, "b": 7}], [np.eye(2)] * 2)
        >>> pooled.function(lambda b: {"b/a": b["b"] / b["a"]}).table.estimate.to_dict()
        {'b/a': 3.0}
        """
        if not callable(function):
            raise BayesImputeError(f"Give a function of the estimates, not {function!r}.")
        sets = [_through(function, one) for one in self._combined.sets]
        return Pooled(Combined(sets), self.ci_prob, list(self.notes), self.m)

    def predict(self, rows: Any) -> "Pooled":
        """A regression's predicted mean, or chance of each level, for given rows.

        Parameters
        ----------
        rows : DataFrame or dict
            A value of each predictor, and of any exposure. The index names the terms.

        Returns
        -------
        Pooled
            Its intervals are for the mean, and not for one new observation.

        Raises
        ------
        BayesImputeError
            If this is not the result of `.fit`, the model is Cox's, or a value is missing.

        Examples
        --------
        >>> data = pd.DataFrame({"x": [1, 2, 3, 4, 5], "y": [1, 3, 2, 5, 4]})
        >>> bi.estimate(data).fit("y ~ x").predict({"x": [0, 10]}).table.estimate.round(2).tolist()
        [0.6, 8.6]
        """
        return self._regression().predict(rows)

    def margins(self, column: Hashable, *, at: Any = None) -> "Pooled":
        """A predictor's average marginal effect, or standardised predictions at its values.

        Parameters
        ----------
        column : column name
            For a number, the effect is the mean slope of the prediction. For levels, or a column
            of two values, it is the mean change from the first.
        at : value or list of values, optional
            Give instead the mean prediction had every row each of these values.

        Returns
        -------
        Pooled

        Raises
        ------
        BayesImputeError
            If this is not the result of `.fit`, the model is Cox's, or it lacks the column.

        Examples
        --------
        >>> data = pd.DataFrame({"x": [0, 0, 0, 1, 1, 1], "y": [0, 0, 1, 0, 1, 1]})
        >>> fit = bi.estimate(data).fit("y ~ x", "logistic")
        >>> fit.margins("x", at=[0, 1]).table.estimate.round(2).to_dict()
        {'x=0': 0.33, 'x=1': 0.67}
        """
        return self._regression().margins(column, at)

    def _regression(self) -> Predictor:
        if self._predictor is None:
            raise BayesImputeError(
                "Predictions and margins need the model and its data. Call them directly on the "
                "result of .fit."
            )
        return self._predictor

    def _combine(self, contrasts: Mapping[str, Mapping[str, float]], source: Combined) -> Combined:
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
                    replicated=one.replicated,
                )
                for one in source.sets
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
        names = joint.matching_terms(terms, self._terms, self._ancillary)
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
        null = int(RATIO in self._scales.values())
        if null:
            from matplotlib.ticker import LogLocator

            span = table.ci_high.max() / table.ci_low.min()
            ax.set_xscale("log" if span > 4 else "linear")
            if 4 < span < 1000:
                ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            ax.xaxis.set_major_formatter("{x:g}")
            ax.xaxis.set_minor_formatter("")
        if table.ci_low.min() < null < table.ci_high.max():
            ax.axvline(null, color=_display.NEUTRAL, linewidth=0.8, zorder=0)
        marks = np.where(table.std_error.isna(), " (not estimable)", "")
        ax.set_yticks(rows, [_display.plain(a + b) for a, b in zip(names, marks, strict=True)])
        ax.set_ylim(len(names) - 0.4, -0.6)
        ax.set_xlabel(f"{'Ratio' if null else 'Estimate'} and {100 * self.ci_prob:g}% interval")
        return ax.figure

    def _shown(self) -> Shown:
        hidden = ["riv", "lambda"] + (["fmi", "mc_error"] if self._combined.m == 1 else [])
        source = f"Pooled over {self.m} completed sets" if self.m > 1 else "From one table"
        title = f"{source}, with {100 * self.ci_prob:g}% intervals"
        return Shown(self.table.drop(columns=hidden), title, self.notes, 1 < len(self.table) <= 40)


def with_predictor(pooled: Pooled, predictor: Predictor) -> Pooled:
    pooled._predictor = predictor
    return pooled


def _through(function: Callable[[pd.Series], Any], one: Estimate) -> Estimate:
    def read(values: np.ndarray) -> Estimate:
        try:
            result = function(pd.Series(values, one.terms))
        except KeyError as error:
            name = error.args[0]
            raise BayesImputeError(
                f"{name!r} is not a term. {suggestion(name, one.terms)}"
            ) from None
        return from_numbers(
            result, np.zeros(len(result) if np.ndim(result) or isinstance(result, Mapping) else 1)
        )

    made, errors = read(one.values), np.sqrt(np.diag(one.covariance))
    slopes = jacobian(lambda values: read(values).values, one.values, errors)
    used = (slopes != 0).any(axis=0)
    covariance = slopes[:, used] @ one.covariance[np.ix_(used, used)] @ slopes[:, used].T
    if not np.isfinite(covariance).all() or not np.isfinite(made.values).all():
        raise BayesImputeError(
            "The function has no finite value or variance in some completed set. It must be "
            "smooth near the estimates, and use only terms whose estimates and covariances exist."
        )
    df = np.where(slopes != 0, one.df, np.inf).min(axis=1)
    flags = {"design_based": one.design_based, "replicated": one.replicated}
    return dataclasses.replace(made, covariance=covariance, df=df, **flags)  # type: ignore[arg-type]
