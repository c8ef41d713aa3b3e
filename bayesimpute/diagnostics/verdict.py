"""The verdict on a run: the reasons that its checks find to doubt it."""

import html
from dataclasses import dataclass

import pandas as pd

from .._display import Displayed, Shown, bullets, table_html, table_text
from .._errors import counted
from ..engine.result import Result
from ..engine.traces import Traces
from ..kernels import mixing
from .checks import CHECKS
from .checks.enough import imputations_needed
from .kinds import by_kind, columns_of

_SCREEN_LINES = 40


@dataclass(frozen=True, repr=False)
class Diagnosis(Displayed):
    """The verdict on an imputation.

    Attributes
    ----------
    ok : bool
        True when there are no `reasons`.
    reasons : list of str
        What is wrong, and what to do about it, the worst first.
    summary : list of str
        One line for each kind of trouble, with its columns.
    troubles : DataFrame
        Each `reason` with its `columns`, and the number of its `kind` in the summary.
    table : DataFrame
        For each column: its imputed cells; the larger split R-hat of their mean and sd; its
        mixing, in words; the missing information (lambda) of its mean; and the m it calls for.
    """

    reasons: list[str]
    table: pd.DataFrame
    headline: str

    @property
    def ok(self) -> bool:
        return not self.reasons

    @property
    def summary(self) -> list[str]:
        kinds = by_kind(self.reasons)
        lines = [alike.line() for alike in kinds]
        # The least of the troubles lose their remedies first.
        for place in reversed(range(len(kinds))):
            if _height(lines) > _SCREEN_LINES - 6:
                lines[place] = kinds[place].line(brief=True)
        return lines

    @property
    def troubles(self) -> pd.DataFrame:
        rows = [
            (number, ", ".join(name.strip("'\"") for name in columns_of(reason)), reason)
            for number, alike in enumerate(by_kind(self.reasons), 1)
            for reason in alike.sentences
        ]
        return pd.DataFrame(rows, columns=["kind", "columns", "reason"])

    def _shown(self) -> Shown:
        """As much of the table as fills the screen: the columns that lack most information."""
        lines, table = self.summary, self.table
        if lines != self.reasons:
            lines.append(f"All {len(self.reasons):,} reasons are in .troubles, and in the report.")
        room = max(_SCREEN_LINES - 6 - _height(lines), 0)
        if len(table) > room:
            lines.append(f"All {len(table):,} imputed columns are in .table, and in the report.")
            table = table.sort_values("lambda", ascending=False, kind="stable")[: min(room, 10)]
        return Shown(table, self.headline, lines)

    def __repr__(self) -> str:
        table, title, lines, _ = self._shown()
        return "\n".join(
            filter(None, [title, bullets(lines), table_text(table) * (len(table) > 0)])
        )

    def _repr_html_(self) -> str:
        table, title, lines, _ = self._shown()
        items = "".join(f"<li>{html.escape(line)}</li>" for line in lines)
        return f"<p><strong>{html.escape(title)}</strong></p><ul>{items}</ul>{table_html(table)}"


def _height(lines: list[str]) -> int:
    return len(bullets(lines).splitlines())


def diagnose(result: Result) -> Diagnosis:
    runs, m = result.record.traces, result.settings.m
    tables = {group: _table(traces) for group, traces in runs.items()}
    table = tables[None] if None in tables else pd.concat(tables, names=["group", "column"])
    sweeps, reasons = result.iterations, [reason for check in CHECKS for reason in check(result)]
    how = "one pass" if sweeps == 1 else counted(sweeps, "sweep")
    verdict = "Not OK" if reasons else "OK"
    return Diagnosis(reasons, table, f"{verdict}: {counted(m, 'imputation')}, {how} each.")


def _table(traces: Traces) -> pd.DataFrame:
    share = traces.missing_information()
    return pd.DataFrame(
        {
            "imputed": traces.cells,
            "r_hat": traces.r_hat(),
            "mixing": _mixing(traces),
            "lambda": share,
            "m_needed": [imputations_needed(value) for value in share],
        },
        index=pd.Index(traces.names, name="column", dtype=object, tupleize_cols=False),
    )


def _mixing(traces: Traces) -> list[str]:
    if traces.recall is None or not traces.can_be_judged:
        return ["one pass" if traces.recall is None else "unknown"] * len(traces.names)
    unmixed = traces.unmixed()
    return [
        "too slow" if name in unmixed else "slow, but harmless" if slow else "good"
        for name, slow in zip(traces.names, traces.r_hat() > mixing.R_HAT_LIMIT, strict=True)
    ]
