"""What the caller of `read` asked for, and the notes on what was decided."""

from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..._errors import BayesImputeError, check_columns, listing, warn
from ...tables.frames import MissingCodes, check_unique_names, codes_by_column, note_of_codes

_MOST_EXPLAINED = 20


class Unreadable(BayesImputeError):
    """`problem` is the sentence without its remedy, where declaring `words` missing is one."""

    def __init__(
        self, path: Path, sentence: str, problem: str = "", words: Sequence[str] = ()
    ) -> None:
        super().__init__(f"{path.name}: {sentence}")
        self.problem, self.words = problem or sentence, list(words)

    def __reduce__(self) -> tuple[Any, ...]:
        return BayesImputeError, self.args


@dataclass(frozen=True)
class Request:
    path: Path
    encoding: str | None
    separator: str | None
    decimal: str | None
    thousands: str | None
    date_format: str | None
    header_row: int | None
    skip_rows: Collection[int] | None
    sheet: str | int | None
    catalog: Path | None
    missing_codes: MissingCodes
    missing_markers: Collection[str] | None
    types: Mapping[Hashable, str]
    levels: Mapping[Hashable, Sequence[Any]]
    max_unpacked_gb: float
    notes: list[str] = field(default_factory=list)
    refused: dict[Hashable, Unreadable] = field(default_factory=dict)

    def note(self, sentence: str) -> None:
        self.notes.append(sentence)

    def doubt(self, sentence: str) -> None:
        """A decision that may be wrong is a warning as well as a note."""
        self.notes.append(sentence)
        warn(sentence)

    def note_missing(self, name: Hashable, count: int, values: Collection[object]) -> None:
        if count:
            self.note(note_of_codes(name, int(count), values))

    def error(self, sentence: str) -> BayesImputeError:
        return Unreadable(self.path, sentence)

    @contextmanager
    def reading(self, name: Hashable) -> Iterator[None]:
        """Keep a column's error for `check_refused`, so that one message names every column."""
        try:
            yield
        except Unreadable as error:
            self.refused.setdefault(name, error)

    def check_refused(self) -> None:
        errors = list(self.refused.values())
        if len(errors) == 1:
            raise BayesImputeError(str(errors[0]))
        if not errors:
            return
        lines = [f"{self.path.name}: {len(errors):,} columns cannot be read."]
        lines += [f"- {e.problem[0].upper()}{e.problem[1:]}" for e in errors[:_MOST_EXPLAINED]]
        if rest := list(self.refused)[_MOST_EXPLAINED:]:
            lines.append(f"- The others are {listing(rest, len(rest))}.")
        if words := {name: error.words for name, error in self.refused.items() if error.words}:
            distinct = list(dict.fromkeys(word for found in words.values() for word in found))
            codes = words if len(words) <= _MOST_EXPLAINED else distinct
            lines.append(
                f"Correct the cells, or declare those that mean 'no answer' with missing_codes="
                f"{codes!r}, or read a column as labels with types="
                f"{{{next(iter(words))!r}: 'category'}}."
            )
        raise BayesImputeError("\n".join(lines))

    def codes(self, names: Sequence[Hashable]) -> dict[Hashable, list[Any]]:
        """Check the options that name columns, and give each column's missing codes."""
        check_unique_names(names)
        check_columns(self.types, names, "types")
        check_columns(self.levels, names, "levels")
        return {name: [] for name in names} | codes_by_column(self.missing_codes, names)

    def check_unpacked(self, size: float) -> None:
        if size > self.max_unpacked_gb * 1e9:
            raise self.error(
                f"when unpacked, it takes at least {size / 1e9:.3g} GB, and the limit is "
                f"{self.max_unpacked_gb:g} GB. If the computer has several times that much "
                "memory, raise max_unpacked_gb=. Otherwise, export fewer rows or columns."
            )
