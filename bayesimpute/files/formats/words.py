"""Columns of words: one spelling for each level, and text that a spreadsheet would run."""

import re
import unicodedata
from collections import defaultdict

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..._errors import listing
from .grid import TextColumn
from .request import Request

_MAX_LEVELS = 100
_SHORT_WORDS = {"no", "ja", "si", "sí", "ok", "y", "n", "m", "f"}
_FORMULA = r"^[\s']*[=@+-]"
# Signs alone, or a number and then words: no spreadsheet can take these for a call.
_LABEL = (
    r"^\s*([=@+-]+|[+-] ?\d[\d.,]*%?(e[+-]?\d+|[ .]*[:=-][^(|!]*| +\(?[^\s=@+*/&^<>(|!-][^|!]*)?)$"
)


def is_formula(text: pa.Array) -> pa.Array:
    """Which cells a spreadsheet would run if it met them in a CSV file."""
    signed = pc.match_substring_regex(text, _FORMULA)
    if not pc.any(signed).as_py():
        return signed
    return pc.and_not(signed, pc.match_substring_regex(text, _LABEL))


def unguarded(cell: str) -> str:
    """Take off the apostrophe that keeps a spreadsheet from running the cell."""
    guarded = cell.startswith("'") and is_formula(pa.array([cell[1:]]))[0].as_py()
    return cell[1:] if guarded else cell


def as_words(column: TextColumn, request: Request) -> pd.Series:
    if len(column.text[:1000].unique()) > 900:
        # Identifiers or free text: finding their levels would only cost time.
        return _tidied(column.name, column.text, request).to_pandas()
    encoded = column.text.dictionary_encode()
    levels = _tidied(column.name, encoded.dictionary, request)
    kind = request.types.get(column.name)
    if kind != "text" and 0 < len(levels) <= _MAX_LEVELS:
        words = levels.to_pylist()
        declared = request.levels.get(column.name)
        if not kind and not declared and {word.lower() for word in words} <= {"true", "false"}:
            truth = pc.equal(pc.utf8_lower(levels), "true").take(encoded.indices).to_pandas()
            return truth.astype("boolean" if column.text.null_count else bool)
        counts = np.bincount(encoded.indices.drop_null().to_numpy())
        levels = pa.array(_respelt(column.name, words, counts, request), levels.type)
    return levels.take(encoded.indices).to_pandas()


def _tidied(name: str, levels: pa.Array, request: Request) -> pa.Array:
    """Remove the differences that cannot be seen."""
    if not pc.all(pc.string_is_ascii(levels)).as_py():
        composed = [word and unicodedata.normalize("NFC", word) for word in levels.to_pylist()]
        levels = pc.replace_substring(pa.array(composed, levels.type), "\u00a0", " ")
    quoted = pc.starts_with(levels, "'")
    if pc.any(quoted).as_py() and request.path.suffix.lower() not in {".xlsx", ".xlsm"}:
        rest = pc.utf8_slice_codeunits(levels, 1)
        guarded = pc.and_(quoted, is_formula(rest))
        if pc.any(guarded).as_py():
            request.note(
                f"Column {name!r}: The apostrophe before text that looks like a formula was "
                "removed."
            )
            return pc.if_else(guarded, rest, levels)
    return levels


def _spelling_key(word: str) -> str:
    plain = unicodedata.normalize("NFKC", word) if re.search("[\uff01-\uff5e]", word) else word
    return " ".join(plain.casefold().replace("\u2019", "'").split()).removesuffix(".")


def _respelt(name: str, words: list[str], counts: np.ndarray, request: Request) -> list[str]:
    """Give 'Yes' and 'yes' the declared spelling, or else the commoner one."""
    declared = [str(level) for level in request.levels.get(name, ())]
    groups = defaultdict(list)
    for word, _ in sorted(zip(words, counts, strict=True), key=lambda p: (-p[1], len(p[0]))):
        groups[_spelling_key(word)].append(word)
    spelling = {}
    for key, group in groups.items():
        wanted = [level for level in declared if _spelling_key(level) == key]
        variants = list(dict.fromkeys(wanted + group))
        if len(variants) == 1 or len(wanted) > 1:
            continue
        # Case has meaning in genotypes (Aa, AA) and in codes.
        if wanted or key in _SHORT_WORDS or (len(set(key)) > 2 and not _is_code(key, variants)):
            spelling.update(dict.fromkeys(group, variants[0]))
            request.note(
                f"Column {name!r}: {listing(variants[1:])} "
                f"{'was' if len(variants) == 2 else 'were'} read as {variants[0]!r}. To keep them "
                f"apart, use types={{{name!r}: 'text'}}."
            )
        elif name not in request.types:
            request.doubt(
                f"Column {name!r} has the similar values {listing(variants)}, which were kept "
                f"apart. Confirm with types={{{name!r}: 'text'}}, or merge them by listing one "
                "spelling in levels=."
            )
    return [spelling.get(word, word) for word in words]


def _is_code(key: str, variants: list[str]) -> bool:
    return any(re.search(r"[a-z][A-Z]", word) for word in variants) or bool(
        re.fullmatch(r"\w*\d\w*", key)
    )
