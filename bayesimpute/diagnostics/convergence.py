"""The verdict on a run: have the chains mixed, and are there enough of them?"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._display import bullets, table_html, table_text
from .._errors import counted, listing
from ..kernels import mixing

# m is enough when a standard error would change by under 10% with another seed (von Hippel 2020).
_ERROR_OF_STANDARD_ERROR = 0.1


@dataclass(frozen=True)
class Traces:
    """`values` is chains by sweeps by columns by (mean, sd) of the imputed values.

    `recall` is chains by columns, or None after a single pass, which has no start to forget.
    `cells`, `rows` and `variances` give each column's imputed cells, rows and observed variance.
    """

    names: Sequence[Hashable]
    values: np.ndarray
    recall: np.ndarray | None
    cells: np.ndarray
    rows: np.ndarray
    variances: np.ndarray
    #: Columns drawn once for each chain, whose traces are flat.
    static: np.ndarray
    #: Whether each chain has its own draw of an assumption, and so a level of its own.
    chains_differ: bool = False

    @property
    def sweeps(self) -> int:
        return self.values.shape[1]

    @property
    def can_be_judged(self) -> bool:
        return self.recall is not None and self.sweeps >= mixing.FEWEST_SWEEPS

    def r_hat(self) -> np.ndarray:
        if not self.can_be_judged:
            return np.full(len(self.names), np.nan)
        worst = (
            mixing.split_r_hat(mixing.after_warm_up(self._statistics)).reshape(-1, 2).max(axis=1)
        )
        return np.where(self.static, np.nan, worst)

    def unmixed(self) -> list[Hashable]:
        if self.recall is None or not self.can_be_judged:
            return []
        spread = np.sqrt(np.where(self.variances > 0, self.variances, np.inf) * self.rows)
        arguments = self._statistics, np.repeat(self.cells / spread, 2)
        slow = (mixing.disagree(*arguments) | mixing.is_drifting(*arguments)).reshape(-1, 2).any(1)
        slow |= mixing.recalls_start(self.recall, self.cells, self.rows)
        return [name for name, flag in zip(self.names, slow & ~self.static, strict=True) if flag]

    def missing_information(self) -> np.ndarray:
        """The share of the variance of each column's mean that is due to its holes."""
        if len(self.values) < 2:
            return np.full(len(self.names), np.nan)
        means = np.nan_to_num(self.values[:, self.sweeps // 2 :, :, 0])
        between = means.var(axis=0, ddof=1).mean(axis=0) * (self.cells / self.rows) ** 2
        return (
            between
            / np.maximum(between + self.variances / self.rows, 1e-300)
            * (self.variances > 0)
        )

    @property
    def _statistics(self) -> np.ndarray:
        # A sweep in which no cell applied has no mean; the column's usual one stands in.
        missing = np.isnan(self.values)
        usual = np.nansum(self.values, axis=(0, 1)) / np.maximum((~missing).sum(axis=(0, 1)), 1)
        values = np.where(missing, usual, self.values).reshape(*self.values.shape[:2], -1)
        return values - self.chains_differ * mixing.after_warm_up(values).mean(1, keepdims=True)


def mixing_doubts(traces: Traces) -> list[str]:
    if not (names := traces.unmixed()):
        return []
    return [
        f"The chains of {listing(names)} have not mixed after {traces.sweeps} sweeps. Set "
        "iterations higher. If near copies of each other are missing in the same rows, drop one, "
        "or impute them together with BlockPMM."
    ]


@dataclass(frozen=True, repr=False)
class Diagnosis:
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

    def __repr__(self) -> str:
        parts = [
            self.headline,
            bullets(self.reasons),
            table_text(self.table) * (len(self.table) > 0),
        ]
        return "\n".join(filter(None, parts))

    def _repr_html_(self) -> str:
        return table_html(self.table, self.headline, self.reasons)


def diagnose(
    runs: dict[Hashable, Traces], m: int, doubts: Sequence[str], proper: bool
) -> Diagnosis:
    """`runs` is keyed by group, or by None; `doubts` are those that the run itself raised."""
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
