"""Run the finders over a table, and turn what they find into options of `impute`."""

from collections.abc import Collection, Hashable, Iterable, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
import pandas as pd

from ..rules.stated import Rules, combined, computed_names, conditional_names
from ..tables.frames import apply_missing_codes
from ..tables.inference import Table, type_table
from .clusters import clusters
from .computed import computed
from .finding import Finding, Search
from .orders import orders
from .single_columns import missing_codes, row_numbers, tick_boxes
from .skips import skips

#: The first see every row. The others are dearer, and a sample serves them.
FINDERS = (row_numbers, tick_boxes, clusters), (skips, computed, orders)


def find(
    table: Table, rows: np.ndarray | None = None, units: Collection[Hashable] = ()
) -> tuple[list[Finding], list[Finding]]:
    """The findings in all rows, and those in the sample `rows`, if one is given.

    `units` are the columns that are known to name clusters.
    """
    found = list(missing_codes(Search(table)))
    if found:
        # A code hides a formula or an order, and would be taken for a filter's answer.
        frame, _ = apply_missing_codes(table.frame, suggested(found)["missing_codes"])
        table = _retyped(table, frame)
    stated = {name: pd.factorize(table.frame[name])[0] for name in units}
    search = Search(table, stated, set_aside=set(units))
    found += [one for finder in FINDERS[0] for one in finder(search)]
    if rows is not None:
        search.table = _retyped(table, table.frame.iloc[rows])
        search.clusters = {name: codes[rows] for name, codes in search.clusters.items()}
    return found, _without_circles(one for finder in FINDERS[1] for one in finder(search))


def _retyped(table: Table, frame: pd.DataFrame) -> Table:
    typed = type_table(frame, ignore=table.passed, keep=table.columns)
    typed.passed |= table.passed
    return typed


def _without_circles(findings: Iterable[Finding]) -> list[Finding]:
    kept: list[Finding] = []
    reads: dict[Hashable, tuple[Hashable, ...]] = {}
    for one in findings:
        name = one.columns[0]
        trial = reads | {name: reads.get(name, ()) + one.reads}
        try:
            if one.reads:
                TopologicalSorter(trial).prepare()
        except CycleError:
            continue
        kept, reads = [*kept, one], trial
    return kept


def suggested(findings: Iterable[Finding], given: Mapping[str, Any] = {}) -> dict[str, Any]:
    """The options of all findings, under those that were `given`."""
    options: dict[str, Any] = {}
    for more in (*(one.options for one in findings), given):
        for option, value in more.items():
            options[option] = _merged(option, options.get(option), value)
    return options


def _merged(option: str, old: Any, new: Any) -> Any:
    if old is None:
        return new
    if isinstance(old, Rules):
        return combined(old, new)
    if option == "missing_codes":
        return {name: [*old.get(name, ()), *new.get(name, ())] for name in {**old, **new}}
    return list(dict.fromkeys([*old, *new])) if option == "ignore" else new


def unanswered(
    findings: Iterable[Finding], rules: Rules, units: Collection[Hashable]
) -> list[Finding]:
    """Without those that the user's rules, or their own columns of clusters, already settle."""
    settled = {
        **dict.fromkeys(["skip", "tick box"], conditional_names(rules)),
        **dict.fromkeys(["computed column", "partial total"], computed_names(rules)),
        **dict.fromkeys(["cluster", "panel"], units),
    }
    return [
        one
        for one in findings
        if one.columns[0] not in settled.get(one.kind, ())
        and not set(one.columns) & set(rules.as_is)
    ]
