"""A TOML file of options, and flags laid over it."""

import json
import re
import tomllib
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from .._errors import BayesImputeError, suggestion
from .flags import Flag

#: Top-level keys, which are options of `impute`.
OPTIONS = (
    "m", "seed", "method", "ignore", "columns", "cluster", "time", "by", "analysis", "iterations",
    "workers",
)  # fmt: skip
_TABLES = ("read", "rules", "design", "write", "replicate", "sensitivity", "compare")
_LISTS = ("analyze", "weight")
_MOST_BYTES = 16 * 2**20


def read_config(path: str) -> dict[str, Any]:
    text = _text(Path(path).expanduser())
    if not text.strip():
        raise BayesImputeError(
            f"The config file {path} is empty. Add options to it, or leave out --config."
        )
    try:
        config = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise BayesImputeError(f"{path} is not valid TOML: {error}.{_hint(text, error)}") from None
    for key, value in config.items():
        if key not in (*OPTIONS, *_TABLES, *_LISTS):
            raise BayesImputeError(f"{path} has no use for {key!r} at its top level. {_place(key)}")
        if key in _TABLES and not isinstance(value, dict):
            raise BayesImputeError(f"In {path}, {key} must be a table, under the line [{key}].")
        if key in _LISTS:
            config[key] = value if isinstance(value, list) else [value]
            if not all(isinstance(entry, dict) for entry in config[key]):
                raise BayesImputeError(f"In {path}, each {key} goes under a line [[{key}]].")
    return config


def _place(key: str) -> str:
    from .commands import COMMANDS

    for flag in (flag for command in COMMANDS for flag in command.flags if flag.name == key):
        if flag.section:
            return f"Put it under the line [{flag.section}]."
        if key in ("fit", "family", "mean", "proportion", "total", "quantile"):
            return "Put it under a line [[analyze]]."
        return f"Give it on the command line, as {flag.spelling}."
    return suggestion(key, (*OPTIONS, *_TABLES, *_LISTS))


def _text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise BayesImputeError(
            f"The config file {path} cannot be read: {error.strerror}."
        ) from None
    if len(raw) > _MOST_BYTES:
        raise BayesImputeError(f"{path} is too large for a config file. Is it the data?")
    try:
        text = raw.decode(json.detect_encoding(raw))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise BayesImputeError(
            f"Line {line} of {path} is not UTF-8. Save the file as UTF-8, as TOML requires."
        ) from None
    # Accents are composed, as they are in the names and values that `read` returns.
    text = unicodedata.normalize("NFC", text)
    return re.sub(r"\r+\n?", "\n", text).lstrip("\ufeff").removesuffix("\x1a")


def _hint(text: str, error: Exception) -> str:
    found = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(found[1]) - 1] if found else text.rstrip().rpartition("\n")[2]
    causes = {
        "[\u2018\u2019\u201c\u201d\u201e]": 'Use straight quotes: "like this".',
        "[\u00a0\u200b\u202f]": "It contains an invisible special space. Type the line again.",
        r"\b(None|null|NA)\b": (
            "TOML has no empty value. Leave the key out or, for a bound, write inf."
        ),
        r"\b(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
        "^```": "Remove the lines of backticks around the text.",
        r"\\": "Put a path that has backslashes in single quotes.",
        r"=\s*[A-Za-z]": "Put text in quotes.",
    }
    cause = next((advice for mark, advice in causes.items() if re.search(mark, line)), "")
    return f" The line is {line.strip()[:100]!r}. {cause}".rstrip()


def with_flags(
    config: Mapping[str, Any], flags: Sequence[Flag], given: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The config with the flags that override it, and the other flags that were given."""
    config, others = dict(config), {}
    for flag in flags:
        value = given.get(flag.name)
        if value is None or value is False or value in ([], ()):
            continue
        try:
            value = flag.parse(value) if flag.parse else value
        except BayesImputeError as error:
            raise BayesImputeError(f"{flag.spelling}: {error}") from None
        if flag.section is None:
            others[flag.name] = value
            continue
        table = config.setdefault(flag.section, {}) if flag.section else config
        key = flag.name.removeprefix("no_")
        if isinstance(value, dict) and isinstance(table.get(key), dict):
            value = table[key] | value
        table[key] = value if key == flag.name else False
    return config, others


def as_toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{as_key(k)} = {as_toml(v)}" for k, v in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(as_toml, value)) + "]"
    if isinstance(value, float):
        return repr(float(value))
    plain = value if isinstance(value, int) else str(value)
    return json.dumps(plain, ensure_ascii=False).replace("\x7f", "\\u007f")


def as_key(name: object) -> str:
    return str(name) if re.fullmatch(r"[A-Za-z0-9_-]+", str(name)) else as_toml(str(name))
