"""Rows in clusters, and the imputation of a column that has one value in each cluster."""

import dataclasses

import numpy as np
import pandas as pd

from ..._errors import BayesImputeError, counted
from ...tables.columns import Column, ValuesAt, observed_at
from ...tables.terms import Block, Layout
from ...tables.workspace import Workspace
from ..base import Fill, Method, Parameters, Task, Wrapper
from ..view import View


class Clusters:
    """Numbered as they first appear, so that labels do not matter and new clusters come last."""

    def __init__(self, group: Column) -> None:
        if len(group.missing_rows):
            raise BayesImputeError(
                f"group={group.name!r} has {counted(len(group.missing_rows), 'hole')}, so those "
                "rows are in no cluster. Fill them, or give each a label of its own."
            )
        self.name, self.of_row = group.name, pd.factorize(group.values)[0]
        self.count = int(self.of_row.max()) + 1
        self.learnt = int(self.of_row[: group.learning_rows].max()) + 1
        # Rows that came later leave the means of known clusters alone.
        is_old = np.arange(len(self.of_row)) < group.learning_rows
        members = np.flatnonzero(is_old | (self.of_row >= self.learnt))
        self._members = members[np.argsort(self.of_row[members], kind="stable")].astype(np.int32)
        self._sizes = np.bincount(self.of_row[members])
        self._old = np.flatnonzero(is_old)

    def means(self, view: View, terms: str = "predictors") -> np.ndarray:
        """The standardised terms, averaged over each cluster."""
        starts = np.cumsum(self._sizes) - self._sizes
        return np.add.reduceat(view.x(self._members, terms), starts) / self._sizes[:, None]

    def share_between(self, block: Block) -> float:
        """The share of the block's observed variance that lies between clusters."""
        rows = self._old[np.all([~source.missing[self._old] for source in block.sources], axis=0)]
        x, cluster = block.encode(observed_at, rows), self.of_row[rows]
        x = x - x.mean(axis=0)
        sums = np.array([np.bincount(cluster, term) for term in x.T])
        between = np.sum(sums**2 / np.maximum(np.bincount(cluster), 1))
        return float(between / np.sum(x**2)) if x.any() else 1.0

    def examples(self, column: Column) -> np.ndarray:
        """For each cluster its first row with a value, or else its first row."""
        order = np.argsort(column.missing, kind="stable")
        return order[np.unique(self.of_row[order], return_index=True)[1]]

    def repeats(self, column: Column) -> int:
        """The respondents beyond the first of each cluster."""
        return len(column.observed_rows) - len(np.unique(self.of_row[column.observed_rows]))

    def disagreements(self, column: Column) -> np.ndarray:
        """The respondents whose value differs from the first of their cluster."""
        rows = column.observed_rows
        return rows[column.values[rows] != column.values[self.examples(column)[self.of_row[rows]]]]

    def has_one_value_each(self, column: Column) -> bool:
        """Whether respondents agree within every cluster, and more than chance would explain."""
        shares = np.unique(column.observed, return_counts=True)[1] / len(column.observed_rows)
        by_chance = float(shares @ shares) ** self.repeats(column)
        return by_chance < 1e-3 and len(self.disagreements(column)) == 0


class _Means(Block):
    """Terms that are standardised already."""

    def __init__(self, values: np.ndarray) -> None:
        self.names, self.sources, self._values = ("",) * values.shape[1], (), values

    def encode(self, values_at: ValuesAt, rows: np.ndarray) -> np.ndarray:
        return self._values[rows]


class PerClusterSampler(Wrapper):
    """Runs a single-level method on a table with a row of predictor means for each cluster."""

    def __init__(self, method: Method, task: Task, clusters: Clusters) -> None:
        self._whole, self._clusters = task.column, clusters
        if len(odd := clusters.disagreements(task.column)):
            raise BayesImputeError(
                f"Column {task.column.name!r} differs within a cluster of {clusters.name!r} (first "
                f"in row {task.column.row_label(odd[0])!r}). Correct it, or drop per_cluster=True."
            )
        self._examples = clusters.examples(task.column)
        series = task.column.series.iloc[self._examples]
        self._column = Column.of(task.column.name, series, task.column.kind, clusters.learnt)
        super().__init__(method.prepare(dataclasses.replace(task, columns=(self._column,))))
        self.model = f"one value for each {clusters.name!r}: {self.inner.model}"

    def fill(self, view: View, parameters: Parameters, rng: np.random.Generator) -> Fill:
        values, small = self._known(view), self.inner_view(view)
        if len(small.recipients):
            drawn = self.inner.fill(small, parameters, rng)
            values[small.recipients] = (
                values[drawn.donors] if drawn.values is None else drawn.values
            )
        return Fill(values[self._clusters.of_row[view.recipients]])

    def review(self, view: View, parameters: Parameters, fill: Fill) -> list[str]:
        pairs = pd.Series(fill.values).groupby(self._clusters.of_row[view.recipients])
        if split := int((pairs.nunique() > 1).sum()):
            return [
                f"the rules forced different values on rows of one cluster, in "
                f"{counted(split, 'cluster')}. State them as bounds, which hold for all of it."
            ]
        return []

    def _known(self, view: View) -> np.ndarray:
        """New rows in an old cluster take the value that was imputed for it."""
        values = self._column.values.copy()
        if self._whole.has_new_rows:
            old = slice(self._clusters.learnt)
            values[old] = view.values(self._whole, self._examples[old])
        return values

    def inner_view(self, view: View) -> View:
        of_row = self._clusters.of_row
        means = self._clusters.means(view)
        asked, places = np.unique(of_row[view.recipients], return_inverse=True)
        is_open = np.isnan(self._known(view)[asked])

        def shared(limits: np.ndarray | None, tightest: np.ufunc) -> np.ndarray | None:
            if limits is None:
                return None
            result = limits[np.unique(places, return_index=True)[1]]
            tightest.at(result, places, limits)
            return result[is_open]

        return View(
            Workspace(Layout([_Means(means[:, 1:])], len(means)), {}),
            {"predictors": np.arange(means.shape[1])},
            np.unique(of_row[view.respondents]).astype(np.int32),
            asked[is_open].astype(np.int32),
            view.imputation,
            shared(view.lower, np.maximum),
            shared(view.upper, np.minimum),
            shared(view.allowed, np.logical_and),
        )
