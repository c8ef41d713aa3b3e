"""Comma-, semicolon- and tab-separated text, cut into cells."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ..._errors import counted
from .decoding import utf8_content
from .grid import HEAD, Row, TextColumn, find_header, table_of, trimmed
from .numerals import looks_numeric
from .request import Request
from .text_columns import typed_frame

# On a tie the comma loses, because it is also a decimal mark and part of prose.
_SEPARATORS = ("\t", ";", "|", ",")
_ONE_COLUMN = "\x1f"
_SAMPLE = 1 << 21


class _UnclosedQuote(Exception):
    pass


def read_delimited(request: Request) -> pd.DataFrame:
    content = utf8_content(request)
    declared = re.match(rb'"?sep=([^\r\n])"?[,;\t]*(?=[\r\n])', content)
    # What Excel or a chat window put around the table.
    content = content[declared.end() :] if declared else content
    if content.startswith(b"```"):
        content = re.sub(rb"(?m)^```\w*", b"", content)
    sample = content[:_SAMPLE].decode(errors="ignore")
    separator = request.separator or (declared[1].decode() if declared else _separator(sample))
    if not request.separator and separator not in {",", _ONE_COLUMN}:
        request.note(f"Cells were taken to be separated by {separator!r}.")
    head = list(islice(_records(sample, separator), HEAD + (request.header_row or 0)))
    rows = [row for row, _ in head]
    number, names = find_header(rows, request)
    start = len(sample[: head[number - 1][1]].encode()) if number else 0
    width = len(names) or max((len(cells) for _, cells in rows), default=1)
    body = memoryview(content)[start:]
    columns = _regular_columns(body, separator, width, number)
    if columns is None:
        names, columns = _irregular_columns(body, separator, names, width, number, request)
    return typed_frame(table_of(names, columns, request), request, points=separator != ";")


def _records(text: str, separator: str, strict: bool = False) -> Iterator[tuple[Row, int]]:
    """Each row and where it ends. Unlike the csv module, allows spaces around quoted cells."""
    mark = re.escape(separator)
    gap, pad = (r"[ \t]+(?![ \t]*(?:[\r\n]|\Z))", "") if separator == " " else (mark, " *")
    cell = re.compile(
        rf' *(?:"((?:[^"]++|"")*+)"{pad}|([^{mark}\r\n]*+))(?:({gap})| *(?:\r\n|[\r\n]|\Z))'
    )
    line = re.compile(r'([^"\r\n]*+)(?:\r\n|[\r\n]|\Z)')
    position = number = 0
    while position < len(text):
        number += 1
        if match := line.match(text, position):
            cells = (match[1].split() or [""]) if separator == " " else match[1].split(separator)
            position = match.end()
        else:
            cells = []
            while match := cell.match(text, position):
                quoted, bare, more = match.groups()
                if strict and bare and bare.startswith('"') and bare.count('"') % 2:
                    raise _UnclosedQuote(number)
                cells.append(bare if quoted is None else quoted.replace('""', '"'))
                position = match.end()
                if not more:
                    break
        yield (number, [cell.strip() for cell in cells]), position


def _separator(sample: str) -> str:
    def cut(separator: str) -> list[list[str]]:
        records = islice(_records(sample, separator), HEAD)
        return [cells for (_, cells), _ in records if cells != [""]]

    def agreement(separator: str) -> int:
        widths = Counter(map(len, cut(separator)))
        single = widths.pop(1, 0)
        return max(widths.values()) if widths and widths.total() >= single else 0

    best = max(_SEPARATORS, key=agreement)
    lines = [cells[0] for cells in cut(_ONE_COLUMN)]
    if not lines:
        return ","
    if "," not in lines[0] and all(re.fullmatch(r"NA|-?[\d.]+(,\d+)?", x) for x in lines[1:]):
        return best if best != "," and agreement(best) else _ONE_COLUMN
    if agreement(best):
        return best
    # A short table under a long preamble: its last lines decide.
    for separator in _SEPARATORS:
        last = cut(separator)[-3:]
        if len(last) == 3 and len(last[0]) == len(last[1]) == len(last[2]) > 1:
            return separator
    words = cut(" ")
    if agreement(" ") >= len(words) - 1 > 0 and len(words[0]) > 1:
        return " " if any(map(looks_numeric, words[-1])) else _ONE_COLUMN
    return _ONE_COLUMN


def _regular_columns(
    body: memoryview, separator: str, width: int, above: int
) -> list[TextColumn] | None:
    """Arrow's quick parser, for a body on which it cannot go wrong; None for any other."""
    while len(body) > 1 and body[-1] in b"\r\n":
        body = body[:-1]
    if separator == " " or not separator.isascii() or not _is_regular(body, separator):
        return None
    names = [str(position) for position in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(body)),
            pyarrow.csv.ReadOptions(column_names=names, block_size=1 << 23),
            pyarrow.csv.ParseOptions(delimiter=separator, newlines_in_values=True),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    rows = np.arange(len(table)) + above + 1
    return [TextColumn("", trimmed(column.combine_chunks()), rows) for column in table.columns]


def _is_regular(body: memoryview, separator: str) -> bool:
    """No blank line, and every quote in its place: Arrow lets an open one swallow rows."""
    mark = f"\\x{ord(separator):02x}"
    cell = rf'(?:"(?:[^"]|"")*"|[^"{mark}\r\n]+)'
    line = rf"(?:{cell}|{cell}?(?:{mark}{cell}?)+)"
    offsets = pa.py_buffer(np.array([0, len(body)], dtype=np.int64))
    whole = pa.Array.from_buffers(pa.large_binary(), 1, [None, offsets, pa.py_buffer(body)])
    return pc.match_substring_regex(whole, rf"\A{line}(?:(?:\r\n?|\n){line})*\z")[0].as_py()


def _irregular_columns(
    body: memoryview, separator: str, names: list[str], width: int, above: int, request: Request
) -> tuple[list[str], list[TextColumn]]:
    records = _records(str(body, "utf-8"), separator, strict=True)
    try:
        rows = [(number + above, cells) for (number, cells), _ in records]
    except _UnclosedQuote as error:
        raise request.error(
            f'a quotation mark (") opens a cell in row {error.args[0] + above} and does not close '
            "it. Close or remove it; if the file is cut short, export it again."
        ) from None
    skipped = set(request.skip_rows or ())
    # In a single column, a blank line is the only way to write a missing value.
    rows = [row for row in rows if row[0] not in skipped and (width == 1 or row[1] != [""])]
    if names and rows and _has_row_names(rows, width):
        names, width = ["", *names], width + 1
    needed = max((i + 1 for i, name in enumerate(names) if name), default=width)
    for number, cells in rows:
        if any(cells[width:]) or (len(cells) < needed and any(cells)):
            raise request.error(
                f"row {number} ({separator.join(cells)[:40]!r}) has {counted(len(cells), 'cell')}"
                f" where {width} were expected. Put quotes around text that holds {separator!r}, "
                f"leave the row out with skip_rows=[{number}], or set separator= or header_row=."
            )
        cells.extend([""] * (width - len(cells)))
    numbers = np.array([number for number, _ in rows], dtype=int)
    texts = (pa.array([cells[i] for _, cells in rows], pa.large_string()) for i in range(width))
    return names, [TextColumn("", trimmed(text), numbers) for text in texts]


def _has_row_names(rows: list[Row], width: int) -> bool:
    """R's write.table numbers the rows, and gives that column no cell in the header."""
    return any(cells[-1] for _, cells in rows) and all(
        len(cells) == width + 1 and cells[0] == str(count)
        for count, (_, cells) in enumerate(rows, 1)
    )
