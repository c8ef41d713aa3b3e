"""`estimate`: the analyses for one table, or for completed sets made elsewhere."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from .._errors import BayesImputeError, listing
from ..tables.frames import as_frame
from ..tables.stacking import AMBIGUOUS, IMPROPER, set_column_of, split_long, warn_if_stacked
from .analyses import Analyses
from .base import Wanted
from .estimates import Estimator
from .pooling.combining import check_several, pool_single
from .pooling.pooled import Pooled


class _Tables(Analyses):
    """Completed sets from anywhere."""

    def __init__(
        self,
        frames: Sequence[pd.DataFrame],
        original: pd.DataFrame | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        self._frames, self._original, self._notes = frames, original, notes

    def _incomplete(self) -> pd.DataFrame | None:
        return self._original

    def _infer(self, estimator: Estimator, *, notes: Sequence[str] = (), **options: Any) -> Pooled:
        return super()._infer(estimator, notes=[*self._notes, *notes], **options)

    def _sets(self, columns: Wanted = None) -> Sequence[pd.DataFrame]:
        return self._frames

    def __repr__(self) -> str:
        return f"Analyses of {len(self._frames)} completed sets: .mean, .fit and the rest"


class OneTable(_Tables):
    def _check_count(self) -> None:
        """One table is enough: nothing in it was imputed."""

    def _infer(self, estimator: Estimator, *, notes: Sequence[str] = (), **options: Any) -> Pooled:
        return pool_single(estimator(self._frames[0]), ci_prob=options["ci_prob"], notes=notes)

    def __repr__(self) -> str:
        return f"Analyses of one table of {len(self._frames[0]):,} rows: .mean, .fit and the rest"


def estimate(data: Any) -> Analyses:
    """Offer `.mean`, `.fit` and the other analyses for one table, or for imported sets.

    Parameters
    ----------
    data : DataFrame or sequence of DataFrames
        One table is analysed as it stands, on the rows that are complete in the columns used.
        Several, or the long table of mice, Amelia, jomo, Stata, SPSS or SAS, are taken as proper
        multiple imputations, and pooled by Rubin's rules.

    Examples
    --------
    >>> result = bi.estimate(pd.DataFrame({"y": [1.0, 2, 6, None]})).mean("y")
    >>> float(result.table.loc["y", "estimate"]), result.notes
    (3.0, ['Left out 1 of 4 rows with an empty cell in the columns used.'])
    """
    if isinstance(data, Analyses):
        return data
    several = isinstance(data, list | tuple | Iterator)
    frames = [as_frame(one) for one in (data if several else [data])]
    if any(IMPROPER in frame.columns for frame in frames):
        raise BayesImputeError(
            f"The column {IMPROPER} shows that this is not a proper multiple imputation, so its "
            "intervals would be too narrow. Analyse the saved result (.bimp) instead, with errors "
            "from replicates that impute again."
        )
    original, notes = None, []
    if not several:
        if (numbering := set_column_of(frames[0])) is None:
            warn_if_stacked(frames[0])
            return OneTable(frames, frames[0])
        original, frames = _unstacked(frames[0])
        if numbering in AMBIGUOUS:
            notes.append(f"Column {numbering!r} was read as numbering the completed sets.")
    if len(sizes := sorted({len(frame) for frame in frames})) > 1:
        notes.append(
            f"The sets have from {sizes[0]:,} to {sizes[-1]:,} rows, as after a filter on an "
            "imputed column. If there was none, the table is incomplete."
        )
    check_several(len(frames))
    for number, frame in enumerate(frames):
        if different := set(frame.columns) ^ set(frames[0].columns):
            raise BayesImputeError(
                f"Sets 0 and {number} differ in the columns {listing(different)}. Completed sets "
                "must have the same columns."
            )
    return _Tables(frames, original, notes)


def _unstacked(table: pd.DataFrame) -> tuple[pd.DataFrame | None, list[pd.DataFrame]]:
    original, sets = split_long(table)
    alike = len(sets) > 1 and all(one.equals(sets[0]) for one in sets[1:])
    if alike and (original is None or not original.equals(sets[0])):
        raise BayesImputeError(
            f"All {len(sets)} completed sets are the same, so they do not show how uncertain the "
            "imputed values are, and intervals would be too narrow. Impute by random draws."
        )
    return original, sets
