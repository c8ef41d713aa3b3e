"""Parquet files, with labels and level order in their metadata."""

import json
from collections.abc import Iterable
from itertools import chain, islice
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ...tables.frames import apply_missing_codes, from_arrow
from .request import Request

_KEY = b"bayesimpute"


def read_parquet(request: Request) -> pd.DataFrame:
    with request.path.open("rb") as file:
        source = pq.ParquetFile(file)
        meta = source.metadata
        stored = sum(meta.row_group(i).total_byte_size for i in range(meta.num_row_groups))
        request.check_unpacked(max(stored, 8 * meta.num_rows * meta.num_columns))
        _check_text_size(file, source, request)
        table = source.read()
    frame = from_arrow(table)
    extras = json.loads((table.schema.metadata or {}).get(_KEY, "{}"))
    for name, (levels, ordered) in extras.pop("levels", {}).items():
        # Another program may have changed the values and kept the metadata.
        if name in frame and frame[name].dropna().isin(levels).all():
            frame[name] = pd.Categorical(frame[name].astype(object), levels, ordered=ordered)
    frame.attrs = extras
    request.codes(list(frame.columns))
    frame, notes = apply_missing_codes(frame, request.missing_codes)
    request.notes.extend(notes)
    return frame


def _check_text_size(file: Any, source: Any, request: Request) -> None:
    """A long text is stored once however often it occurs, so measure it before it is copied."""
    meta, size = source.metadata, 0
    categories = {field.name for field in source.schema_arrow if pa.types.is_dictionary(field.type)}
    for group in range(meta.num_row_groups):
        for chunk in map(meta.row_group(group).column, range(meta.num_columns)):
            path = chunk.path_in_schema
            if chunk.physical_type != "BYTE_ARRAY" or path in categories:
                continue
            packed = [path] if chunk.has_dictionary_page else None
            reader = pq.ParquetFile(file, metadata=meta, read_dictionary=packed)
            for batch in reader.iter_batches(2**20 if packed else 2**10, [group], [path]):
                size += sum(map(_text_size, batch.columns))
                request.check_unpacked(size)


def _text_size(array: pa.Array) -> int:
    if pa.types.is_dictionary(array.type):
        return pc.sum(pc.binary_length(array.dictionary).take(array.indices)).as_py() or 0
    if pa.types.is_struct(array.type):
        return sum(map(_text_size, array.flatten()))
    return _text_size(array.values) if pa.types.is_nested(array.type) else array.nbytes


def write_parquet(
    path: Path, blocks: Iterable[pd.DataFrame], labels: dict[str, Any], notes: list[str]
) -> None:
    remaining = iter(blocks)
    # The incomplete data and a completed set may need different types; the file takes the wider.
    first = list(islice(remaining, 2))
    tables = [_table(block, notes) for block in first]
    schema = pa.unify_schemas([t.schema for t in tables], promote_options="permissive")
    extras = json.dumps(labels | {"levels": _levels(first[-1])}, default=str)
    described = tables[0] if tables[0].schema.equals(schema) else tables[-1]
    schema = schema.with_metadata(described.schema.metadata | {_KEY: extras})
    with path.open("wb") as file, pq.ParquetWriter(file, schema) as writer:
        for table in chain(tables, (_table(block, notes) for block in remaining)):
            writer.write_table(table.cast(schema))


def _table(block: pd.DataFrame, notes: list[str]) -> pa.Table:
    block = block.copy(deep=False)
    block.attrs = {}
    for name, kind in block.dtypes.items():
        if pd.api.types.is_object_dtype(kind) or isinstance(kind, pd.CategoricalDtype):
            categorical = isinstance(kind, pd.CategoricalDtype)
            values = kind.categories if categorical else block[name]
            if pd.api.types.infer_dtype(values) in {"mixed", "mixed-integer", "interval"}:
                notes.append(
                    f"Column {name!r} is stored as text, because no other Parquet type fits all "
                    "its values."
                )
                block[name] = block[name].map(str, na_action="ignore")
    return pa.Table.from_pandas(block, preserve_index=False)


def _levels(block: pd.DataFrame) -> dict[str, Any]:
    """Parquet forgets unused levels, and that numbers were levels at all."""
    return {
        name: (kind.categories.tolist(), bool(kind.ordered))
        for name, kind in block.dtypes.items()
        if isinstance(kind, pd.CategoricalDtype)
    }
