"""Python values as JSON, and back, with their types.

What JSON has stands as it is. Anything else is ``{tag: content}``, and reading it calls only the
function that this module lists for the tag.
"""

import base64
import datetime as dt
import math
import uuid
from collections.abc import Callable, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from ..._errors import BayesImputeError
from ...methods.base import Method, Task, options
from ...methods.registry import option_class
from ...planning.specs import fields_of, name_of
from . import frames as columns
from .archive import Reader, Writer


class Unstorable(BayesImputeError):
    """A value that has no plain form."""


class AbsentFunction:
    """Stands for a user's function in a loaded result, until something needs it."""

    def __init__(self, name: str) -> None:
        self.__name__ = name

    def __call__(self, *_: Any, **__: Any) -> NoReturn:
        raise BayesImputeError(
            f"This needs the function {self.__name__!r}, and a saved file holds no code. Run "
            "impute again with that function and this result's .data and .seed."
        )


@options
class AbsentMethod(Method):
    """Stands for a method that is not registered, until something needs to run it."""

    block = "optional"
    name: str
    stated: Mapping[str, Any]

    def prepare(self, task: Task) -> NoReturn:
        raise BayesImputeError(
            f"This needs the method {self.name!r}. Import the module that registers it, or "
            "upgrade bayesimpute if the method comes from a newer version, and then load the "
            "file again."
        )


# Tag: the class, to text, from text. A subclass stands before its parent.
_TEXTS: dict[str, tuple[type, Callable[[Any], str], Callable[[str], Any]]] = {
    "float": (float, repr, float),
    "complex": (complex, repr, complex),
    "decimal": (Decimal, str, Decimal),
    "fraction": (Fraction, str, lambda text: Fraction(*map(int, text.split("/")))),
    "uuid": (uuid.UUID, str, uuid.UUID),
    "bytes": (bytes, lambda raw: base64.b64encode(raw).decode(), base64.b64decode),
    "date": (dt.date, dt.date.isoformat, dt.date.fromisoformat),
    "time": (dt.time, dt.time.isoformat, dt.time.fromisoformat),
}
_COLLECTIONS: dict[str, type] = {"tuple": tuple, "set": set, "frozenset": frozenset}
_HOLES = {"na": pd.NA, "nat": pd.NaT}


class Encoder:
    def __init__(self, files: Writer) -> None:
        self.files = files

    def __call__(self, value: Any) -> Any:
        if isinstance(value, np.generic) and not isinstance(value, str | bytes):
            plain = value.astype(np.int64) if value.dtype.kind in "mM" else value
            item = float(plain) if isinstance(plain, np.floating) else plain.item()
            return {"numpy": [value.dtype.str, self(item)]}
        if value is None or isinstance(value, str | int):
            return value
        if isinstance(value, float) and math.isfinite(value):
            return value
        if isinstance(value, list | range):
            return [self(item) for item in value]
        return self._container(value) or self._scalar(value) or self._statement(value)

    def _container(self, value: Any) -> dict[str, Any] | None:
        if isinstance(value, Mapping):
            return {"dict": [[self(key), self(item)] for key, item in value.items()]}
        if isinstance(value, np.ndarray):
            if value.dtype == object:
                return {"objects": [list(value.shape), self(value.ravel().tolist())]}
            return {"array": self.files.array(value)}
        if isinstance(value, pd.Index):
            return {"index": columns.put_index(value, self)}
        if isinstance(value, pd.Series):
            return {"series": columns.put_frame(value.to_frame(value.name), self)}
        if isinstance(value, pd.DataFrame):
            return {"frame": columns.put_frame(value, self)}
        for tag, kind in _COLLECTIONS.items():
            if isinstance(value, kind):
                return {tag: [self(item) for item in value]}  # type: ignore[attr-defined]
        return None

    def _scalar(self, value: Any) -> dict[str, Any] | None:
        for tag, hole in _HOLES.items():
            if value is hole:
                return {tag: None}
        if isinstance(value, dt.datetime):
            moment = pd.Timestamp(value)
            tag = "timestamp" if isinstance(value, pd.Timestamp) else "datetime"
            return {tag: [self(moment.asm8), columns.zone_name(moment.tz)]}
        if isinstance(value, pd.Timedelta):
            return {"timedelta": self(value.asm8)}
        if isinstance(value, dt.timedelta):
            return {"duration": [value.days, value.seconds, value.microseconds]}
        if isinstance(value, pd.Interval):
            return {"interval": [self(value.left), self(value.right), value.closed]}
        if isinstance(value, pd.Period):
            return {"period": [value.ordinal, value.freqstr]}
        for tag, (kind, to_text, _) in _TEXTS.items():
            if isinstance(value, kind):
                return {tag: to_text(value)}
        return None

    def _statement(self, value: Any) -> dict[str, Any]:
        if name := name_of(value):
            # Every field, so that a later change of a default cannot change an old result.
            return {"options": [name, {k: self(v) for k, v in fields_of(value).items()}]}
        if isinstance(value, AbsentMethod):
            return {"options": [value.name, {k: self(v) for k, v in value.stated.items()}]}
        if isinstance(value, Method):
            kind = type(value).__name__
            raise Unstorable(f"the method {kind}. Register it first, by bi.extend.register({kind})")
        if callable(value):
            return {"function": str(getattr(value, "__name__", value))}
        raise Unstorable(f"a {type(value).__name__}, which a saved file cannot hold")


class Decoder:
    def __init__(self, files: Reader) -> None:
        self.files = files

    def __call__(self, stored: Any) -> Any:
        if isinstance(stored, list):
            return [self(item) for item in stored]
        if not isinstance(stored, dict):
            return stored
        ((tag, content),) = stored.items()
        if tag in _TEXTS:
            return _TEXTS[tag][2](content)
        if tag in _COLLECTIONS:
            return _COLLECTIONS[tag](self(content))
        return _HOLES[tag] if tag in _HOLES else _READERS[tag](content, self)


def _numpy(content: Any, get: Decoder) -> Any:
    return np.array(get(content[1]), np.dtype(content[0]))[()]


def _objects(content: Any, get: Decoder) -> np.ndarray:
    return np.fromiter(get(content[1]), object).reshape(content[0])


def _timestamp(content: Any, get: Decoder) -> pd.Timestamp:
    moment, zone = pd.Timestamp(get(content[0])), content[1]
    return moment if zone is None else moment.tz_localize("UTC").tz_convert(columns.zone_of(zone))


def _options(content: Any, get: Decoder) -> Any:
    name, fields = content
    kind, stated = option_class(name), {key: get(value) for key, value in fields.items()}
    return kind(**stated) if kind else AbsentMethod(name=name, stated=stated)


_READERS: dict[str, Callable[[Any, Decoder], Any]] = {
    "dict": lambda pairs, get: {get(key): get(item) for key, item in pairs},
    "array": lambda name, get: get.files.array(name),
    "objects": _objects,
    "numpy": _numpy,
    "index": columns.get_index,
    "series": lambda content, get: columns.get_frame(content, get).iloc[:, 0],
    "frame": columns.get_frame,
    "timestamp": _timestamp,
    "datetime": lambda content, get: _timestamp(content, get).to_pydatetime(),
    "timedelta": lambda content, get: pd.Timedelta(get(content)),
    "duration": lambda content, get: dt.timedelta(*content),
    "interval": lambda content, get: pd.Interval(*get(content)),
    "period": lambda content, get: pd.Period(ordinal=content[0], freq=content[1]),
    "options": _options,
    "function": lambda name, get: AbsentFunction(name),
}
