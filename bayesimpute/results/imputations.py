"""The result of `impute`."""

from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from typing import Any, Literal, overload

import pandas as pd

from .. import _compat
from .._display import Displayed, Shown
from .._errors import (
    BayesImputeError,
    check_count,
    counted,
    listing,
)
from ..analysis.analyses import Analyses
from ..analysis.base import TermColumns
from ..analysis.survey.design import Design
from ..diagnostics.model_check import ModelCheck, check_models
from ..diagnostics.verdict import Diagnosis, diagnose
from ..engine.result import Result
from ..files.atomic import PathLike
from ..tables.frames import as_frame, own_copy
from . import donations, exporting, resuming
from .extending import with_more_sets
from .omitted_terms import warn_of_omissions
from .replication import Replication


class Imputations(Analyses, Displayed, Sequence[pd.DataFrame]):
    """A sequence of completed DataFrames, built on demand, and the analyses that pool them.

    Made by `impute` or `load`. The data is stored once, with the imputed cells beside it.
    """

    def __init__(self, result: Result) -> None:
        self._result = result

    def __len__(self) -> int:
        return self._result.settings.m

    @overload
    def __getitem__(self, index: int) -> pd.DataFrame: ...
    @overload
    def __getitem__(self, index: slice) -> list[pd.DataFrame]: ...
    def __getitem__(self, index: int | slice) -> pd.DataFrame | list[pd.DataFrame]:
        return self._result.sets()[index]

    def __iter__(self) -> Iterator[pd.DataFrame]:
        return (self[imputation] for imputation in range(len(self)))

    @property
    def data(self) -> pd.DataFrame:
        """The incomplete table."""
        return own_copy(self._result.data)

    @property
    def seed(self) -> int:
        """The seed given or drawn, which repeats this result."""
        return self._result.settings.seed

    @property
    def iterations(self) -> int:
        """The number of sweeps that each chain ran."""
        return self._result.iterations

    @property
    def missing(self) -> pd.DataFrame:
        """True for each cell that is imputed in at least one set."""
        return self._result.imputed()

    @property
    def notes(self) -> list[str]:
        """Every automatic decision and every warning, as sentences."""
        return [
            *self._result.record.notes,
            *self._result.record.doubts,
            *self._result.record.sampling_doubts,
        ]

    @property
    def plan(self) -> pd.DataFrame:
        """For each column, in the order of a sweep: its method, kind, model and predictors."""
        return self._result.plan

    def donors(self, column: Hashable) -> pd.DataFrame:
        """The donors' row positions, by the recipient's row position and the imputation.

        -1 marks a cell that was left empty or deduced in that set.
        """
        return donations.donors(self._result, column)

    def donations(self, column: Hashable) -> pd.DataFrame:
        """A row for each recipient and imputation, with its donor's weight and level of match."""
        return donations.donations(self._result, column)

    def long(
        self, *, layout: str = "mice", include_original: bool = True, flags: bool = False
    ) -> pd.DataFrame:
        """All sets stacked under the incomplete table, which is set 0.

        Parameters
        ----------
        layout : {"mice", "stata", "spss"}
            Whose columns number the sets and rows; for mice, ``.imp`` and ``.id``.
        include_original
            False leaves out set 0, which those tools need.
        flags
            Add a 0/1 column for each imputed column.
        """
        from ..tables.stacking import long_table

        options: dict[str, Any] = {"include_original": include_original, "flags": flags}
        return long_table(
            *exporting.tables_of(self._result), layout=layout, missing=self.missing, **options
        )

    def write(
        self,
        path: PathLike,
        *,
        layout: str | None = None,
        separate: bool = False,
        include_original: bool = True,
        flags: bool = False,
        overwrite: bool = False,
        protect_formulas: bool = True,
    ) -> list[str]:
        """Write the long table, or a file for each set, in the format of the path's suffix.

        Returns notes on whatever the format made it change. The sets of an improper method are
        marked, so that they are not pooled later by mistake.
        """
        from ..files.writing import write_sets

        return exporting.notes_on(self._result) + write_sets(
            path,
            *exporting.tables_of(self._result),
            self.missing,
            layout=layout,
            separate=separate,
            include_original=include_original,
            flags=flags,
            overwrite=overwrite,
            protect_formulas=protect_formulas,
        )

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Store the whole result in one file, which `load` opens."""
        from .saved.manifest import save

        save(self._result, path, overwrite=overwrite)

    def report(
        self, path: PathLike, results: Any = (), *, title: str = "", overwrite: bool = False
    ) -> None:
        """Write one self-contained HTML page: holes, models, checks and a methods paragraph.

        `results` adds pooled analyses and sensitivity curves: one, a list, or a dict by heading.
        """
        from .reporting import report

        report(self._result, path, results, title, overwrite)

    def apply(self, new_rows: Any) -> list[pd.DataFrame]:
        """Impute new rows with the fitted models: one completed DataFrame for each imputation.

        The new rows are never learnt from, and never donors.
        """
        return resuming.apply(self._result, as_frame(new_rows))

    def replicate(
        self,
        *,
        kind: Literal["bootstrap", "jackknife"] = "bootstrap",
        replicates: int = 200,
        workers: int | None = None,
        executor: Any = None,
    ) -> Replication:
        """The same analyses, with variances from replicates that impute again.

        This gives honest errors after single, deterministic and fractional imputation, where
        Rubin's rules do not hold.
        """
        return Replication(self._result, kind, replicates, workers, executor)

    def diagnose(self) -> Diagnosis:
        """Whether the chains mixed, the models fit, the values are plausible, and m is enough."""
        return diagnose(self._result)

    def check(self) -> ModelCheck:
        """Test whether each model predicts observed values that it was not shown.

        A quarter of each column's observed values is hidden in turn, its model is fitted again,
        and they are imputed. Means and shares of the imputed and true values are then compared
        overall, within subgroups of every predictor, and by the chance of being missing.
        `diagnose` includes a quicker form, which does not fit the models again. Shifted columns,
        hot decks, and joint, multilevel and selection models are not checked.

        Returns
        -------
        ModelCheck
            With ``.ok``, ``.reasons``, ``.table`` (a row for each column) and ``.plot()``.

        Examples
        --------
        >>> rng = np.random.default_rng(0)
        >>> x = rng.normal(size=1000)
        >>> y = pd.Series(x**2 + rng.normal(size=1000)).mask(rng.random(1000) < 0.3)
        >>> data = pd.DataFrame({"x": x, "y": y})
        >>> [bi.impute(data, method=name, seed=1).check().ok for name in ("normal", "tree")]
        [False, True]
        """
        return check_models(self._result, refit=True)

    def add_imputations(self, count: int) -> "Imputations":
        """Return a new result with more completed sets. The sets that there are stay unchanged.

        Parameters
        ----------
        count : int
            The number of sets to add. They come from the same models and as many iterations.

        Returns
        -------
        Imputations

        Raises
        ------
        BayesImputeError
            If a method is not proper, since its sets are not independent draws.

        Examples
        --------
        >>> imp = bi.impute(bi.datasets.mroz()[["wage", "educ"]], m=5, seed=1)
        >>> more = imp.add_imputations(15)
        >>> len(more), more[4].equals(imp[4])
        (20, True)
        """
        return Imputations(with_more_sets(self._result, count))

    @cached_property
    def idata(self) -> Any:
        """ArviZ data with one variable for each imputed column.

        Its `posterior` has the mean of the imputed values by chain and sweep, and its
        `sample_stats` their sd. For unordered levels they are those of the commonest's indicator.
        """
        import xarray

        shortest = min(traces.sweeps for traces in self._result.record.traces.values())
        labelled = {
            label: values[:, -shortest:] for label, values in self._result.trace_arrays().items()
        }
        posterior, stats = (
            xarray.Dataset({k: (("chain", "draw"), v[..., i]) for k, v in labelled.items()})
            for i in (0, 1)
        )
        return _compat.inference_data(posterior=posterior, sample_stats=stats)

    def program(self, column: Hashable, *, group: Hashable = None) -> Any:
        """The column's ``pymc.Model``; predictors with holes are as in the first completed set."""
        return resuming.program(self._result, column, group)

    def posterior(
        self, column: Hashable, *, group: Hashable = None, draws: int | None = None
    ) -> Any:
        """The column's parameters as ArviZ data, in the data's units (after any transform).

        A model that ran through PyMC returns the draws that the imputations came from. For any
        other, or if `draws` is given, four chains go on for that many sweeps (200 by default).
        """
        dataset = self._result.fitted(column, group).posterior
        if dataset is None or draws is not None:
            check_count("draws", 200 if draws is None else draws, 4)
            dataset = resuming.posterior(self._result, column, group, draws or 200)
        return _compat.inference_data(posterior=dataset)

    def plot(
        self,
        kind: Literal["imputed", "traces", "patterns"] = "imputed",
        columns: Hashable | Sequence[Hashable] | None = None,
        *,
        against: Hashable = None,
    ) -> Any:
        """Draw observed and imputed values, the chains' traces, or the patterns of missing values.

        Parameters
        ----------
        kind : {"imputed", "traces", "patterns"}, default "imputed"
        columns : column or list of columns, optional
            By default, all that were imputed.
        against : column, optional
            With ``"imputed"``, show the observed and imputed values along this column.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ..diagnostics.plots import plot

        return plot(self._result, kind, columns, against)

    def _shown(self) -> Shown:
        (rows, columns), plan = self._result.data.shape, self.plan
        return Shown(
            plan[["method"]].assign(predictors=plan["predictors"].map(len), model=plan["model"]),
            f"{counted(len(self), 'imputation')} of {rows:,} x {columns:,} cells, seed {self.seed}",
            self.notes,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Imputations, (self._result,)

    def _sets(self, columns: Sequence[Hashable] | None = None) -> Sequence[pd.DataFrame]:
        return self._result.sets(columns)

    def _column_names(self) -> Sequence[Hashable]:
        return self._result.data.columns.tolist()

    def _default_design(self) -> Design | None:
        settings = self._result.settings
        if settings.design is None and settings.cluster:
            # Rows of one cluster are not independent in an analysis either.
            return Design(psu=settings.cluster[0])
        return settings.design

    def _cluster_names(self) -> Sequence[Hashable]:
        settings = self._result.settings
        return settings.cluster if settings.design is None else ()

    def _check_poolable(self) -> None:
        if improper := self._result.improper:
            names = listing(dict.fromkeys(f.column for f in improper))
            raise BayesImputeError(
                f"{improper[0].method}, used for {names}"
                ", is not a proper multiple imputation, so Rubin's rules would give intervals "
                "that are too narrow. Use .replicate().mean(...) and the like, which impute again "
                "in each replicate, or a Bayesian method."
            )

    def _before_analysis(self, terms: TermColumns, nonlinear: TermColumns) -> None:
        warn_of_omissions(self._result, terms, nonlinear)


def result_of(imputations: Imputations) -> Result:
    return imputations._result
