"""`impute`: from an incomplete table to `Imputations`."""

import inspect
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from .._errors import BayesImputeError, suggestion, warn
from .._names import Names
from ..analysis.survey.design import Design
from ..engine.execution import execute, plan_run
from ..engine.executors import check_workers, cores
from ..engine.memory import check_memory
from ..engine.pilot import taught
from ..engine.progress import progress_bar
from ..engine.result import Result
from ..methods.base import Method
from ..planning.clustered_analysis import with_declared_clusters
from ..planning.settings import Settings
from ..results.imputations import Imputations
from ..rules.deduction import with_derived_columns
from ..rules.stated import Rules
from ..tables.frames import MissingCodes, apply_missing_codes, as_frame, own_copy


def impute(
    data: Any,
    *,
    m: int = 20,
    method: Method | str | Mapping[Any, Method | str] | None = None,
    ignore: Names = (),
    iterations: int | None = None,
    seed: int | np.random.Generator | None = None,
    workers: int | None = None,
    progress: bool | None = None,
    columns: Names = None,
    missing_codes: MissingCodes = None,
    rules: Rules | None = None,
    design: Design | None = None,
    cluster: Names = None,
    time: Hashable = None,
    by: Names = None,
    analysis: str | Sequence[str] | None = None,
    executor: Any = None,
    **unknown: Any,
) -> Imputations:
    """Fill every hole `m` times, with draws from a Bayesian model of each incomplete column.

    The defaults assume that values are missing at random. Several incomplete columns are imputed
    in turn, each given the others (chained equations); a monotone pattern takes one pass.

    Parameters
    ----------
    data
        A pandas or Polars DataFrame, an Arrow table, or a 2-D array. It is not changed.
    m
        The number of completed sets.
    method
        One method for all incomplete columns, or a dict from a column (or a tuple of them, for a
        block method) to a method. A name such as ``"pmm"`` means that method's defaults. Other
        columns get `Tree`, which learns curves and interactions from the data.
    ignore
        Columns that are neither imputed nor used.
    iterations
        The number of sweeps. By default 10, doubled until the chains have mixed, up to 80.
    seed
        One seed gives one result, whatever `workers` or `executor`. If none is given, the one
        drawn is recorded as ``.seed``.
    workers
        Threads for the chains. By default all cores, unless the table is small.
    progress
        Show a bar; by default in a terminal or a notebook only.
    columns
        Fill only these. Predictors with holes are then imputed internally.
    missing_codes
        Values that mean "no answer": a list for all columns, or a dict by column.
    rules
        Skip patterns, bounds and derived columns; see `Rules`.
    design
        A `Design`. Its weights, strata and clusters enter the models, and later analyses.
    cluster
        The column that groups rows into schools, clinics or people, or a list of nested ones from
        the outermost in. Columns then default to `Multilevel`. With no `design`, the errors of
        later analyses allow for the outermost clusters.
    time
        The occasion within the innermost cluster, in a long table. A person's trend and
        neighbouring occasions then inform each value. `panel` adds the rows of missed occasions.
    by
        Impute each group of these columns separately.
    analysis
        The formula that will be fitted, or a list of them. Its columns are kept in every default
        model, and imputed to agree with its interactions, curves, transformed outcome or
        ``Surv(time, event)``.
    executor
        A ``concurrent.futures`` executor or a Dask client, in place of `workers`.

    Examples
    --------
    >>> data = bi.datasets.nhanes()[["age", "sex", "bmi", "systolic"]]
    >>> imp = bi.impute(data, m=10, seed=1)
    >>> imp.fit("systolic ~ age + bmi").table["estimate"].round(1)["age"].item()
    0.5
    """
    for option in unknown:
        known = list(inspect.signature(impute).parameters)[:-1]
        raise BayesImputeError(f"impute has no option {option!r}. {suggestion(option, known)}")
    settings = Settings.checked(
        m=m,
        seed=seed,
        method=method,
        ignore=ignore,
        columns=columns,
        iterations=iterations,
        rules=rules,
        design=design,
        by=by,
        analysis=analysis,
        cluster=cluster,
        time=time,
    )
    check_workers(workers, executor)
    frame, notes = apply_missing_codes(own_copy(as_frame(data)), missing_codes)
    frame = with_derived_columns(frame, settings.rules)
    settings = with_declared_clusters(settings, frame)
    parts, record = plan_run(frame, settings)
    record.notes[:0] = notes
    check_memory(parts, m, 1 if executor else min(workers or cores(), m))
    for doubt in record.doubts:
        warn(doubt)
    with progress_bar(progress) as bar:
        bar.stage("Learning the form of the models")
        parts = [taught(part, workers) for part in parts]
        execute(parts, settings, record, workers=workers, executor=executor, progress=bar)
    for doubt in record.sampling_doubts:
        warn(doubt)
    return Imputations(Result(frame, settings, record))
