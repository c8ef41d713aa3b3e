"""The verdict on a run: have the chains mixed, and are there enough of them?"""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._display import Displayed, Shown
from .._errors import counted, listing
from ..engine.result import Result
from ..engine.traces import Traces
from ..kernels import mixing

# m is enough when a standard error would change by under 10% with another seed (von Hippel 2020).
_ERROR_OF_STANDARD_ERROR = 0.1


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
    doubts, proper = result.record.sampling_doubts, not result.improper
    tables = {group: _table(traces) for group, traces in runs.items()}
    table = tables[None] if None in tables else pd.concat(tables, names=["group", "column"])
    sweeps, reasons = max(traces.sweeps for traces in runs.values()), list(doubts)
    if any(t.recall is not None and not t.can_be_judged for t in runs.values()):
        reasons.append(
            f"{counted(sweeps, 'sweep')} cannot show whether the chains have mixed. Use at least "
            f"{mixing.FEWEST_SWEEPS}, or leave iterations unset."
        )
    if proper and len(table):
        reasons += _too_few(table, m)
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
            "m_needed": [_needed(value) for value in share],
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


def _needed(share: float) -> int:
    return (
        2
        if math.isnan(share)
        else max(2, math.ceil(1 + (share / _ERROR_OF_STANDARD_ERROR) ** 2 / 2))
    )


def _too_few(table: pd.DataFrame, m: int) -> list[str]:
    if m == 1:
        return ["One imputation cannot show the uncertainty of the holes. Use m=20 or more."]
    worst = int(np.argmax(table["m_needed"]))
    needed, share = table["m_needed"].iloc[worst], table["lambda"].iloc[worst]
    if needed <= m:
        return []
    return [
        f"{counted(m, 'imputation')} are too few for {listing([table.index[worst]])}, where holes "
        f"cause {share:.0%} of the variance: standard errors would change with the seed. Use "
        f"m={needed} or more."
    ]
