"""Columns, indexes and tables as plain arrays, and back, with their exact dtypes."""

import contextlib
import datetime as dt
import zoneinfo
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import BayesImputeError
from .archive import Codec

_MASKED = {
    "b": pd.arrays.BooleanArray,
    "i": pd.arrays.IntegerArray,
    "u": pd.arrays.IntegerArray,
    "f": pd.arrays.FloatingArray,
}


def put_frame(frame: pd.DataFrame, put: Codec) -> dict[str, Any]:
    stored = []
    for place, name in enumerate(frame.columns):
        try:
            stored.append(_put_column(frame.iloc[:, place], put))
        except BayesImputeError as error:
            raise type(error)(f"{error}, in column {name!r}") from None
    return {
        "index": put_index(frame.index, put),
        "names": put_index(frame.columns, put),
        "columns": stored,
    }


def get_frame(stored: dict[str, Any], get: Codec) -> pd.DataFrame:
    index = get_index(stored["index"], get)
    arrays = (_get_column(column, get) for column in stored["columns"])
    series = {i: pd.Series(one, dtype=one.dtype, copy=False) for i, one in enumerate(arrays)}
    if any(len(one) != len(index) for one in series.values()):
        raise ValueError("its columns differ in length")
    frame = pd.DataFrame(series, pd.RangeIndex(len(index)), copy=False)
    frame.index, frame.columns = index, get_index(stored["names"], get)
    return frame


def put_index(index: pd.Index, put: Codec) -> dict[str, Any]:
    stored: dict[str, Any] = {"names": put(list(index.names))}
    if isinstance(index, pd.RangeIndex):
        return stored | {"range": [index.start, index.stop, index.step]}
    if isinstance(index, pd.MultiIndex):
        levels = [put_index(level, put) for level in index.levels]
        return stored | {"levels": levels, "codes": [put(np.asarray(c)) for c in index.codes]}
    timed = isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex)
    return stored | {"values": _put_column(index, put), "step": index.freqstr if timed else None}


def get_index(stored: dict[str, Any], get: Codec) -> pd.Index:
    names = get(stored["names"])
    if "range" in stored:
        return pd.RangeIndex(*stored["range"], name=names[0])
    if "levels" in stored:
        levels = [get_index(level, get) for level in stored["levels"]]
        return pd.MultiIndex(levels, get(stored["codes"]), names=names)
    values = _get_column(stored["values"], get)
    index = pd.Index(values, values.dtype, name=names[0], tupleize_cols=False)
    # pandas renames frequencies between versions, and the dates are whole without one.
    with contextlib.suppress(ValueError):
        if stored["step"]:
            index = type(index)(index, freq=stored["step"])
    return index


def _put_column(column: pd.Series | pd.Index, put: Codec) -> dict[str, Any]:
    dtype, array = column.dtype, column.array
    if isinstance(dtype, np.dtype):
        if dtype.kind == "O":
            return {"type": "object", **_put_objects(column.to_numpy(), put)}
        return {"type": "numpy", "values": put(column.to_numpy())}
    if isinstance(dtype, pd.CategoricalDtype):
        levels = {"levels": put_index(dtype.categories, put), "ordered": dtype.ordered}
        return {"type": "category", "codes": put(np.asarray(array.codes)), **levels}
    if type(array) in _MASKED.values():
        values = array.to_numpy(dtype.numpy_dtype, na_value=dtype.numpy_dtype.type(0))
        return {"type": "masked", "values": put(values), "holes": put(array.isna())}
    if isinstance(dtype, pd.DatetimeTZDtype):
        utc = array.tz_convert(None).to_numpy()
        return {"type": "zoned", "values": put(utc), "zone": zone_name(dtype.tz)}
    if isinstance(dtype, pd.PeriodDtype):
        return {"type": "period", "values": put(array.asi8), "step": array.freqstr}
    if isinstance(dtype, pd.IntervalDtype):
        ends = [_put_column(end, put) for end in (array.left, array.right)]
        return {"type": "interval", "ends": ends, "closed": array.closed}
    if isinstance(dtype, pd.SparseDtype):
        return {"type": "sparse", "values": put(array.to_dense()), "fill": put(dtype.fill_value)}
    return _put_arrow(dtype, array, put)


