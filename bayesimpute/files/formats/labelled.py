"""SPSS, Stata and SAS files, with their labels and declared missing values."""

import re
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyreadstat

from ..._errors import listing
from ...tables.frames import are_codes, code_key
from .clocks import clock_of
from .request import Request
from .text_columns import whole_if_possible
from .transport import check_whole

_NONRESPONSE = re.compile(
    r"refus|declin|(n.t|not) know|no (answer|response)|not (appl|answer|ask|stated|ascert)"
    r"|inappl|missing|^(dk|na|n/a)$",
    re.I,
)
_READERS = {
    "sav": pyreadstat.read_sav,
    "por": pyreadstat.read_por,
    "dta": pyreadstat.read_dta,
    "sas7bdat": pyreadstat.read_sas7bdat,
    "xpt": pyreadstat.read_xport,
}


def read_labelled(request: Request, format: str) -> pd.DataFrame:
    frame, meta = _raw(request, format)
    codes = request.codes(list(frame.columns))
    labels_by_column = _value_labels(meta, request)
    columns, value_codes, undeclared = {}, {}, {}
    for name in frame.columns:
        ranges = meta.missing_ranges.get(name, [])
        single = meta.readstat_variable_types.get(name) == "float"
        column, labels = _without_missing(
            frame[name], labels_by_column.get(name, {}), ranges, codes[name], single, request
        )
        clock = clock_of(format, meta.original_variable_types.get(name), column)
        if clock and request.types.get(name) != "number":
            with request.reading(name):
                columns[name] = pd.Series(clock.convert(column.to_numpy(), name, request))
            continue
        labels = _distinct(labels)
        columns[name] = _typed(column, labels, meta.variable_measure.get(name), request)
        if labels:
            value_codes[name] = {label: code for code, label in labels.items()}
            suspects = _nonresponse(column.dropna().unique().tolist(), labels)
            if suspects and name not in request.types and name not in request.levels:
                undeclared[name] = suspects
    if undeclared:
        _warn_of_nonresponse(undeclared, request)
    result = pd.DataFrame(columns, copy=False)
    titles = {name: label for name, label in meta.column_names_to_labels.items() if label}
    result.attrs = {"variable_labels": titles, "value_codes": value_codes}
    unordered = [
        name
        for name, kind in result.dtypes.items()
        if isinstance(kind, pd.CategoricalDtype) and len(kind.categories) > 2 and not kind.ordered
        if name not in request.types and name not in request.levels
    ]
    if unordered:
        request.note(
            f"The labelled columns {listing(unordered)} were read as unordered categories. If one "
            f"is an ordered scale, declare it, as in types={{{unordered[0]!r}: 'ordered'}}."
        )
    return result


def _raw(request: Request, format: str) -> tuple[pd.DataFrame, Any]:
    options: dict[str, Any] = {"encoding": request.encoding} if request.encoding else {}
    if format == "sav":
        options["user_missing"] = True
    read = partial(_READERS[format], str(request.path), disable_datetime_conversion=True, **options)
    _, meta = read(metadataonly=True)
    if format == "xpt":
        check_whole(meta, request)
    _check_size(read, meta, request)
    return read()


def _check_size(read: Callable[..., Any], meta: Any, request: Request) -> None:
    """Where the declared widths allow too much, measure the rows, a safe number at a time."""
    rows, columns = meta.number_rows or 0, max(meta.number_columns, 1)
    request.check_unpacked(8 * max(rows, 0) * columns)
    widest = 8 * columns + sum(
        meta.variable_storage_width[name] or 0
        for name, kind in meta.readstat_variable_types.items()
        if kind == "string"
    )
    # Some files do not count their rows, but a cell takes at least a byte.
    rows = rows if rows > 0 else request.path.stat().st_size // columns
    if rows * widest <= request.max_unpacked_gb * 1e9:
        return
    step, size = max(1, int(request.max_unpacked_gb * 1e9 / widest)), 0
    for start in range(0, rows, step):
        part, _ = read(row_offset=start, row_limit=step)
        size += 8 * part.size
        for _, column in part.items():
            if pd.api.types.infer_dtype(column) == "string":
                size += column.str.len().sum()
        request.check_unpacked(size)
        if len(part) < step:
            return


