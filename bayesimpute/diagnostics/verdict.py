"""The verdict on a run: the reasons that its checks find to doubt it."""

from dataclasses import dataclass

import pandas as pd

from .._display import Displayed, Shown
from .._errors import counted
from ..engine.result import Result
from ..engine.traces import Traces
from ..kernels import mixing
from .checks import CHECKS
from .checks.enough import imputations_needed


@dataclass(frozen=True, repr=False)
class Diagnosis(Displayed):
    """The verdict on an imputation.

    Attributes
    ----------
    ok : bool
        True when there are no `reasons`.
    reasons : list of str
        What is wrong, and what to do about it.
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

    def _shown(self) -> Shown:
        return Shown(self.table, self.headline, self.reasons)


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
