"""The analyses that any sequence of completed sets offers."""

import contextlib
import dataclasses
import sys
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import pandas as pd

from .._errors import BayesImputeError, check_columns, check_count
from .._names import Names
from . import changes
from .base import distinct_names
from .bayesian import MergedPosterior, fit_each
from .changed_sets import ChangedSets
from .estimates import Estimate, check_ci_prob
from .fitted import as_estimate
from .paper_tables import describe, described_levels
from .pooling.pooled import Pooled, with_predictor
from .regressions.likelihood_ratio import likelihood_ratio
from .regressions.model import Model
from .regressions.predictions import FittedRegression
from .summaries import Summaries
from .survey.design import Design


class Analyses(Summaries):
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
            Such as ``"y ~ age * sex + log(`net income`)"``. ``"Surv(time, event) ~ x"`` is Cox's
            model with Efron's ties, and ``"y ~ x + (1 + x | group)"`` a mixed model by REML.
        family : str, default "linear"
            ``"linear"``, ``"logistic"`` (of two levels, the second is 1), ``"poisson"``,
            ``"negative_binomial"``, ``"ordinal"`` (a positive coefficient means higher levels) or
            ``"multinomial"`` (terms ``x | level``, against the first level).
        exposure : column name, optional
            Time at risk, for a model of rates.
        by, design, ci_prob
            As for every analysis: groups, the survey design and the intervals' level.

        Returns
        -------
        Pooled
            With ``.exp()`` for ratios, ``.predict`` and ``.margins``.

        Raises
        ------
        BayesImputeError
            If the outcome does not suit the family, or a mixed model meets a survey design.

        Examples
        --------
        >>> data = pd.DataFrame({"x": [1, 2, 3, 4, 5], "y": [1, 3, 2, 5, 4]})
        >>> bi.estimate(data).fit("y ~ x").table.estimate.round(2).to_dict()
        {'Intercept': 0.6, 'x': 0.8}
        """
        known = self._begin(*distinct_names(exposure))
        model = Model(formula, family, exposure, known)
        statistic = self._regression(model, model.columns)
        relations = model.relations(distinct_names(by))
        group = model.formula.group
        pooled = self._run(statistic, known, by, design, ci_prob, model.terms, relations, group)
        return with_predictor(
            pooled,
            FittedRegression(
                statistic,
                lambda derived: self._pooled(derived, known, by, design, ci_prob, group),
                lambda: self._complete_sets(model.columns),
            ),
        )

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
        models: list[Any] = []

        def estimator(frame: pd.DataFrame) -> Estimate:
            result = self._with_variances(function(frame.copy()))
            estimate = as_estimate(result)
            if not models:
                models.append(getattr(result, "model", None))
            rows = getattr(getattr(result, "model", None), "data", None)
            dropped = len(getattr(rows, "missing_row_idx", ()))
            if not dropped:
                return estimate
            return dataclasses.replace(estimate, rows=len(frame) - dropped, dropped=dropped)

        pooled = self._infer(estimator, columns=None, design=None, ci_prob=ci_prob, notes=notes)
        if model := self._model_behind(models[0]):
            self._before_analysis(model.terms, model.nonlinear)
        return pooled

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

    def describe(
        self, columns: Names = None, *, by: Names = None, design: Design | None = None
    ) -> pd.DataFrame:
        """Table 1 of a paper: each column's summary, averaged over the completed sets.

        Parameters
        ----------
        columns : column name or list of them, optional
            By default all numbers, and all others of at most 20 levels, but not the design's
            columns or identifiers.
        by : column name or list of them, optional
            Adds a column of the table for each group.
        design : Design, optional
            Its weights apply to all but the counts. It defaults to the one given to `impute`.

        Returns
        -------
        DataFrame
            Of text: mean (SD) and median (quartiles) for numbers, n (%) for levels and for numbers
            of two values, and the share that was missing before imputation.

        Raises
        ------
        BayesImputeError
            If a named column holds dates, or has more than 200 levels.

        Examples
        --------
        >>> data = pd.DataFrame({"y": [1.0, 2, 4, 9], "g": list("aabb")})
        >>> bi.estimate(data).describe("y", by="g").loc["y", "mean (SD)"].to_dict()
        {'All': '4.00 (3.56)', 'g=a': '1.50 (0.71)', 'g=b': '6.50 (3.54)'}
        """
        names, groups = distinct_names(columns), distinct_names(by)
        known = self._column_names()
        check_columns([*names, *groups], known, "describe")
        design = self._applicable_design(design, known)
        hidden = [*groups, *(design.columns if design else ())]
        wanted = names or [name for name in known if name not in hidden]
        levels = described_levels(self._sets(wanted), wanted, named=bool(names))
        for name in levels if groups else ():
            self._before_analysis([(name,), *((group,) for group in groups)], ())
        before = self._incomplete()
        missing = {} if before is None else before.isna().mean().filter(list(levels)).to_dict()
        return describe(self._sets([*levels, *hidden]), levels, groups, design, missing)

    def assign(self, **columns: Any) -> "Changed":
        """Add or replace columns in every completed set, as ``DataFrame.assign`` does.

        Parameters
        ----------
        **columns : callable, scalar or array
            A function takes one completed set, and so follows the imputed values.

        Returns
        -------
        Completed sets that analyse and write like these, which are left as they were.

        Raises
        ------
        BayesImputeError
            If a function fails on the first set.

        Examples
        --------
        >>> data = bi.estimate(pd.DataFrame({"bmi": [22, 31, 35, 24]}))
        >>> data.assign(obese=lambda d: d.bmi >= 30).mean("obese").table.estimate.to_dict()
        {'obese': 0.5}
        """
        return self._changed(changes.assigning(columns))

    def query(self, condition: str | Callable[[pd.DataFrame], Any]) -> "Changed":
        """Keep the rows that meet a condition, which may differ from set to set.

        Under a design the other rows stay in the variance, as they do for ``by=``.

        Parameters
        ----------
        condition : str or callable
            As for ``DataFrame.query``, or a function from one set to a mask.

        Returns
        -------
        Completed sets that analyse and write like these, which are left as they were.

        Raises
        ------
        BayesImputeError
            If the condition cannot be worked out, or no row meets it.

        Examples
        --------
        >>> data = bi.estimate(pd.DataFrame({"bmi": [22, 31, 35, 24]}))
        >>> data.query("bmi >= 30").mean("bmi").table.estimate.to_dict()
        {'bmi': 33.0}
        """
        caller = sys._getframe(1)
        return self._changed(changes.querying(condition, {**caller.f_globals, **caller.f_locals}))

    def merge(self, right: Any, how: str = "inner", on: Names = None, **options: Any) -> "Changed":
        """Join a table to every completed set, as ``DataFrame.merge`` does.

        Parameters
        ----------
        right : DataFrame
        how : {"inner", "left"}, default "inner"
            Rows with no match are left out as by `query`, or kept.
        on : column name or list of them, optional
            The keys, which may be imputed columns.
        **options
            Others of ``DataFrame.merge``, such as ``left_on`` and ``validate``.

        Returns
        -------
        Completed sets that analyse and write like these, which are left as they were.

        Raises
        ------
        BayesImputeError
            If the keys are unknown or match no row.

        Examples
        --------
        >>> prices = pd.DataFrame({"ward": ["a", "b"], "cost": [10, 40]})
        >>> data = bi.estimate(pd.DataFrame({"ward": list("aab")}))
        >>> data.merge(prices, on="ward").mean("cost").table.estimate.to_dict()
        {'cost': 20.0}
        """
        return self._changed(changes.merging(right, {"how": how, "on": on, **options}))

    def __setitem__(self, name: Any, value: Any) -> None:
        shown = name if isinstance(name, str) and name.isidentifier() else "new"
        raise BayesImputeError(
            "Completed sets cannot be changed in place. Make new ones with .assign, as in "
            f"imp = imp.assign({shown}=lambda d: d['a'] + d['b'])."
        )

    def _changed(self, change: changes.Change) -> "Changed":
        return Changed(self, (change,))

    def _model_behind(self, fitted: Any) -> Model | None:
        """That of a statsmodels formula, if it is one of ours too and names only our columns."""
        if not isinstance(text := getattr(fitted, "formula", None), str):
            return None
        with contextlib.suppress(BayesImputeError):
            return Model(text, "linear", None, self._column_names())
        return None


class Changed(ChangedSets, Analyses):
    """Completed sets after `assign`, `query` or `merge`: a sequence of DataFrames."""

    def replicate(self, **options: Any) -> "Changed":
        """The same analyses, with variances from replicates that impute and change again."""
        if not hasattr(self._source, "replicate"):
            raise BayesImputeError("Replicates impute again, so they need the result of bi.impute.")
        return Changed(self._source.replicate(**options), self._changes)

    def _changed(self, change: changes.Change) -> "Changed":
        return Changed(self._source, (*self._changes, change))