def _value_labels(meta: Any, request: Request) -> dict[str, dict[Any, str]]:
    if request.catalog is None:
        return meta.variable_value_labels
    _, catalog = pyreadstat.read_sas7bcat(str(request.catalog), encoding=request.encoding)
    formats = catalog.value_labels
    return {name: formats[key] for name, key in meta.variable_to_label.items() if key in formats}


def _without_missing(
    column: pd.Series,
    labels: dict[Any, str],
    ranges: list[Any],
    codes: list[Any],
    single: bool,
    request: Request,
) -> tuple[pd.Series, dict[Any, str]]:
    content = pd.api.types.infer_dtype(column)
    if content == "string":
        column = column.mask(column.str.strip() == "")
    elif content in {"integer", "floating", "mixed-integer-float", "empty"} or column.isna().all():
        column = column.where(column.notna(), np.nan).astype(float)
        # Labels of .a to .z, whose cells are missing already.
        labels = {code: text for code, text in labels.items() if not isinstance(code, str)}
        labels = {
            int(c) if c == int(c) else c: text for c, text in labels.items() if np.isfinite(c)
        }
    keys = set(map(code_key, codes))
    if not ranges and not keys:
        return column, labels
    if column.dtype.kind == "f":
        keys.update(column[are_codes(column.to_numpy(), codes, single=single)].unique().tolist())

    def is_missing(value: Any) -> bool:
        declared = any(span["lo"] <= value <= span["hi"] for span in ranges)
        return declared or code_key(value) in keys or labels.get(value, object()) in keys

    found = sorted(filter(is_missing, column.dropna().unique().tolist()))
    holes = column.isin(found)
    shown = [labels.get(v, _plain(v)) for v in found]
    request.note_missing(column.name, holes.sum(), shown)
    return column.mask(holes), {code: text for code, text in labels.items() if not is_missing(code)}


def _plain(code: Any) -> Any:
    if not isinstance(code, float):
        return code
    return int(code) if code.is_integer() else float(f"{code:.7g}")


def _nonresponse(values: list[Any], labels: dict[Any, str]) -> list[str]:
    return [labels[value] for value in values if _NONRESPONSE.search(labels.get(value, ""))]


def _warn_of_nonresponse(undeclared: dict[str, list[str]], request: Request) -> None:
    words = list(dict.fromkeys(word for found in undeclared.values() for word in found))
    request.doubt(
        f"The file does not declare {listing(words)} missing in {listing(undeclared)}, so they "
        f"count as answers. To impute them, use missing_codes={words[:8]!r}. To keep them, "
        "declare those columns in types=."
    )


def _distinct(labels: dict[Any, str]) -> dict[Any, str]:
    """In code order; two codes that share a label stay two levels."""
    texts = {code: labels[code].strip() or str(code) for code in sorted(labels)}
    uses = Counter(texts.values())
    return {code: text if uses[text] == 1 else f"{text} ({code})" for code, text in texts.items()}


def _typed(
    column: pd.Series, labels: dict[Any, str], measure: str | None, request: Request
) -> pd.Series:
    name, numeric = column.name, column.dtype.kind == "f"
    plain = pd.Series(whole_if_possible(column.to_numpy())) if numeric else column
    kind = request.types.get(name)
    if not labels or kind == "number":
        return plain
    seen = column.dropna().unique().tolist()
    labelled = [value for value in seen if value in labels]
    suspects = _nonresponse(seen, labels)
    # A count with labels on its ends or on its special codes is still a count.
    answers, named = len(seen) - len(suspects), len(labelled) - len(suspects)
    categorical = len(labelled) == len(seen) or (named > answers / 2 and measure != "scale")
    if numeric and not (categorical or kind or name in request.levels):
        request.note(
            f"Column {name!r} has labels for only some values, so it was kept as numbers. To read "
            f"it as categories, use types={{{name!r}: 'category'}}."
        )
        return plain
    if labels == {0: "False", 1: "True"} and len(labelled) == len(seen) and not kind:
        return column.astype("boolean" if column.hasnans else bool)
    codes = sorted({*labels, *seen})
    levels = list(
        _distinct({c: labels.get(c, f"{c:.15g}" if numeric else c) for c in codes}).values()
    )
    if numeric and all(code_key(level) == code for level, code in zip(levels, codes, strict=True)):
        levels = codes
    positions = pd.Index(codes).get_indexer(column)
    return pd.Series(pd.Categorical.from_codes(positions, levels, ordered=measure == "ordinal"))
