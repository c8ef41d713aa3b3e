"""Results on stdout, as text or JSON; notes, warnings and errors on stderr."""

import json
import math
import re
import shutil
import sys
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any, TextIO

# Text from a file must not drive the terminal.
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def width() -> int:
    return max(60, min(100, shutil.get_terminal_size((100, 24)).columns))


def wrapped(text: str, first: str = "", rest: str | None = None) -> str:
    return textwrap.fill(
        text,
        width(),
        initial_indent=first,
        subsequent_indent=" " * len(first) if rest is None else rest,
        break_long_words=False,
        break_on_hyphens=False,
    )


class Output:
    """Results wait for `flush`, so that a closed pipe cannot stop a file from being written.

    `spellings` maps the library's option names to this command's flags.
    """

    def __init__(self, as_json: bool, quiet: bool, spellings: Mapping[str, str]) -> None:
        self.as_json, self.quiet, self._spellings = as_json, quiet, spellings
        self.warnings: list[str] = []
        self._notes: list[str] = []
        self._blocks: list[str] = []
        self._fields: dict[str, Any] = {}
        self._started = False

    @property
    def shares_screen(self) -> bool:
        """Whether whoever reads the results also sees the warnings."""
        return sys.stdout.isatty() and sys.stderr.isatty()

    def show(self, text: str, **fields: Any) -> None:
        """One result: `text` for people, and `fields` for the JSON object."""
        self._blocks += filter(None, [text])
        self._fields |= fields

    def note(self, *sentences: str) -> None:
        for sentence in sentences:
            if sentence not in self._notes and sentence not in self.warnings:
                self._notes.append(sentence)
                if not self.quiet:
                    self._tell("Note: ", sentence)

    def warn(self, sentence: str) -> None:
        if sentence not in self.warnings:
            self.warnings.append(sentence)
            self._tell("Warning: ", sentence)

    def error(self, sentence: str) -> None:
        self._fields["error"] = sentence
        self._tell("Error: ", sentence)

    def wrote(self, paths: Iterable[object]) -> None:
        names = list(map(str, paths))
        self._fields.setdefault("written", []).extend(names)
        if not self.quiet:
            self._tell("Wrote ", " to ".join(dict.fromkeys([names[0], names[-1]])))

    def flush(self) -> None:
        blocks, self._blocks = self._blocks, []
        if blocks and not self.as_json:
            _write(sys.stdout, "\n" * self._started + "\n\n".join(blocks))
            self._started = True

    def close(self) -> None:
        self.flush()
        if self.as_json:
            fields = self._fields | {"notes": self._notes, "warnings": self.warnings}
            _write(sys.stdout, json.dumps(_plain(fields), indent=2, allow_nan=False))

    def _tell(self, label: str, sentence: str) -> None:
        named = dict.fromkeys(re.findall(r"(?<![\w-])([a-z_]+)=", sentence))
        flags = [self._spellings[name] for name in named if name in self._spellings]
        if flags := [flag for flag in flags if flag not in sentence]:
            sentence += f" (On the command line: {', '.join(flags)}.)"
        _write(
            sys.stderr, wrapped(sentence, label, "  ") if sys.stderr.isatty() else label + sentence
        )


def _write(stream: TextIO, text: str) -> None:
    safe = _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)
    encoding = stream.encoding or "utf-8"
    print(safe.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def _plain(value: Any) -> Any:
    """Strict JSON has no NaN, which becomes null, and no infinity, which becomes text."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else json.dumps(value)
    if value is None or isinstance(value, str | int | float):
        return value
    return None if type(value).__name__ in ("NAType", "NaTType") else str(value)
