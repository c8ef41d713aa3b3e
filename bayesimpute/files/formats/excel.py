"""Excel workbooks."""

import datetime
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

from ..._errors import BayesImputeError, listing, suggestion
from .grid import HEAD, TextColumn, find_header, table_of, trimmed
from .request import Request
from .text_columns import typed_frame

_MAX_TEXT = 32_767
_UNCALCULATED = re.compile(
    rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>'
)


def read_excel(request: Request) -> pd.DataFrame:
    with request.path.open("rb") as file, zipfile.ZipFile(file) as archive:
        request.check_unpacked(sum(member.file_size for member in archive.infolist()))
        with warnings.catch_warnings():
            # About styles and extensions, which have no bearing on the values.
            warnings.filterwarnings("ignore", module="openpyxl")
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheet = _chosen_sheet(book.worksheets, request)
            rows = list(_values(sheet))
        if formula := _UNCALCULATED.search(archive.read(sheet._worksheet_path)):
            raise request.error(
                f"cell {formula[1].decode()} has a formula that was never calculated. Open the "
                "workbook in a spreadsheet program and save it."
            )
    head = rows[: HEAD + (request.header_row or 0)]
    number, names = find_header(
        [(i, [_text(value).strip() for value in row]) for i, row in enumerate(head, 1)], request
    )
    width = max(map(len, rows), default=0)
    numbers = np.arange(number, len(rows)) + 1
    columns = [
        _cells([row[i] if i < len(row) else None for row in rows[number:]], numbers)
        for i in range(width)
    ]
    return typed_frame(table_of(names, columns, request), request, points=False)


def _values(sheet: Any) -> Iterator[list[Any]]:
    # Many programs record the sheet's size wrongly.
    sheet.reset_dimensions()
    for cells in sheet.iter_rows():
        row = [_value(cell) for cell in cells]
        while row and row[-1] is None:
            row.pop()
        yield row


def _value(cell: Any) -> Any:
    value = cell.value
    if type(value) is int and value >= 0 and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    return value


def _text(value: Any) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return "" if value is None else str(value)


def _cells(values: list[Any], rows: np.ndarray) -> TextColumn:
    text = pa.array([_text(value) for value in values], pa.large_string())
    stored = np.array([v if type(v) in {int, float} else np.nan for v in values], dtype=float)
    return TextColumn("", trimmed(text), rows, stored)


def _chosen_sheet(sheets: list[Any], request: Request) -> Any:
    titles = [sheet.title for sheet in sheets]
    if request.sheet in titles:
        return sheets[titles.index(request.sheet)]
    if request.sheet is not None:
        if request.sheet in range(1, len(sheets) + 1):
            return sheets[int(request.sheet) - 1]
        raise request.error(
            f"there is no sheet {request.sheet!r} (numbers count from 1). "
            f"{suggestion(request.sheet, titles)}"
        )
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    if len(visible) == 1:
        return visible[0]
    shapes = {sheet: _shape(sheet) for sheet in visible}
    filled = [sheet for sheet in visible if shapes[sheet][1]] or visible[:1]
    tables = [sheet for sheet in filled if shapes[sheet][0] > 1] or filled
    first = tables[0]
    if any(shapes[other][1] > shapes[first][1] / 2 for other in tables[1:]):
        raise request.error(
            f"the sheets {listing(sheet.title for sheet in tables)} could each be the data. "
            f"Choose one, as in sheet={first.title!r}."
        )
    if len(filled) > 1:
        request.note(f"Of the sheets {listing(titles)}, {first.title!r} was read; see sheet=.")
    return first


def _shape(sheet: Any) -> tuple[int, int]:
    """The fullest row's count of cells, and the count of all, near the top of the sheet."""
    counts = [sum(v is not None for v in row) for row in islice(_values(sheet), HEAD)]
    return max(counts, default=0), sum(counts)


def write_excel(path: Path, blocks: Iterable[pd.DataFrame], notes: list[str]) -> None:
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("Data")
    try:
        for position, block in enumerate(blocks):
            if position == 0:
                sheet.append([_text_cell(sheet, name, name, notes) for name in block.columns])
            columns = [_written(sheet, block[name], notes) for name in block.columns]
            for row in zip(*columns, strict=True):
                sheet.append(row)
    finally:
        # Ends the row writer, which otherwise complains when it is collected.
        sheet.close()
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        openpyxl.writer.excel.ExcelWriter(book, archive).write_data()


def _written(sheet: Any, column: pd.Series, notes: list[str]) -> Iterator[Any]:
    name = column.name
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        notes.append(f"Column {name!r} is in UTC, because Excel has no time zones.")
        column = column.dt.tz_convert(None)
    if column.dtype.kind in "iu" and (column.astype(float).abs() >= 1e15).any():
        notes.append(f"Column {name!r} is stored as text, because Excel keeps only 15 digits.")
        column = column.astype("string")
    for value, absent in zip(column.astype(object), column.isna(), strict=True):
        if absent:
            yield None
        elif isinstance(value, int | float | datetime.date) and value not in (np.inf, -np.inf):
            yield value
        else:
            yield _text_cell(sheet, str(value), name, notes)


def _text_cell(sheet: Any, text: str, name: object, notes: list[str]) -> Any:
    if len(text) > _MAX_TEXT:
        raise BayesImputeError(
            f"Column {name!r} has a text of {len(text):,} characters, and an Excel cell holds "
            f"{_MAX_TEXT:,}. Write a .csv or .parquet file."
        )
    text, removed = ILLEGAL_CHARACTERS_RE.subn("", text)
    if removed:
        notes.append(f"Column {name!r} lost control characters, which Excel cannot hold.")
    cell = WriteOnlyCell(sheet, text)
    cell.data_type = "s"  # or "=1+1" would be stored as a formula
    return cell
