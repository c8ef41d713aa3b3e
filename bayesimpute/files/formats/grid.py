"""Where the table lies in a sheet of text cells: its header, its rows, its columns."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._errors import counted, listing
from .numerals import is_marker, looks_numeric
from .request import Request

Row = tuple[int, list[str]]
"""A row's number, as a spreadsheet shows it, and its cells."""

HEAD = 200
"""How many rows the guesses look at."""

_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|totale|totaal|mean|average):?", re.I)
_FOOTNOTE = re.compile(r"#|\*|```|(sources?|notes?|quelle)\s*:|\(\d+ rows?\b", re.I)


@dataclass(frozen=True)
class TextColumn:
    """One column as trimmed text, null where empty."""

    name: str
    text: pa.Array
    rows: np.ndarray
    stored: np.ndarray | None = None
    """The cells that a workbook holds as numbers, NaN elsewhere: no notation applies to them."""
    clocks: np.ndarray | None = None
    """Which of those a workbook shows as dates or times."""

    def take(self, keep: np.ndarray) -> "TextColumn":
        stored = None if self.stored is None else self.stored[keep]
        clocks = None if self.clocks is None else self.clocks[keep]
        return TextColumn(self.name, self.text.filter(keep), self.rows[keep], stored, clocks)

    def at(self, position: int) -> str:
        return self.text[int(position)].as_py() or ""

    @property
    def filled(self) -> np.ndarray:
        return mask_of(self.text.is_valid())


def mask_of(condition: pa.Array) -> np.ndarray:
    return condition.fill_null(False).to_numpy(zero_copy_only=False)


def blanked(text: pa.Array, holes: pa.Array | np.ndarray) -> pa.Array:
    return pc.if_else(holes, pa.scalar(None, text.type), text) if pc.any(holes).as_py() else text


def trimmed(text: pa.Array) -> pa.Array:
    text = pc.utf8_trim_whitespace(text)
    return blanked(text, pc.equal(text, ""))


def find_header(head: Sequence[Row], request: Request) -> Row:
    """The row of column names; row 0, without cells, when the file has none."""
    if request.header_row is False:
        return 0, []
    rows = [(number, cells) for number, cells in head if any(cells)]
    if request.header_row is not None:
        if request.header_row not in dict(rows):
            raise request.error(
                f"the row given by header_row={request.header_row} is empty or past the end of "
                "the file."
            )
        return request.header_row, dict(rows)[request.header_row]
    rows = [row for row in rows if row[0] not in (request.skip_rows or ())]
    if not rows:
        raise request.error("the file is empty. Export it again.")
    position = _header_position([cells for _, cells in rows])
    number, names = rows[position]
    if _looks_like_data(names, [cells for _, cells in rows[position + 1 :]]):
        raise request.error(
            f"row {number} ({listing(names, 4)}) looks like data, not like column names. Use "
            f"header_row=False if the file has no column names, or header_row={number} if these "
            "really are the names."
        )
    if position:
        request.note(
            f"The column names were taken from row {number}, and the text above them "
            f"({next(filter(None, rows[0][1]))[:40]!r}) was left out. To use another row, set "
            "header_row=."
        )
    return number, names


def _header_position(rows: list[list[str]]) -> int:
    filled = [{i for i, cell in enumerate(cells) if cell} for cells in rows]
    used = set().union(*filled)
    # R and pandas leave the first column, of row names, unnamed.
    named = used - {min(used)} or used
    full = next((i for i, row in enumerate(filled) if row >= named), len(rows))
    wide = next((i for i, row in enumerate(filled) if len(row) > len(used) / 2), full)
    if wide < full < len(rows) and not _has_values(rows[full]):
        between, below = rows[wide + 1 : full], rows[full + 1 :]
        if any(map(_has_values, below)) and (len(used) < 4 or not any(map(_has_values, between))):
            return full
    first = min(wide, full)
    if first == len(rows) or (first and _has_values(rows[first]) and len(filled[0]) > 1):
        # Sparse names, as over a table with notes typed beside it.
        return (
            0 if first == len(rows) or _looks_like_data(rows[first], rows[first + 1 :]) else first
        )
    return first


def _has_values(cells: list[str]) -> bool:
    return any(looks_numeric(cell) or is_marker(cell) for cell in cells)


def _looks_like_data(names: list[str], below: list[list[str]]) -> bool:
    numbers = [name for name in names if looks_numeric(name)]
    if not numbers:
        return False
    words = [(i, name) for i, name in enumerate(names) if name and name not in numbers]
    if any(cells[i : i + 1] == [name] for i, name in words for cells in below):
        return True
    if not all(number.isdecimal() for number in numbers):
        return True
    values = [int(number) for number in numbers]
    years = all(1800 <= value <= 2200 for value in values) and len(set(values)) == len(values)
    counting = values[0] < 2 and all(b - a == 1 for a, b in pairwise(values))
    over_words = len(words) > len(numbers) and any(
        looks_numeric(cells[i]) for i, _ in words for cells in below if i < len(cells)
    )
    return not (years or over_words or (counting and (len(values) > 1 or values == [0])))


