"""Who gave to whom: donors, their weights, and the level of each hierarchical match."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from .._errors import BayesImputeError, check_columns
from ..engine.result import Result


def donors(result: Result, column: Hashable) -> pd.DataFrame:
    check_columns([column], result.data.columns, "column")
    parts = [
        pd.DataFrame(np.column_stack(cells.donors), index=cells.rows)[cells.filled()]
        for cells in result.record.cells
        if cells.name == column and cells.donors is not None
    ]
    if not parts:
        raise BayesImputeError(
            f"Column {column!r} was not imputed from donors. Use PMM or a hot deck for it."
        )
    return pd.concat(parts).sort_index().rename_axis(index="recipient", columns="imputation")


def donations(result: Result, column: Hashable) -> pd.DataFrame:
    """A row for each recipient and imputation, with its donor; both are row positions.

    `weight` is the share of the recipient that the row stands for, 1/m: summed by recipient and
    donor it gives a fractional hot deck's weights. `level` is that of a hierarchical match, from 1
    for the finest. A cell that was deduced, left empty or filled from a cold deck has no row.
    """
    table = donors(result, column).stack().astype(np.int64).reset_index(name="donor")
    table = table[table["donor"] >= 0].astype(np.int64).assign(weight=1 / result.settings.m)
    if levels := _levels(result, column):
        table = table.merge(pd.concat(levels).astype(np.int64), how="left")
    return table.sort_values(["recipient", "imputation"], ignore_index=True)


def _levels(result: Result, column: Hashable) -> list[pd.DataFrame]:
    matches = [
        (fitted.group, imputation, parameters)
        for fitted in result.record.fitted
        if fitted.column == column
        for imputation, parameters in enumerate(fitted.parameters)
        if "match_level" in parameters
    ]
    # A group numbers its own rows.
    rows = {p.group: p.rows for p in result.parts} if matches and result.settings.by else {}
    tables = []
    for group, imputation, match in matches:
        positions = rows.get(group)
        recipients = match["recipients"] if positions is None else positions[match["recipients"]]
        columns = {"recipient": recipients, "imputation": imputation, "level": match["match_level"]}
        tables.append(pd.DataFrame(columns))
    return tables
