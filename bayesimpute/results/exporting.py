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
        f"{result.improper[0].method} is not a proper multiple imputation: Rubin's rules on this "
        f"table would give intervals that are too narrow. Its column {IMPROPER} marks that. Take "
        "errors from replicates that impute again."
    )
    data, *sets = (one.assign(**{IMPROPER: 1}) for one in (result.data, *result.sets()))
    return data, sets


def notes_on(result: Result) -> list[str]:
    if result.settings.design is None:
        return []
    return ["The file does not record the survey design. State it again to analyse it."]
