"""The result of `impute`."""

import operator
from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np
import pandas as pd

from .. import _compat
from .._display import bullets, table_html, table_text
from .._errors import (
    BayesImputeError,
    check_choice,
    check_columns,
    check_count,
    counted,
    listing,
    suggestion,
    warn,
)
from .._names import as_names
from ..analysis.analyses import Analyses
from ..analysis.survey.design import Design
from ..diagnostics.convergence import Diagnosis, Traces, diagnose
from ..engine.record import Fitted, Record
from ..files.atomic import PathLike
from ..planning.groups import Part, plan_parts
from ..planning.settings import Settings
from ..tables.frames import as_frame
from . import donations, exporting, resuming
from .omitted_terms import TermColumns, omissions

if TYPE_CHECKING:
    from .replication import Replication


_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


class Imputations(Analyses, Sequence[pd.DataFrame]):
    """A sequence of completed DataFrames, built on demand, and the analyses that pool them.

    Made by `impute` or `load`. The data is stored once, with the imputed cells beside it.
    """

    def __init__(
        self,
        data: pd.DataFrame,
        settings: Settings,
        record: Record,
        software: dict[str, str] | None = None,
    ) -> None:
        self._data, self._settings, self._record = data, settings, record
        #: The versions that made a loaded result; None for those that are running.
        self._made_with = software

    def __len__(self) -> int:
        return self._settings.m

    @overload
    def __getitem__(self, index: int) -> pd.DataFrame: ...
    @overload
    def __getitem__(self, index: slice) -> list[pd.DataFrame]: ...
    def __getitem__(self, index: int | slice) -> pd.DataFrame | list[pd.DataFrame]:
        return _Sets(self, self._data)[index]

    def __iter__(self) -> Iterator[pd.DataFrame]:
        return (self[imputation] for imputation in range(len(self)))

    @property
    def data(self) -> pd.DataFrame:
        """The incomplete table."""
        return own_copy(self._data)

    @property
    def seed(self) -> int:
        """The seed given or drawn, which repeats this result."""
        return self._settings.seed

    @property
    def iterations(self) -> int:
        """The number of sweeps that each chain ran."""
        return max(traces.sweeps for traces in self._record.traces.values())

    @property
    def missing(self) -> pd.DataFrame:
        """True for each cell that is imputed in at least one set."""
        return self._imputed(self._data.columns)

    @property
    def notes(self) -> list[str]:
        """Every automatic decision and every warning, as sentences."""
        return [*self._record.notes, *self._record.doubts, *self._record.sampling_doubts]

    @property
    def plan(self) -> pd.DataFrame:
        """For each column, in the order of a sweep: its method, kind, model and predictors."""
        fields, filled = (
            ["method", "kind", "model", "predictors"],
            {c.name for c in self._record.cells},
        )
        fitted = [f for f in self._record.fitted if f.column in filled]
        index = pd.Index([f.column for f in fitted], name="column", tupleize_cols=False)
        if self._settings.by:
            groups = pd.Index([f.group for f in fitted], name="group", tupleize_cols=False)
            index = pd.MultiIndex.from_arrays([groups, index])
        return pd.DataFrame([[getattr(f, name) for name in fields] for f in fitted], index, fields)

    def donors(self, column: Hashable) -> pd.DataFrame:
        """The donors' row positions, by the recipient's row position and the imputation.

        -1 marks a cell that was left empty or deduced in that set.
        """
        return donations.donors(self._data, self._record, column)

    def donations(self, column: Hashable) -> pd.DataFrame:
        """A row for each recipient and imputation, with its donor's weight and level of match."""
        return donations.donations(self._data, self._settings, self._record, column)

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
            *exporting.tables_of(self), layout=layout, missing=self.missing, **options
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

        return exporting.notes_on(self) + write_sets(
            path,
            *exporting.tables_of(self),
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

        save(self, path, overwrite=overwrite)

    def report(
        self, path: PathLike, results: Any = (), *, title: str = "", overwrite: bool = False
    ) -> None:
        """Write one self-contained HTML page: holes, models, checks and a methods paragraph.

        `results` adds pooled analyses and sensitivity curves: one, a list, or a dict by heading.
        """
        from .reporting import report

        report(self, path, results, title, overwrite)

    def apply(self, new_rows: Any) -> list[pd.DataFrame]:
        """Impute new rows with the fitted models: one completed DataFrame for each imputation.

        The new rows are never learnt from, and never donors.
        """
        return resuming.apply(self._data, self._settings, self._record, as_frame(new_rows))

    def replicate(
        self,
        *,
        kind: Literal["bootstrap", "jackknife"] = "bootstrap",
        replicates: int = 200,
        workers: int | None = None,
        executor: Any = None,
    ) -> "Replication":
        """The same analyses, with variances from replicates that impute again.

        This gives honest errors after single, deterministic and fractional imputation, where
        Rubin's rules do not hold.
        """
        from .replication import Replication

        return Replication(self, kind, replicates, workers, executor)

    def diagnose(self) -> Diagnosis:
        """Whether the chains have mixed, the models coped, and m is enough."""
        record = self._record
        return diagnose(record.traces, len(self), record.sampling_doubts, not self._improper)

    @cached_property
    def idata(self) -> Any:
        """ArviZ data with one variable for each imputed column.

        Its `posterior` has the mean of the imputed values by chain and sweep, and its
        `sample_stats` their sd. For unordered levels they are those of the commonest's indicator.
        """
        import xarray

        shortest = min(traces.sweeps for traces in self._record.traces.values())
        labelled = {label: values[:, -shortest:] for label, values in self._trace_arrays().items()}
        posterior, stats = (
            xarray.Dataset({k: (("chain", "draw"), v[..., i]) for k, v in labelled.items()})
            for i in (0, 1)
        )
        return _compat.inference_data(posterior=posterior, sample_stats=stats)

    def program(self, column: Hashable, *, group: Hashable = None) -> Any:
        """The column's ``pymc.Model``; predictors with holes are as in the first completed set."""
        self._fitted(column, group)
        return resuming.program(self._part(group), self._record, self._data, column)

    def posterior(
        self, column: Hashable, *, group: Hashable = None, draws: int | None = None
    ) -> Any:
        """The column's parameters as ArviZ data, in the data's units (after any transform).

        A model that ran through PyMC returns the draws that the imputations came from. For any
        other, or if `draws` is given, four chains go on for that many sweeps (200 by default).
        """
        dataset = self._fitted(column, group).posterior
        if dataset is None or draws is not None:
            check_count("draws", 200 if draws is None else draws, 4)
            arguments = self._part(group), self._record, self._data, column, len(self)
            dataset = resuming.posterior(*arguments, draws or 200)
        return _compat.inference_data(posterior=dataset)

    def plot(
        self,
        kind: Literal["imputed", "traces", "patterns"] = "imputed",
        columns: Hashable | Sequence[Hashable] | None = None,
    ) -> Any:
        """A Matplotlib figure of observed against imputed values, of traces, or of patterns."""
        from ..diagnostics import plots

        check_choice("kind", kind, ("imputed", "traces", "patterns"))
        names = list(as_names(columns))
        check_columns(names, self._data.columns, "columns")
        if kind == "patterns":
            return plots.plot_patterns(self._data[names or self._data.columns].isna())
        missing = self._imputed(names or self._data.columns)
        imputed = [name for name in missing.columns if missing[name].any()]
        if absent := [name for name in names if name not in imputed]:
            raise BayesImputeError(f"Nothing was imputed in {listing(absent)}, so it has no plot.")
        if kind == "traces":
            return plots.plot_traces(self._trace_arrays(imputed))
        return plots.plot_imputed(self._data[imputed], self._sets(imputed), missing[imputed])

    def __repr__(self) -> str:
        table = table_text(self._overview()) if self._record.fitted else ""
        return "\n".join(filter(None, [self._title(), table, bullets(self.notes)]))

    def _repr_html_(self) -> str:
        return table_html(self._overview(), self._title(), self.notes)

    def __getstate__(self) -> dict[str, Any]:
        return {n: vars(self)[n] for n in ("_data", "_settings", "_record", "_made_with")}

    def _title(self) -> str:
        rows, columns = self._data.shape
        return (
            f"{counted(len(self), 'imputation')} of {rows:,} x {columns:,} cells, seed {self.seed}"
        )

    def _overview(self) -> pd.DataFrame:
        plan = self.plan
        return plan[["method"]].assign(predictors=plan["predictors"].map(len), model=plan["model"])

    def _imputed(self, names: Sequence[Hashable]) -> pd.DataFrame:
        columns = self._data.columns[self._data.columns.isin(names)]
        marks = np.zeros((len(self._data), len(columns)), bool, order="F")
        for cells in self._record.cells:
            if cells.name in columns and self._settings.returns(cells.name):
                marks[cells.rows[cells.filled()], columns.get_loc(cells.name)] = True
        return pd.DataFrame(marks, self._data.index, columns, copy=False)

    def _trace_arrays(self, names: Sequence[Hashable] | None = None) -> dict[str, np.ndarray]:
        def label(name: Hashable, group: Hashable) -> str:
            text = f"{name}_" if name in ("chain", "draw") else str(name)
            return f"{text} | {group}" if self._settings.by else text

        runs: dict[Hashable, Traces] = self._record.traces
        return {
            label(name, group): traces.values[:, :, place]
            for group, traces in runs.items()
            for place, name in enumerate(traces.names)
            if names is None or name in names
        }

    def _fitted(self, column: Hashable, group: Hashable) -> Fitted:
        check_columns([column], self._data.columns, "column")
        if group not in self._record.traces:
            choices = suggestion(group, self._record.traces) if self._settings.by else ""
            raise BayesImputeError(f"group={group!r} is not one of this result's groups. {choices}")
        for fitted in self._record.fitted:
            if (fitted.column, fitted.group) == (column, group) and fitted.method != "derived":
                return fitted
        raise BayesImputeError(f"No model was fitted to {column!r}; .plan lists those that were.")

    def _part(self, group: Hashable) -> Part:
        return next(part for part in self._parts if part.group == group)

    @cached_property
    def _parts(self) -> list[Part]:
        return plan_parts(self._data, self._settings)

    @property
    def _improper(self) -> list[Fitted]:
        return [fitted for fitted in self._record.fitted if not fitted.proper]

    def _sets(self, columns: Sequence[Hashable] | None = None) -> Sequence[pd.DataFrame]:
        if columns is None:
            return self
        return _Sets(self, self._data.loc[:, self._data.columns.isin(columns)])

    def _column_names(self) -> Sequence[Hashable]:
        return self._data.columns.tolist()

    def _default_design(self) -> Design | None:
        return self._settings.design

    def _check_poolable(self) -> None:
        if improper := self._improper:
            names = listing(dict.fromkeys(f.column for f in improper))
            raise BayesImputeError(
                f"{improper[0].method}, used for {names}"
                ", is not a proper multiple imputation, so Rubin's rules would give intervals "
                "that are too narrow. Use .replicate().mean(...) and the like, which impute again "
                "in each replicate, or a Bayesian method."
            )

    def _before_analysis(self, terms: TermColumns, nonlinear: TermColumns) -> None:
        names = list(dict.fromkeys(name for term in terms for name in term))
        if len(names) > 1:
            design = self._settings.design.columns if self._settings.design else ()
            fitted, missing = self._record.fitted, self._imputed(names)
            for doubt in omissions(
                fitted, missing, terms, nonlinear, groups=self._settings.by, design=design
            ):
                warn(doubt)


class _Sets(Sequence[pd.DataFrame]):
    """The completed sets of some of the columns."""

    def __init__(self, imputations: Imputations, data: pd.DataFrame) -> None:
        self._imputations, self._data = imputations, data

    def __len__(self) -> int:
        return len(self._imputations)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[imputation] for imputation in range(len(self))[index]]
        if not hasattr(index, "__index__"):
            raise BayesImputeError(
                f"Completed sets are numbered, so {index!r} picks none. Use imp[0][{index!r}]."
            )
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(
                f"There is no completed set {index}: they run from 0 to {len(self) - 1}."
            )
        settings, record = self._imputations._settings, self._imputations._record
        names = [name for name in self._data.columns if settings.returns(name)]
        return record.completed(own_copy(self._data), index % len(self), names)


def own_copy(frame: pd.DataFrame) -> pd.DataFrame:
    """A frame that can be changed without changing this one."""
    return frame.copy(deep=not _COPY_ON_WRITE)
