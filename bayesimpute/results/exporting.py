"""What goes with the completed sets when they leave as plain tables."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from .._errors import warn
from ..tables.stacking import IMPROPER

if TYPE_CHECKING:
    from .imputations import Imputations


def tables_of(imp: "Imputations") -> tuple[pd.DataFrame, Sequence[pd.DataFrame]]:
    """The incomplete table and the sets; marked, if they invite a pooling that is not valid."""
    if not imp._improper or len(imp) == 1:
        return imp._data, imp
    warn(
        f"{imp._improper[0].method} is not a proper multiple imputation: Rubin's rules on this "
        f"table would give intervals that are too narrow. Its column {IMPROPER} marks that. Take "
        "errors from replicates that impute again."
    )
    data, *sets = (one.assign(**{IMPROPER: 1}) for one in (imp._data, *imp))
    return data, sets


def notes_on(imp: "Imputations") -> list[str]:
    if imp._settings.design is None:
        return []
    return ["The file does not record the survey design. State it again to analyse it."]