def table_of(names: list[str], columns: list[TextColumn], request: Request) -> list[TextColumn]:
    """Name the columns, and leave out the rows and columns that are not data."""
    columns = _named(names, columns, request)
    if columns and len(columns[0].rows):
        if request.skip_rows is None:
            keep = _data_rows(columns, request)
        else:
            keep = ~np.isin(columns[0].rows, list(request.skip_rows))
        if keep.any():
            return columns if keep.all() else [column.take(keep) for column in columns]
    raise request.error("there are column names but no rows of data below them.")


def _named(names: list[str], columns: list[TextColumn], request: Request) -> list[TextColumn]:
    result, made_up = [], []
    for position, column in enumerate(columns):
        name = " ".join(names[position].split()) if position < len(names) else ""
        if not name:
            if column.text.null_count == len(column.text):
                continue
            name = f"column_{position + 1}"
            while name in names:
                name += "_"
            made_up.append(name)
        result.append(replace(column, name=unicodedata.normalize("NFC", name)))
    if made_up:
        request.note(f"Columns without a name were called {listing(made_up)}.")
    return result


def _data_rows(columns: list[TextColumn], request: Request) -> np.ndarray:
    filled = [column.filled for column in columns]
    keep = np.logical_or.reduce(filled)
    positions = np.flatnonzero(keep)
    if len(positions) and (below := len(keep) - 1 - int(positions[-1])):
        request.note(
            f"{counted(below, 'empty row')} below the data {'was' if below == 1 else 'were'} left "
            "out. To keep empty rows, use skip_rows=[]."
        )

    def leave_out(position: int, kind: str) -> None:
        keep[position] = False
        cells = [column.at(position) for column in columns if column.at(position)]
        request.doubt(
            f"Row {columns[0].rows[position]} ({listing(cells, 3)}) looks like {kind} and was "
            f"left out. Confirm with skip_rows=[{columns[0].rows[position]}], or keep it with "
            "skip_rows=[]."
        )

    while len(positions) > 1 and (kind := _footer(columns, positions, request)):
        leave_out(positions[-1], kind)
        positions = positions[:-1]
    if len(positions) > 2 and _is_units(columns, positions, request):
        leave_out(positions[0], "units")
        positions = positions[1:]
    if len(positions):
        # Empty rows below the data are the spreadsheet's; those within it may be people.
        start = 0 if len(columns) == 1 else positions[0]
        inside = np.setdiff1d(np.arange(start, positions[-1]), positions, assume_unique=True)
        if len(inside):
            keep[inside] = kept = len(columns) < 3 or not any(f[positions].all() for f in filled)
            request.note(
                f"{counted(len(inside), 'empty row')} within the data (first in row "
                f"{columns[0].rows[inside[0]]}) {'was' if len(inside) == 1 else 'were'} "
                f"{'kept as wholly missing' if kept else 'left out'}. To choose the rows to leave "
                "out yourself, set skip_rows=."
            )
    return keep


def _is_numeric(column: TextColumn, positions: np.ndarray) -> bool:
    cells = column.text.take(positions[:HEAD]).drop_null().to_pylist()
    values = [cell for cell in cells if not is_marker(cell)]
    return bool(values) and sum(map(looks_numeric, values)) > 0.8 * len(values)


def _occurs_once(column: TextColumn, position: int) -> bool:
    return pc.sum(pc.equal(column.text, column.at(position))).as_py() == 1


def _footer(columns: list[TextColumn], positions: np.ndarray, request: Request) -> str | None:
    last, above = positions[-1], positions[:-1]
    first, *others = [column for column in columns if column.at(last)]
    label = first.at(last)
    if not others and _FOOTNOTE.match(label) and not is_marker(label):
        if len(columns) > 1 and not _FOOTNOTE.match(first.at(positions[0])):
            return "a footnote"
    elif others and _TOTAL.fullmatch(label) and _occurs_once(first, last):
        if _is_numeric(first, above) or any(_adds_up(column, above, last) for column in others):
            return "totals"
        row = first.rows[last]
        request.doubt(
            f"Row {row} begins with {label!r} and was read as data. Leave it out with "
            f"skip_rows=[{row}], or confirm with skip_rows=[]."
        )
    return None


def _adds_up(column: TextColumn, above: np.ndarray, last: int) -> bool:
    try:
        values = pc.replace_substring(column.text, ",", ".").cast(pa.float64())
    except pa.ArrowInvalid:
        return False
    total = values[int(last)].as_py()
    return bool(total and np.isclose(pc.sum(values.take(above)).as_py() or 0, total, rtol=1e-4))


def _is_units(columns: list[TextColumn], positions: np.ndarray, request: Request) -> bool:
    first, below = positions[0], positions[1:]
    given = [column for column in columns if column.at(first)]
    codes = request.codes([column.name for column in columns])
    return len(given) > 1 and all(
        not _has_values([column.at(first)])
        and column.at(first) not in codes[column.name]
        and _is_numeric(column, below)
        and _occurs_once(column, first)
        for column in given
    )
