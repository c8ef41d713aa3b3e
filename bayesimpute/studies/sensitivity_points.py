"""Impute and analyse at each point of a grid, with the same random numbers."""

import dataclasses
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._errors import BayesImputeError
from ..analysis.pooling.combining import pool
from ..analysis.pooling.pooled import Pooled
from ..engine.execution import prepare
from ..engine.record import Record
from ..engine.result import Result
from ..engine.rounds import run_plan, sample_static
from ..methods.base import Draws
from ..methods.nonignorable.adjustment import Delta, negative_doubts
from ..planning.groups import Part
from ..planning.settings import Settings
from ..results.imputations import Imputations, result_of
from ..tables.columns import Column
from .sensitivity_grid import Axis, Point


class Answer(NamedTuple):
    """`imputed_means` has, for each axis, the mean of its column's imputed values or codes."""

    table: pd.DataFrame
    imputed_means: tuple[float, ...]
    doubts: Sequence[str]
    notes: Sequence[str] = ()
    ci_prob: float = 0.95


@dataclass(eq=False)
class Study:
    """Call `start` first: later points reuse its draws and its number of sweeps."""

    frame: pd.DataFrame
    settings: Settings
    axes: Sequence[Axis]
    columns: Mapping[Hashable, Column]
    estimand: Callable[[Imputations], Pooled]
    draws: dict[Hashable, dict[int, Draws]] = field(default_factory=dict)
    sweeps: dict[Hashable, int] = field(default_factory=dict)

    @property
    def neutral(self) -> Point:
        return tuple(axis.neutral for axis in self.axes)

    def settings_at(self, point: Point) -> Settings:
        assert isinstance(self.settings.method, Mapping)
        methods = dict(self.settings.method)
        for axis, value in zip(self.axes, point, strict=True):
            methods[axis.column] = axis.method_at(methods[axis.column], value)
        return dataclasses.replace(self.settings, method=methods)

    def start(self) -> Imputations:
        return self.impute(self.neutral, lambda: None)

    def impute(self, point: Point, tick: Callable[[], None]) -> Imputations:
        settings = self.settings_at(point)
        parts, record = prepare(self.frame, settings)
        for part in parts:
            static, sweeps = self._static(part), self.sweeps.get(part.group, settings.iterations)
            run = run_plan(part.plan, part.seed, settings.m, sweeps, static=static, tick=tick)
            self.draws.setdefault(part.group, static)
            self.sweeps.setdefault(part.group, run.traces.sweeps)
            record.add(part, run)
        return Imputations(Result(self.frame, settings, record))

    def _static(self, part: Part) -> dict[int, Draws]:
        """Only rho changes a model's posterior; a delta or a tilt acts after it."""
        refitted = {axis.column for axis in self.axes if axis.parameter == "rho"}
        steps = part.plan.steps
        kept = {
            position: draws
            for position, draws in self.draws.get(part.group, {}).items()
            if steps[position].columns[0].name not in refitted
        }
        rest = [
            dataclasses.replace(s, static=False) if i in kept else s for i, s in enumerate(steps)
        ]
        plan = dataclasses.replace(part.plan, steps=rest)
        return kept | sample_static(plan, part.seed, self.settings.m)

    def answer(self, imp: Imputations) -> Answer:
        pooled, record = self.estimand(imp), result_of(imp).record
        if not isinstance(pooled, Pooled):
            raise BayesImputeError(
                "estimand must return a pooled result, as lambda imp: imp.quantile('y') does, not "
                f"a {type(pooled).__name__}."
            )
        means = tuple(np.nanmean(self.imputed(record, axis.column)) for axis in self.axes)
        doubts = [*record.doubts, *record.sampling_doubts]
        return Answer(pooled.table, means, doubts, [*record.notes, *pooled.notes], pooled.ci_prob)

    def imputed(self, record: Record, name: Hashable) -> np.ndarray:
        """A column's imputed numbers or codes: sets by cells."""
        values, m = np.append(self.columns[name].values, np.nan), self.settings.m
        parts = (
            np.array(cells.numbers) if cells.sources is None else values[np.array(cells.sources)]
            for cells in record.cells
            if cells.name == name
        )
        return np.hstack([np.broadcast_to(part, (m, part.shape[1])) for part in parts])

    def moves_rigidly(self, imp: Imputations) -> bool:
        """Whether every point's imputations are those of `imp`, all shifted or scaled alike."""
        axis, settings = self.axes[0], self.settings
        if len(self.axes) > 1 or axis.parameter not in ("delta", "scale"):
            return False
        column, method = self.columns[axis.column], result_of(imp).settings.method[axis.column]  # type: ignore[index]
        return (
            getattr(method, "delta", None) in (Delta(shift=0.0), Delta(scale=1.0))
            and not column.is_categorical
            and column.series.dtype in ("float64", "Float64")
            and not (settings.rules or settings.design or settings.by or settings.cluster)
            and not method.models_clusters
            and imp.iterations == 1
        )

    def rigid_means(self, imp: Imputations, start: Answer) -> list[Answer]:
        """The column's mean at every point, from each set's mean and sum of squares."""
        axis = self.axes[0]
        column, imputed = (
            self.columns[axis.column],
            self.imputed(result_of(imp).record, axis.column),
        )
        grid, observed = np.array(axis.values), column.observed
        scale, shift = (grid, 0 * grid) if axis.parameter == "scale" else (1 + 0 * grid, grid)
        n, holes = len(column.values), imputed.shape[1]
        means = np.outer(imputed.mean(axis=1), scale) + shift
        gaps = means - observed.mean()
        squares = len(observed) * observed.var() + holes * np.outer(imputed.var(axis=1), scale**2)
        variances = (squares + gaps**2 * holes * len(observed) / n) / (n - 1) / n
        estimates = observed.mean() + gaps * holes / n
        table = pool(estimates, variances, df_complete=n - 1, ci_prob=start.ci_prob).table
        table.index, lowest = start.table.index.repeat(len(grid)), observed.min()
        answers = []
        for i, amount in enumerate(shift):
            found = negative_doubts(lowest, imputed[0] + amount) if amount < 0 else []
            doubts = [*start.doubts, *(f"Column {column.name!r}: {doubt}" for doubt in found)]
            answers.append(Answer(table.iloc[i : i + 1], (means[:, i].mean(),), doubts))
        return answers


def answer_at(study: Study, point: Any, tick: Callable[[], None]) -> Answer:
    return study.answer(study.impute(point, tick))
