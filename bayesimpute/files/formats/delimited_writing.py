"""CSV and TSV text: UTF-8, quoted only where needed, every digit kept."""

import gzip
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..._errors import listing
from .dates import clock_text
from .numerals import MARKERS
from .words import is_formula

_CHUNK = 100_000
_TEXT = pa.large_string()


@dataclass(frozen=True)
class TextWriter:
    """Arrow's own CSV writer is not used, because it quotes every text cell."""

    separator: str
    hole: str
    protect_formulas: bool
    notes: list[str]

    def write(self, path: Path, blocks: Iterable[pd.DataFrame], compress: bool) -> None:
        with ExitStack() as stack:
            file = stack.enter_context(path.open("wb"))
            packer = stack.enter_context(gzip.GzipFile("", "wb", 4, file, 0)) if compress else None
            write = (packer or file).write
            for position, block in enumerate(blocks):
                if position == 0:
                    names = self._words(pa.array(list(block.columns), _TEXT), "The header")
                    write(f"{self.separator.join(names.to_pylist())}\n".encode())
                for start in range(0, len(block), _CHUNK):
                    write(self._lines(block.iloc[start : start + _CHUNK]))

    def _lines(self, block: pd.DataFrame) -> memoryview:
        # A row with nothing in it would be taken for a blank line.
        hole = self.hole or ("NA" if block.isna().all(axis=1).any() else "")
        cells = [self._column(column).fill_null(hole) for _, column in block.items()]
        cells[-1] = _joined(cells[-1], "\n")
        lines = pc.binary_join_element_wise(*cells, pa.scalar(self.separator, _TEXT))
        return memoryview(lines.buffers()[2])[: pc.sum(pc.binary_length(lines)).as_py()]

    def _column(self, column: pd.Series) -> pa.Array:
        if isinstance(column.dtype, pd.CategoricalDtype):
            codes = column.cat.codes.to_numpy()
            levels = self._column(pd.Series(column.cat.categories, name=column.name))
            return levels.take(pa.array(codes, mask=codes < 0))
        if pd.api.types.is_object_dtype(column):
            column = column.convert_dtypes()
        if column.dtype.kind == "b":
            return pc.if_else(_array(column), "TRUE", "FALSE").cast(_TEXT)
        if column.dtype.kind in "iuf":
            return _numbers(_array(column))
        if pd.api.types.infer_dtype(column).startswith("timedelta"):
            return _array(clock_text(pd.to_timedelta(column))).cast(_TEXT)
        text = _array(column.astype("string")).cast(_TEXT)
        if column.dtype.kind == "M":
            return text
        lookalikes = text.filter(pc.is_in(text, pa.array(MARKERS, _TEXT))).unique().to_pylist()
        if lookalikes:
            self.notes.append(
                f"Column {column.name!r} has the text {listing(lookalikes)}, which most programs "
                "will read as missing. Parquet, Stata and SPSS files keep such text distinct from "
                "missing values."
            )
        return self._words(text, f"Column {column.name!r}")

    def _words(self, text: pa.Array, where: str) -> pa.Array:
        if self.protect_formulas and pc.any(risky := is_formula(text)).as_py():
            self.notes.append(
                f"{where} has text that a spreadsheet would run as a formula, so an apostrophe "
                "was put before it. To turn this off, use protect_formulas=False."
            )
            text = pc.if_else(risky, _joined("'", text), text)
        # Any of the separators, since a spreadsheet may split on another than ours.
        special = pc.match_substring_regex(text, r'[",;|\t\r\n]|^\s|\s$')
        if not pc.any(special).as_py():
            return text
        return pc.if_else(special, _joined('"', pc.replace_substring(text, '"', '""'), '"'), text)


def _array(column: pd.Series) -> pa.Array:
    array = pa.array(column, from_pandas=True)
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array


def _joined(*parts: pa.Array | str) -> pa.Array:
    typed = [pa.scalar(part, _TEXT) if isinstance(part, str) else part for part in (*parts, "")]
    return pc.binary_join_element_wise(*typed)


def _numbers(array: pa.Array) -> pa.Array:
    if pa.types.is_floating(array.type):
        values = array.drop_null().to_numpy()
        # Arrow would write a long identifier as 1.2e+10.
        if (np.abs(values) < 2**53).all() and (values == np.trunc(values)).all():
            array = array.cast(pa.int64(), safe=False)
    return array.cast(_TEXT)
