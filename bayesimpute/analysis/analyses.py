"""The analyses that any sequence of completed sets offers."""

import dataclasses
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._errors import BayesImputeError, check_count, suggestion
from .._names import Names
from ..tables.matrices import holds_numbers, level_codes, levels_by_set, numbers
from .base import CompletedSets, distinct_names
from .bayesian import MergedPosterior, fit_each
from .domains import label
from .estimands import Average, Quantiles, Quotient, number_list
from .estimates import Estimate, as_estimate, check_ci_prob
from .pooling.pooled import Pooled
from .regressions.likelihood_ratio import likelihood_ratio
from .regressions.model import Model
from .survey.design import Design


class Analyses(CompletedSets):
    """Each method analyses every completed set and pools the results.

    They share three options. `by` is a column or a list of them: each group gets its own terms,
    such as ``bmi | sex=male``. `design` is a `Design`; it defaults to the one given to `impute`.
    `ci_prob` is the intervals' level. Rows with an empty cell in the columns used are left out,
    with a note on the result.
    """

    def fit(
        self,
        formula: str,
        family: str = "linear",
        *,
        exposure: Hashable | None = None,
        by: Names = None,
        design: Design | None = None,
        ci_prob: float = 0.95,
    ) -> Pooled:
        """Fit a regression. Terms with no finite estimate in some set are NaN, with a warning.

        Parameters
        ----------
        formula : str
            Such as ``"y ~ age * sex + log(`net income`)"``.
        family : {"linear", "logistic", "poisson"}
            Or ``"gaussian"`` and ``"binomial"``. Of an outcome's two levels, the second is 1.
        exposure : column name, optional
            Time at risk, for a Poisson model of rates.

        Examples
        --------
        >>> data = pd.DataFrame({"x": [1, 2, 3, 4, 5], "y": [1, 3, 2, 5, 4]})
        >>> bi.estimate(data).fit("y ~ x").table.estimate.round(2).to_dict()
        {'Intercept': 0.6, 'x': 0.8}
        """
        known = self._begin(*distinct_names(exposure))
        model = Model(formula, family, exposure, known)
        statistic = self._regression(model, model.columns)
        return self._run(statistic, known, by, design, ci_prob, model.terms, model.nonlinear)

    def mean(
        self,
        column: Names,
        *,
        by: Names = None,
        design: Design | None = None,
        ci_prob: float = 0.95,
    ) -> Pooled:
        """The mean of a column, or of several on the rows that have them all.

        Examples
        --------
        >>> data = pd.DataFrame({"y": [1, 2, 2, 7], "g": list("aabb")})
        >>> bi.estimate(data).mean("y", by="g").table.estimate.to_dict()
        {'y | g=a': 1.5, 'y | g=b': 4.5}
        """
        names = distinct_names(column) or (None,)
        known = self._begin(*names)
        statistic = Average(tuple(map(str, names)), names, _reader(names))
        return self._run(statistic, known, by, design, ci_prob)

    def proportion(
        self,
        column: Hashable,
        level: Any = None,
        *,
        by: Names = None,
        design: Design | None = None,
        ci_prob: float = 0.95,
    ) -> Pooled:
        """The share of each level, or of one. Wilson's interval keeps it between 0 and 1.

        Examples
        --------
        >>> data = pd.DataFrame({"y": [1, 2, 2, 7]})
        >>> bi.estimate(data).proportion("y", 2).table.estimate.to_dict()
        {'y[2]': 0.5}
        """
        known = self._begin(column)
        return self._run(self._by_level(column, level, "share"), known, by, design, ci_prob)

    def total(
        self,
        column: Names,
        *,
        by: Names = None,
        design: Design | None = None,
        ci_prob: float = 0.95,
    ) -> Pooled:
        """The weighted sum of a column; for categories, the weighted count of each level.

        Examples
        --------
        >>> data = pd.DataFrame({"y": [1, 2, 2, 7]})
        >>> bi.estimate(data).total("y").table.estimate.to_dict()
        {'y': 12.0}
        """
        names = distinct_names(column) or (None,)
        known = self._begin(*names)
        if len(names) == 1 and not holds_numbers(next(iter(self._sets(names)))[names[0]]):
            statistic = self._by_level(names[0], None, "total")
        else:
            statistic = Average(tuple(map(str, names)), names, _reader(names), "total")
        return self._run(statistic, known, by, design, ci_prob)

    def ratio(
        self,
        numerator: Hashable,
        denominator: Hashable,
        *,
        by: Names = None,
        design: Design | None = None,
        ci_prob: float = 0.95,
    ) -> Pooled:
        """The ratio of two columns' totals.

        Examples
        --------
        >>> data = pd.DataFrame({"y": [1, 2, 2, 7], "x": [1, 1, 2, 2]})
        >>> bi.estimate(data).ratio("y", "x").table.estimate.to_dict()
        {'y/x': 2.0}
        """
        known = self._begin(numerator, denominator)
        statistic = Quotient((f"{numerator}/{denominator}",), (numerator, denominator))
        return self._run(statistic, known, by, design, ci_prob)

    def quantile(
        self,
        column: Hashable,
        q: float | Sequence[float] = 0.5,
        *,
        by: Names = None,
        design: Design | None = None,
        ci_prob: float = 0.95,
    ) -> Pooled:
        """The smallest value with a share `q` at or below it, with Woodruff's uneven interval.

        Examples
        --------
        >>> data = pd.DataFrame({"y": range(100)})
        >>> bi.estimate(data).quantile("y", 0.25).table.estimate.to_dict()
        {'y[q=0.25]': 24.0}
        """
        known, shares = self._begin(column), number_list("q", q)
        if not ((shares > 0) & (shares < 1)).all():
            raise BayesImputeError(f"q must lie between 0 and 1, such as 0.5, not {q!r}.")
        terms = tuple(f"{column}[q={share:.12g}]" for share in shares)
        return self._run(Quantiles(terms, (column,), shares, ci_prob), known, by, design, ci_prob)

    def cdf(
        self,
        column: Hashable,
        at: float | Sequence[float],
        *,
        by: Names = None,
        design: Design | None = None,
        ci_prob: float = 0.95,
    ) -> Pooled:
        """The share of rows at or below each value of `at`, with Wilson's interval.

        Examples
        --------
        >>> data = pd.DataFrame({"y": [1, 2, 2, 7]})
        >>> bi.estimate(data).cdf("y", 2).table.estimate.to_dict()
        {'y[<=2]': 0.75}
        """
        known, limits = self._begin(column), number_list("at", at)

        def below(frame: pd.DataFrame) -> np.ndarray:
            values = frame[column]
            # 7.2 in single precision is not 7.2 in double.
            single = getattr(values.dtype, "numpy_dtype", values.dtype) == np.float32
            return numbers(values)[:, None] <= (limits.astype(np.float32) if single else limits)

        terms = tuple(f"{column}[<={label(limit)}]" for limit in limits.tolist())
        return self._run(Average(terms, (column,), below, "share"), known, by, design, ci_prob)

    def analyze(self, function: Callable[[pd.DataFrame], Any], *, ci_prob: float = 0.95) -> Pooled:
        """Pool any analysis whose estimates are about normal.

        Parameters
        ----------
        function : callable
            Takes a completed DataFrame. Returns a fitted statsmodels model, or ``(estimates,
            variances)`` with the complete-data df as an optional third. Estimates are a number,
            a vector, a Series or a dict; variances are alike, or a covariance matrix.

        Examples
        --------
        >>> sets = [pd.DataFrame({"y": [1.0, 2, 3, last]}) for last in (2, 4, 6)]
        >>> pooled = bi.estimate(sets).analyze(lambda d: (d.y.mean(), d.y.sem() ** 2))
        >>> float(pooled.table.estimate.iloc[0])
        2.5
        """
        self._check_poolable()
        check_ci_prob(ci_prob)
        notes = self._own_analysis_notes(function)

        def estimator(frame: pd.DataFrame) -> Estimate:
            result = function(frame.copy())
            estimate = as_estimate(result)
            rows = getattr(getattr(result, "model", None), "data", None)
            dropped = len(getattr(rows, "missing_row_idx", ()))
            if not dropped:
                return estimate
            return dataclasses.replace(estimate, rows=len(frame) - dropped, dropped=dropped)

        return self._infer(estimator, columns=None, design=None, ci_prob=ci_prob, notes=notes)

    def likelihood_ratio(
        self, formula: str, null: str, family: str = "linear", *, exposure: Hashable | None = None
    ) -> pd.Series:
        """Test a model against a special case of it, by D3 (Meng and Rubin 1992).

        Both are fitted to the same rows, which must be independent. The result is as that of
        `Pooled.test`, and its ``attrs["notes"]`` tells of rows left out.
        """
        known = self._begin(*distinct_names(exposure))
        if self._default_design() is not None:
            raise BayesImputeError(
                "A likelihood-ratio test ignores the survey design. Use .fit(formula).test(terms)."
            )
        self._check_count()
        models = [Model(text, family, exposure, known) for text in (formula, null)]
        columns = tuple(dict.fromkeys([*models[0].columns, *models[1].columns]))
        self._before_analysis(models[0].terms, models[0].nonlinear)
        full, narrow = (self._regression(model, columns) for model in models)
        notes: list[str] = []
        result = likelihood_ratio(full, narrow, lambda: self._complete_sets(columns, notes=notes))
        result.attrs["notes"] = list(dict.fromkeys(notes))
        return result

    def fit_pymc(
        self,
        function: Callable[[pd.DataFrame], Any],
        *,
        draws: int = 500,
        tune: int = 500,
        chains: int = 2,
        target_accept: float | None = None,
        var_names: Sequence[str] | None = None,
        seed: int | None = None,
    ) -> MergedPosterior:
        """Sample a PyMC model on each completed set, diagnose each alone, and merge the draws.

        The mixture is the posterior given the observed data. Its tails need many sets.

        Parameters
        ----------
        function : callable
            Takes a completed DataFrame and returns a ``pymc.Model``.
        draws, tune, chains, target_accept
            For each set, as in ``pymc.sample``.
        var_names : list of str, optional
            The variables to keep. All are diagnosed.
        seed : int, optional

        Returns
        -------
        A result with ``.idata``, ``.summary()``, ``.diagnostics``, ``.ok`` and ``.notes``.
        """
        self._check_poolable()
        self._check_count()
        for option, value, least in (("draws", draws, 4), ("tune", tune, 0), ("chains", chains, 2)):
            check_count(option, value, least)
        if seed is not None:
            check_count("seed", seed, 0)
        options: dict[str, Any] = {"draws": draws, "tune": tune, "chains": chains}
        if target_accept is not None:
            options["target_accept"] = target_accept
        notes = self._own_analysis_notes(function)
        sets = (frame.copy() for frame in self._sets())
        return fit_each(function, sets, seed, var_names, notes, **options)

    def _by_level(self, column: Hashable, level: Any, kind: str) -> Average:
        levels = tuple(levels_by_set((one[column] for one in self._sets((column,))), unseen=True))
        if level is not None and (not isinstance(level, Hashable) or level not in levels):
            raise BayesImputeError(
                f"Column {column!r} has no level {level!r}. {suggestion(level, levels)}"
            )
        if level is None and len(levels) > 200:
            raise BayesImputeError(
                f"Column {column!r} has {len(levels):,} levels. Name one, merge them, or for "
                "numbers use .cdf."
            )
        wanted = np.arange(len(levels)) if level is None else np.array([levels.index(level)])
        return Average(
            tuple(f"{column}[{label(levels[i])}]" for i in wanted),
            (column,),
            lambda frame: level_codes(frame[column], levels)[:, None] == wanted,
            kind,
        )


def _reader(names: tuple[Hashable, ...]) -> Callable[[pd.DataFrame], np.ndarray]:
    return lambda frame: np.column_stack([numbers(frame[name]) for name in names])
