"""A table's plans: one for the whole, or one for each `by` group."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._errors import BayesImputeError, counted, listing
from ..tables.columns import Column
from ..tables.inference import Table
from .plan import Plan, make_plan, read_table
from .settings import Settings


@dataclass(frozen=True, eq=False)
class Part:
    """`rows` are a group's positions in the whole table; `group` and `rows` are None without by=."""

    group: Hashable
    rows: np.ndarray | None
    plan: Plan
    seed: tuple[int, ...]

    def about(self, sentence: str) -> str:
        return sentence if self.rows is None else f"In group {self.group!r}: {sentence}"


def plan_parts(frame: pd.DataFrame, settings: Settings) -> list[Part]:
    return parts_of(read_table(frame, settings), settings)


def parts_of(table: Table, settings: Settings) -> list[Part]:
    if not settings.by:
        return [Part(None, None, make_plan(table, settings), (settings.seed,))]
    parts = []
    for number, (group, rows) in enumerate(_groups(table.frame, settings.by).items()):
        try:
            plan = make_plan(_within(table, rows), settings)
        except BayesImputeError as error:
            raise BayesImputeError(f"In group {group!r}: {error}") from None
        parts.append(Part(group, rows, plan, (settings.seed, number + 1)))
    return parts


def _groups(frame: pd.DataFrame, by: tuple[Hashable, ...]) -> dict[Hashable, np.ndarray]:
    for name in by:
        if holes := int(frame[name].isna().sum()):
            raise BayesImputeError(
                f"by={name!r} has {counted(holes, 'hole')}, so those rows are in no group. Fill "
                "them, or give them a level of their own."
            )
    keys = frame[list(by)].reset_index(drop=True)
    members = keys.groupby(list(by), observed=True, sort=False).ngroup().to_numpy()
    groups = np.split(np.argsort(members, kind="stable"), np.cumsum(np.bincount(members))[:-1])
    labels = [keys.iloc[:, i].take([rows[0] for rows in groups]).tolist() for i in range(len(by))]
    return dict(zip(labels[0] if len(by) == 1 else zip(*labels, strict=True), groups, strict=True))


def _within(table: Table, rows: np.ndarray) -> Table:
    """The group's rows, typed as in the whole table."""
    part = Table(table.frame.iloc[rows], passed=table.passed)
    for name, column in table.columns.items():
        learning_rows = int(np.searchsorted(rows, column.learning_rows))
        part.columns[name] = Column.of(name, column.series.iloc[rows], column.kind, learning_rows)
    if empty := [name for name, column in part.columns.items() if not len(column.observed_rows)]:
        raise BayesImputeError(
            f"{listing(empty)} has no observed value to learn from. Merge the group with another, "
            "or use the by column as a predictor instead."
        )
    return part
