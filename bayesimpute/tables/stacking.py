"""Completed sets stacked in one table, as mice, Stata and SPSS arrange them."""

from collections.abc import Collection, Hashable, Iterator, Sequence

import numpy as np
import pandas as pd

from .._errors import BayesImputeError, check_choice, listing, warn

LAYOUTS = {"mice": (".imp", ".id"), "stata": ("_mj", "_mi"), "spss": ("Imputation_",)}
"""The column that numbers the sets, and the one that numbers the rows."""

IMPROPER = "improper_imputation"
"""A column that marks sets on which Rubin's rules must not be used."""

_RECOGNISED = {
    ".imp": ".id",
    "_mj": "_mi",
    "_mi_m": "_mi_id",
    "Imputation_": None,
    "_Imputation_": None,
}
AMBIGUOUS = ("imp", "Imputation", "imputation", "imp_num")
"""Amelia's, jomo's and others' names for that column, which an ordinary table could have too."""


def long_table(
    original: pd.DataFrame,
    sets: Sequence[pd.DataFrame],
    *,
    layout: str = "mice",
    include_original: bool = True,
    flags: bool = False,
    missing: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Stack the sets under the original, which is set 0.

    `flags` adds a 0/1 column for each column with an imputed cell: those marked in `missing`,
    or else the missing values that the first set fills.
    """
    notes: list[str] = []
    marks = flag_columns(original, sets, missing) if flags else {}
    blocks = long_blocks(original, sets, layout, include_original, marks, notes)
    table = pd.concat(blocks, ignore_index=True)
    for note in dict.fromkeys(notes):
        warn(note)
    table.attrs = {key: value for key, value in original.attrs.items() if key != "notes"}
    return table


def long_blocks(
    original: pd.DataFrame,
    sets: Sequence[pd.DataFrame],
    layout: str,
    include_original: bool,
    flags: dict[str, np.ndarray],
    notes: list[str],
) -> Iterator[pd.DataFrame]:
    """The long table a set at a time, so that a writer never holds it all."""
    check_choice("layout", layout, LAYOUTS)
    set_column, *row_column = LAYOUTS[layout]
    for number in range(0 if include_original else 1, len(sets) + 1):
        block = flat(sets[number - 1] if number else original, flags)
        for name in LAYOUTS[layout]:
            if name in block.columns:
                new = free_name(name, block.columns)
                notes.append(
                    f"Column {name!r} was renamed {new!r}, because the layout needs that name for "
                    "a column of its own."
                )
                block = block.rename(columns={name: new})
        numbers = {set_column: np.full(len(block), number)}
        numbers |= {name: np.arange(1, len(block) + 1) for name in row_column}
        yield pd.concat([pd.DataFrame(numbers), block], axis=1)


def flat(frame: pd.DataFrame, flags: dict[str, np.ndarray]) -> pd.DataFrame:
    """The frame with its flags, and with its index as columns unless that only counts rows."""
    index = frame.index
    parts = [frame.reset_index(drop=True)]
    if index.nlevels > 1 or index.name is not None or index.dtype.kind not in "iu":
        keys: dict[Hashable, pd.Index] = {}
        for level, name in enumerate(index.names):
            values = index.get_level_values(level)
            if name not in frame.columns or not values.equals(pd.Index(frame[name])):
                keys[free_name("index" if name is None else name, [*frame, *keys])] = values
        parts.insert(0, pd.DataFrame(keys, index=parts[0].index))
    if flags:
        parts.append(pd.DataFrame(flags))
    result = pd.concat(parts, axis=1)
    result.attrs = {}
    return result


def flag_columns(
    original: pd.DataFrame, sets: Sequence[pd.DataFrame], missing: pd.DataFrame | None
) -> dict[str, np.ndarray]:
    """The same in set 0 as in the others, since mice and Stata take such columns from set 0."""
    if missing is None:
        filled = original.isna().to_numpy() & sets[0][original.columns].notna().to_numpy()
        missing = pd.DataFrame(filled, columns=original.columns)
    flags: dict[str, np.ndarray] = {}
    for name, column in missing.items():
        if column.any():
            flag = str(free_name(f"{name}_imputed", [*original.columns, *flags]))
            flags[flag] = column.to_numpy(dtype=np.int8)
    return flags


def free_name(name: Hashable, taken: Collection[Hashable]) -> Hashable:
    while name in taken:
        name = f"{name}_"
    return name


def set_column_of(frame: pd.DataFrame) -> str | None:
    """The column that numbers the sets, if this is a long table of several."""
    named = (name for name in _RECOGNISED if name in frame.columns)
    sure = (name for name in named if 1 < frame[name].nunique() <= len(frame) / 2)
    return next(sure, None) or next((n for n in _candidates(frame) if _repeats(frame, n)), None)


def warn_if_stacked(frame: pd.DataFrame) -> None:
    """For a table that is taken as one, though a column's name and order suggest otherwise."""
    for name in _candidates(frame):
        if frame[name].is_monotonic_increasing:
            warn(
                f"Column {name!r} may number completed sets, but their rows do not match, so the "
                "data are analysed as one table. If it does number the sets, rename it to '.imp'. "
                "If not, give it another name to remove this warning."
            )


def _candidates(frame: pd.DataFrame) -> Iterator[str]:
    for name in (name for name in AMBIGUOUS if name in frame.columns):
        numbers = pd.to_numeric(frame[name].astype(object), errors="coerce")
        found = set(numbers.unique().tolist()) - {0}
        if 1 < len(found) <= len(frame) / 2 and found == set(range(1, len(found) + 1)):
            yield name


def _repeats(frame: pd.DataFrame, name: str) -> bool:
    """Whether sets 1 and 2 share far more values, row for row, than two samples would."""
    numbers = pd.to_numeric(frame[name].astype(object)).to_numpy()
    one, two = np.flatnonzero(numbers == 1), np.flatnonzero(numbers == 2)
    if len(set(np.unique(numbers[numbers > 0], return_counts=True)[1])) > 1:
        return False
    for _, column in frame.drop(columns=name).items():
        codes = pd.factorize(column, use_na_sentinel=False)[0]
        a, b = (np.bincount(codes[rows], minlength=codes.max() + 1) for rows in (one, two))
        chance = a @ b / len(one) ** 2
        excess = np.mean(codes[one] == codes[two]) - chance
        if excess > max(0.1 * (1 - chance), 4 * np.sqrt(chance * (1 - chance) / len(one)), 1e-9):
            return True
    return False


def split_long(frame: pd.DataFrame) -> tuple[pd.DataFrame | None, list[pd.DataFrame]]:
    """The original, if the table has it, and the completed sets, with their rows aligned.

    Reads the long tables of mice, Amelia, jomo, Stata (flong, mlong and ice), SPSS and SAS. Sets
    that were filtered may differ in their rows.
    """
    set_column = _set_column(frame)
    row_column = _RECOGNISED.get(set_column)
    row_column = row_column if row_column in frame.columns else None
    numbers = _set_numbers(frame, set_column)
    data = frame.drop(columns=[set_column, "_mi_miss"], errors="ignore")
    data = data if row_column is None else data.set_index(row_column)
    blocks = {number: data[numbers == number] for number in np.unique(numbers).tolist()}
    if not blocks.keys() - {0}:
        raise BayesImputeError(
            f"Column {set_column!r} shows that the table has no completed set, only the original "
            "data."
        )
    first = next(iter(blocks.values()))
    for number, block in blocks.items():
        if row_column is not None:
            block = _aligned(block, first, number, abridged=set_column == "_mi_m" and 0 in blocks)
        blocks[number] = block.reset_index(drop=True)
    return blocks.pop(0, None), list(blocks.values())


def _set_column(frame: pd.DataFrame) -> str:
    for name in frame.columns:
        if name in _RECOGNISED:
            return name
    if found := set_column_of(frame):
        return found
    wide = " The table is in Stata's wide style, so run 'mi convert flong' first." * (
        "_mi_miss" in frame
    )
    raise BayesImputeError(
        "This is not a long table of completed sets, because no column numbers them. The name of "
        f"that column must be one of {listing(_RECOGNISED)}.{wide}"
    )


def _set_numbers(frame: pd.DataFrame, name: str) -> np.ndarray:
    # SPSS labels set 0 "Original data".
    codes = frame.attrs.get("value_codes", {}).get(name, {})
    positions, values = pd.factorize(frame[name], use_na_sentinel=False)
    numbers = pd.to_numeric(pd.Series([codes.get(v, v) for v in values]), errors="coerce")
    numbers = numbers.mask([str(v).lower() == "original data" for v in values], 0).astype(float)
    wrong = ~((numbers >= 0) & (numbers % 1 == 0)).to_numpy()
    if wrong.any():
        raise BayesImputeError(
            f"Column {name!r} must number the sets 0, 1, 2 and so on, but it has "
            f"{listing(values[wrong])}."
        )
    return numbers.to_numpy(dtype=int)[positions]


def _aligned(block: pd.DataFrame, first: pd.DataFrame, number: int, abridged: bool) -> pd.DataFrame:
    ids = block.index
    if ids.equals(first.index) and ids.is_unique:
        return block
    if ids.has_duplicates:
        raise BayesImputeError(
            f"Set {number} has {ids.name} {listing(ids[ids.duplicated()][:1])} more than once. "
            f"Each row of a set needs its own {ids.name}."
        )
    if abridged:
        # Stata's mlong style repeats only the incomplete rows.
        block = pd.concat([block, first[~first.index.isin(ids)]])
    same_rows = len(block) == len(first) and block.index.isin(first.index).all()
    return block.loc[first.index] if same_rows else block
