"""What the caller of `read` asked for, and the notes on what was decided."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..._errors import BayesImputeError, check_columns, counted, listing, warn
from ...tables.frames import MissingCodes, check_unique_names, codes_by_column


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

    def note(self, sentence: str) -> None:
        self.notes.append(sentence)

    def doubt(self, sentence: str) -> None:
        """A decision that may be wrong is a warning as well as a note."""
        self.notes.append(sentence)
        warn(sentence)

    def note_missing(self, name: Hashable, count: int, values: Collection[object]) -> None:
        if count:
            self.note(
                f"Column {name!r}: {counted(int(count), 'cell')} with {listing(values)} "
                "taken as missing."
            )

    def error(self, sentence: str) -> BayesImputeError:
        return BayesImputeError(f"{self.path.name}: {sentence}")

    def codes(self, names: Sequence[Hashable]) -> dict[Hashable, list[Any]]:
        """Check the options that name columns, and give each column's missing codes."""
        check_unique_names(names)
        check_columns(self.types, names, "types")
        check_columns(self.levels, names, "levels")
        return {name: [] for name in names} | codes_by_column(self.missing_codes, names)

    def check_unpacked(self, size: float) -> None:
        if size > self.max_unpacked_gb * 1e9:
            raise self.error(
                f"unpacked, it takes at least {size / 1e9:.3g} GB, and the limit is "
                f"{self.max_unpacked_gb:g} GB. If the computer has memory for several times "
                "that, raise max_unpacked_gb=. Otherwise export fewer rows or columns."
            )
