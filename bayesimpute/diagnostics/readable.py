"""A table of results with its numbers rounded for reading, for the terminal and the report."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from .._display import number

_FORMATS: dict[Any, Callable[[float], str]] = {
    "p_value": lambda p: "<0.001" if p < 0.001 else f"{p:.3f}",
    "df": lambda df: f"{df:,.0f}" if df >= 10 else f"{df:.1f}",
    **dict.fromkeys(["fmi", "lambda", "r_hat", "acceptance"], "{:.2f}".format),
    "ess_bulk": "{:,.0f}".format,
}
R_HAT = "Slow mixing is harmless where too few values are imputed for it to move the column's mean."


def readable(frame: pd.DataFrame) -> pd.DataFrame:
    """Every cell as text."""
    texts = frame.astype(object)
    for place, name in enumerate(frame.columns):
        texts.isetitem(place, [_text(value, name) for value in texts.iloc[:, place]])
    return texts


def _text(value: Any, name: Any) -> str:
    if isinstance(value, tuple | list):
        return ", ".join(map(str, value))
    if pd.isna(value) is True:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}" if abs(value) >= 10_000 else str(value)
    return _FORMATS.get(name, number)(value) if isinstance(value, float) else str(value)
