"""Numbers as people write them: 1,234.5 and 1.234,5 and (300) and 12%."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

MARKERS = (
    *("NA", "N/A", "n/a", "N/a", "N.A.", "n.a.", "#N/A", "#NA", "<NA>", "."),
    *("NaN", "nan", "NaT", "NULL", "null", "#NULL!", "\\N"),
)
"""What programs write for a missing value. "None" and "-" are not here: they often mean zero."""

NUMERIC_MARKERS = ("na", "Na", "NAN", "Null", *(f".{c}" for c in "abcdefghijklmnopqrstuvwxyz"))
"""Missing values among numbers only, with Stata's .a to .z."""

_SIGNS = "$€£¥₹%"
_LOOSE = re.compile(rf"[(+\-\u2212{_SIGNS} ]*[.,]?\d[\d.,'\u2019\s]*([eE][+-]?\d+)?[)\-{_SIGNS} ]*")
_MARKER_SET = frozenset(MARKERS + NUMERIC_MARKERS)


def is_marker(cell: str) -> bool:
    return cell in _MARKER_SET


def looks_numeric(cell: str) -> bool:
    """A loose test, for telling rows of names from rows of data."""
    return bool(_LOOSE.fullmatch(cell))


@dataclass(frozen=True)
class Notation:
    decimal: str
    thousands: str | None = None
    """None allows the usual ones; an empty string allows none."""

    def parse(self, text: pa.Array) -> np.ndarray:
        """The numbers, with NaN for each cell that is not one in this notation."""
        marks = self.thousands
        if marks is None:
            marks = ("," if self.decimal == "." else ".") + " '"
        point = re.escape(self.decimal)
        # The groups of two are the Indian 12,34,567.
        grouped = [
            rf"|[1-9]\d{{0,2}}({mark}\d{{3}})+|[1-9]\d?({mark}\d\d)+{mark}\d{{3}}"
            for mark in map(re.escape, marks)
        ]
        pattern = rf"^[+-]?((\d+{''.join(grouped)})({point}\d*)?|{point}\d+)([eE][+-]?\d+)?$"
        text = pc.if_else(pc.match_substring_regex(text, pattern), text, pa.scalar(None, text.type))
        for mark in marks:
            text = pc.replace_substring(text, mark, "")
        return floats(pc.replace_substring(text, self.decimal, "."))


def floats(text: pa.Array) -> np.ndarray:
    return text.cast(pa.float64()).to_numpy(zero_copy_only=False, writable=True)


def plain_floats(text: pa.Array) -> np.ndarray | None:
    """The quick way, for a column that a program wrote; None for any other."""
    try:
        floats(text[:64])
        values = floats(text)
    except pa.ArrowInvalid:
        return None
    return values if np.count_nonzero(~np.isfinite(values)) == text.null_count else None


def standardised(text: pa.Array, beside_numbers: bool) -> tuple[pa.Array, str]:
    """Put signs and digits in their plain form, and take off the column's one unit sign."""
    if not pc.any(pc.match_substring_regex(text, r"[^0-9.,]")).as_py():
        return text, ""
    if not pc.all(pc.string_is_ascii(text)).as_py():
        # Not NFKC, which would turn 10² into 102.
        plain = {0xFF00 + i: 0x20 + i for i in range(1, 0x5F)} | str.maketrans(
            "\u2212\u2013\u2019\u00a0\u202f\u2009", "--'   "
        )
        text = pa.array([cell and cell.translate(plain) for cell in text.to_pylist()], text.type)
    units = [sign for sign in _SIGNS if pc.any(pc.match_substring(text, sign)).as_py()]
    unit = units[0] if len(units) == 1 else ""
    # Beside 12%, a bare 0.3 may be 0.3% or 30%.
    if unit == "%" and pc.mean(pc.match_substring(text, unit)).as_py() < 1:
        unit = ""
    if unit:
        sign = re.escape(unit)
        text = pc.replace_substring_regex(text, rf"^([(+-]?){sign} *| *{sign}(\)?)$", r"\1\2")
    # Accountants' negatives. "65-" is an age group, and a column of (1), (2) is labels.
    negative = r"^\(([\d., ']+)\)$|^([\d., ']+[.,]\d+)-$"
    if not beside_numbers and pc.all(pc.match_substring_regex(text, negative)).as_py():
        return text, unit
    return pc.replace_substring_regex(text, negative, r"-\1\2"), unit