def _put_arrow(dtype: Any, array: Any, put: Codec) -> dict[str, Any]:
    import pyarrow as pa

    if isinstance(dtype, pd.StringDtype):
        kind = {"storage": dtype.storage, "hole": put(dtype.na_value)}
        return {"type": "string", "values": put.files.arrow(pa.array(array)), **kind}
    if isinstance(dtype, pd.ArrowDtype):
        return {"type": "arrow", "values": put.files.arrow(pa.array(array))}
    return put(dtype)  # Raises, since no other dtype has a plain form.


def _put_objects(values: np.ndarray, put: Codec) -> dict[str, Any]:
    """Not `factorize`, which takes 1, 1.0 and True for one value, and all nulls for another."""
    places: dict[Any, int] = {}
    keys = (value if type(value) is str else id(value) for value in values)
    codes = np.fromiter((places.setdefault(key, len(places)) for key in keys), np.int32)
    distinct = values[np.unique(codes, return_index=True)[1]]
    return {"values": put(distinct), "codes": put(codes)}


def _get_column(stored: dict[str, Any], get: Codec) -> Any:
    match stored["type"]:
        case "numpy":
            return get(stored["values"])
        case "object":
            return get(stored["values"])[get(stored["codes"])]
        case "category":
            dtype = pd.CategoricalDtype(get_index(stored["levels"], get), stored["ordered"])
            return pd.Categorical.from_codes(get(stored["codes"]), dtype=dtype)
        case "masked":
            values = get(stored["values"])
            return _MASKED[values.dtype.kind](values, get(stored["holes"]))
        case "zoned":
            utc = pd.DatetimeIndex(get(stored["values"])).tz_localize("UTC")
            return utc.tz_convert(zone_of(stored["zone"])).array
        case "period":
            return pd.PeriodIndex.from_ordinals(get(stored["values"]), freq=stored["step"]).array
        case "interval":
            ends = (_get_column(end, get) for end in stored["ends"])
            return pd.arrays.IntervalArray.from_arrays(*ends, closed=stored["closed"])
        case "sparse":
            return pd.arrays.SparseArray(get(stored["values"]), fill_value=get(stored["fill"]))
        case "string":
            return _strings(
                get.files.arrow(stored["values"]), stored["storage"], get(stored["hole"])
            )
        case "arrow":
            return pd.arrays.ArrowExtensionArray(get.files.arrow(stored["values"]))
    raise ValueError(f"the column type {stored['type']!r} is not known")


def _strings(values: Any, storage: str, hole: Any) -> Any:
    try:
        dtype = pd.StringDtype(storage) if hole is pd.NA else pd.StringDtype(storage, hole)
    except TypeError:
        # Before pandas 2.3, text with NaN for missing values is held as objects.
        return values.to_pandas().to_numpy(dtype=object, na_value=np.nan)
    return dtype.__from_arrow__(values)


def zone_name(zone: dt.tzinfo | None) -> str | float | None:
    """A time zone's IANA name, or its fixed offset in seconds."""
    if zone is None:
        return None
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return str(name)
    if (offset := zone.utcoffset(None)) is not None:
        return offset.total_seconds()
    import pyarrow as pa

    return str(pa.lib.tzinfo_to_string(zone))


def zone_of(name: str | float) -> dt.tzinfo:
    if isinstance(name, str):
        # ZoneInfo checks the name. pandas then picks its usual kind of zone, which is pytz in 2.x.
        return pd.DatetimeTZDtype(tz=zoneinfo.ZoneInfo(name).key).tz
    return dt.timezone(dt.timedelta(seconds=name)) if name else dt.UTC
