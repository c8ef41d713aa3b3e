"""What a worksheet's cells mean beyond their stored values: formats, escapes and merging."""

import re
from typing import Any, NamedTuple
from xml.etree.ElementTree import iterparse
from zipfile import ZipFile

from openpyxl.cell.text import Text
from openpyxl.styles.numbers import is_date_format, is_timedelta_format
from openpyxl.utils.cell import range_boundaries

from ..._errors import listing
from .request import Request

_ESCAPE = re.compile("_x([0-9A-Fa-f]{4})_")
_NEEDS_ESCAPE = re.compile("[\0-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell\s+ref="([A-Z]+\d+:[A-Z]+\d+)"')


class Serial(NamedTuple):
    """A number formatted as a date or a duration. It may yet prove to be a missing code."""

    days: float
    is_date: bool


def keep_stored_values(book: Any, archive: ZipFile) -> None:
    """Stop openpyxl from converting dates, and from undoing one escape before the others."""
    book._date_formats = set()
    names = [name for name in archive.namelist() if name.lower().endswith("sharedstrings.xml")]
    if names and b"x005F_" in archive.read(names[0]):
        with archive.open(names[0]) as source:
            items = (node for _, node in iterparse(source) if node.tag.endswith("}si"))
            strings = [Text.from_tree(node).content for node in items]
        for sheet in book.worksheets:
            sheet._shared_strings = strings


def value_of(cell: Any, formats: dict[int, tuple[int, str]]) -> Any:
    """`formats` remembers what each style means."""
    value = cell.value
    if isinstance(value, str):
        return unescaped(value) if "_x" in value else value
    if type(value) not in (int, float):
        return value
    if cell._style_id not in formats:
        formats[cell._style_id] = _meaning(cell)
    digits, kind = formats[cell._style_id]
    if kind:
        # The format h:mm may also hide the date of a full date and time.
        return Serial(value, kind == "date" or (kind == "time" and value > 3650))
    return str(value).zfill(digits) if digits and type(value) is int and value >= 0 else value


def _meaning(cell: Any) -> tuple[int, str]:
    """The digits to which a code is padded with zeros, and the kind of time, if any."""
    try:
        pattern = cell.number_format or ""
    except IndexError:
        # Excel shows a cell with an undefined style as a plain number.
        return 0, ""
    if not is_date_format(pattern):
        return len(pattern) if re.fullmatch("00+", pattern) else 0, ""
    if is_timedelta_format(pattern):
        return 0, "duration"
    fields = re.sub(r'"[^"]*"|\[[^]]*]|\\.', "", pattern).lower()
    return 0, "time" if re.search("[hs]", fields) and not re.search("[dy]", fields) else "date"


def unescaped(text: str) -> str:
    plain = _ESCAPE.sub(lambda match: chr(int(match[1], 16)), text)
    return plain.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def escaped(text: str) -> str:
    """Excel's own spelling, such as _x000D_, of what XML cannot hold."""
    return _NEEDS_ESCAPE.sub(lambda match: f"_x{ord(match[0]):04X}_", text)


def unmerge(rows: list[list[Any]], sheet_xml: bytes, header: int, request: Request) -> None:
    """Give a cell merged downwards to each of its rows. Across columns, it may mean anything."""
    down, across = [], []
    for found in _MERGED.findall(sheet_xml):
        left, top, right, bottom = range_boundaries(found.decode())
        first = rows[top - 1] if header < top <= len(rows) else []
        if len(first) < left or first[left - 1] is None:
            continue
        # An otherwise empty row is only the lower half of a tall one.
        below = [row for row in rows[top:bottom] if row]
        for row in below:
            row.extend([None] * (left - len(row)))
            row[left - 1] = first[left - 1]
        if below:
            down.append(found.decode())
        if right > left and sum(value is not None for value in first) > 1:
            across.append(found.decode())
    if down:
        request.note(f"Each row of the merged cells {listing(down)} was given their value.")
    if across:
        request.doubt(
            f"The merged cells {listing(across)} span several columns. Their value was given to "
            "the first column, and the others are missing. If that is wrong, unmerge the cells "
            "and fill them in."
        )
