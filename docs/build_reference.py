"""Write reference.md from the docstrings of the public API."""

import dataclasses
import functools
import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import bayesimpute as bi

PAGE = Path(__file__).with_name("reference.md")
_SECTION = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)


def reference() -> str:
    entries = dict(_public(bi, "bi"))
    contents = " · ".join(f"[`{name}`](#{name.replace('.', '').lower()})" for name in entries)
    parts = ["# API reference", "Built from the docstrings by `docs/build_reference.py`.", contents]
    for name, thing in entries.items():
        parts += [f"## {name}", _signature(name, thing), _markdown(thing)]
        for member, value in _members(thing):
            title = f"{name.removeprefix('bi.')}.{member}"
            parts += [f"### {title}", _signature(title, value), _markdown(value)]
    return "\n\n".join(filter(None, parts)) + "\n"


def _public(module: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    for name in sorted(module.__all__, key=lambda name: (name[0].isupper(), name)):
        thing = getattr(module, name)
        if inspect.ismodule(thing):
            yield from _public(thing, f"{prefix}.{name}")
        else:
            yield f"{prefix}.{name}", thing


def _members(thing: Any) -> Iterator[tuple[str, Any]]:
    """What a result offers. A method's own functions are the engine's business."""
    if not inspect.isclass(thing) or thing.__module__.startswith("bayesimpute.methods"):
        return
    for owner in (one for one in thing.__mro__ if one.__module__.startswith("bayesimpute")):
        for name, value in vars(owner).items():
            offered = inspect.isfunction(value) or isinstance(
                value, property | functools.cached_property
            )
            if offered and not name.startswith("_") and value.__doc__:
                yield name, value


def _signature(name: str, thing: Any) -> str:
    if inspect.isclass(thing):
        options = dataclasses.is_dataclass(thing) and thing.__dataclass_fields__
        if not (options and all(field.kw_only for field in options.values())) and not any(
            base.__name__ == "BaseEstimator" for base in thing.__mro__
        ):
            return ""
    elif not inspect.isfunction(thing):
        return ""
    signature = inspect.signature(thing)
    parameters = [
        parameter.replace(annotation=inspect.Parameter.empty)
        for parameter in signature.parameters.values()
        if parameter.name not in ("self", "unknown")
    ]
    text = f"{name}{inspect.Signature(parameters)}".replace("<factory>", "{}")
    return f"```text\n{textwrap.fill(text, 96, subsequent_indent='    ')}\n```"


def _markdown(thing: Any) -> str:
    summary, *rest = _SECTION.split((inspect.getdoc(thing) or "").replace("``", "`"))
    parts = [summary.strip()]
    for title, body in zip(rest[::2], rest[1::2], strict=True):
        if title == "Examples":
            parts.append(f"```pycon\n{body.strip()}\n```")
        elif title in ("Parameters", "Attributes"):
            items = re.findall(r"^(\S.*)((?:\n +.*)*)", body, re.MULTILINE)
            lines = (f"- `{head}` {' '.join(text.split())}".rstrip() for head, text in items)
            parts += [f"**{title}**", "\n".join(lines)]
        else:
            parts += [f"**{title}**", body.strip()]
    return "\n\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
