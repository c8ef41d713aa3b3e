"""What goes with the completed sets when they leave as plain tables."""

from collections.abc import Sequence

import pandas as pd

from .._errors import warn
from ..engine.result import Result
from ..tables.stacking import IMPROPER


def tables_of(result: Result) -> tuple[pd.DataFrame, Sequence[pd.DataFrame]]:
    """The incomplete table and the sets; marked, if they invite a pooling that is not valid."""
    if not result.improper or result.settings.m == 1:
        return result.data, result.sets()
    warn(
        f"{result.improper[0].method} is not a proper multiple imputation method, so Rubin's "
        f"rules would give intervals that are too narrow for this table. The column {IMPROPER} "
        "was added to mark that. Take standard errors from .replicate(), which imputes again in "
        "each replicate."
    )
    data, *sets = (one.assign(**{IMPROPER: 1}) for one in (result.data, *result.sets()))
    return data, sets


def notes_on(result: Result) -> list[str]:
    if result.settings.design is None:
        return []
    return [
        "The file does not record the survey design. State the design again when you analyse the "
        "file."
    ]
