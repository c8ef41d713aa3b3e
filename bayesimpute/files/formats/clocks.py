"""Dates and durations as programs store them: a count of units from an origin, and a format.

Readers take the counts, remove missing codes, and only then convert. A time of day is the
duration since midnight.
"""

import re
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._errors import listing
from .request import Request

DAY = 86_400
SPSS_ORIGIN, STATA_ORIGIN = "1582-10-14", "1960-01-01"
_EARLIEST, _LATEST = np.datetime64("0001-01-01", "ms"), np.datetime64("10000-01-01", "ms")
_USUAL_CODE = re.compile(r"-[1-9]|-?(9+[789]|88+|77+)")

_SAS_DATES = re.compile(
    r"DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|[BE]8601DA|IS8601DA|JULIAN|JULDAY|MONYY"
    r"|YYMON|WEEKDAT[EX]|WORDDAT[EX]|WEEK[UVW]|DAY|DOWNAME|WEEKDAY|MONNAME|MONTH|QTRR?|YEAR"
    r"|NLDATE[A-Z]*|EURDF(DD|DE|DN|DWN|MN|MY|WDX|WKX)|MINGUO|NENGO"
)
_SAS_MOMENTS = re.compile(
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|([BE]|IS)8601(D[NTXZ]|LX)"
    r"|NLDATM[A-Z]*|EURDFDT"
)
_SAS_TIMES = re.compile(r"TIME|TIMEAMPM|TOD|HHMM|MMSS|HOUR|([BE]|IS)8601(T[MXZ]|LZ)|NLTIM(E|AP)")
# The months whose first second followed a leap second, which Stata's %tC counts.
_LEAPS = (
    "1972-07 1973-01 1974-01 1975-01 1976-01 1977-01 1978-01 1979-01 1980-01 1981-07 1982-07 "
    "1983-07 1985-07 1988-01 1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 1997-07 1999-01 "
    "2006-01 2009-01 2012-07 2015-07 2017-01"
)


@dataclass(frozen=True)
class Clock:
    """`seconds` is the length of a unit, and `origin` is None for a duration."""

    seconds: float
    origin: str | None = None

    def milliseconds(self, counts: np.ndarray) -> np.ndarray:
        return counts * (self.seconds * 1000)

    def convert(self, counts: np.ndarray, name: Hashable, request: Request) -> np.ndarray:
        """NaN becomes NaT. Rounding to milliseconds undoes the inexact storage of fractions."""
        known = ~np.isnan(counts)
        elapsed = self.milliseconds(np.clip(np.where(known, counts, 0), -1e16, 1e16))
        spans = np.clip(elapsed, -1e15, 1e15).round().astype("timedelta64[ms]")
        moments = np.datetime64(self.origin or "5000", "ms") + spans
        if (wild := (moments < _EARLIEST) | (moments >= _LATEST)).any():
            value = f"{counts[wild][0]:.15g}"
            raise request.error(
                f"column {name!r} is formatted as {'dates' if self.origin else 'times'}, but "
                f"holds {value}, which is out of range. Declare it with "
                f"missing_codes={{{name!r}: [{value}]}}."
            )
        _warn_of_codes(counts[known], name, request)
        result = moments.astype("datetime64[us]") if self.origin else spans.astype("m8[us]")
        result[~known] = "NaT"
        return result


@dataclass(frozen=True)
class _Periods(Clock):
    """Stata's weeks, months, quarters and half-years, each as its first day."""

    per_year: int = 12

    def milliseconds(self, counts: np.ndarray) -> np.ndarray:
        years, part = np.divmod(np.clip(counts, -1e6, 1e6).astype(np.int64), self.per_year)
        months, days = (0, 7 * part) if self.per_year == 52 else (part * 12 // self.per_year, 0)
        month = np.datetime64(STATA_ORIGIN, "M") + (12 * years + months).astype("m8[M]")
        starts = month.astype("M8[D]") + np.asarray(days).astype("m8[D]")
        return super().milliseconds((starts - np.datetime64(STATA_ORIGIN)).astype(float))


class _WithLeapSeconds(Clock):
    def milliseconds(self, counts: np.ndarray) -> np.ndarray:
        leaps = (np.array(_LEAPS.split(), "M8[ms]") - np.datetime64(STATA_ORIGIN)).astype(float)
        leaps += 1000 * np.arange(1, len(leaps) + 1)
        return counts - 1000 * np.searchsorted(leaps, counts, side="right")


def clock_of(file_format: str, display: str | None, counts: pd.Series) -> Clock | None:
    """What a column's display format says of its numbers; None if they are plain numbers."""
    if not display or counts.dtype.kind != "f":
        return None
    if file_format == "dta":
        return _stata_clock(display, counts)
    name = re.sub(r"[\d.]*$", "", display.upper())
    if file_format in {"sav", "por"}:
        if re.fullmatch("[AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR", name):
            return Clock(1, SPSS_ORIGIN)
        return Clock(1) if re.fullmatch("[DM]?TIME", name) else None
    if _SAS_DATES.fullmatch(name):
        return Clock(DAY, STATA_ORIGIN)
    if _SAS_TIMES.fullmatch(name):
        return _time_or_moment(1, counts)
    return Clock(1, STATA_ORIGIN) if _SAS_MOMENTS.fullmatch(name) else None


def _stata_clock(display: str, counts: pd.Series) -> Clock | None:
    match = re.fullmatch(r"%-?(?:t([cCdwmqh])|(d))(.*)", display)
    if not match:
        return None
    unit, details = match[1] or match[2], match[3]
    if unit == "d":
        return Clock(DAY, STATA_ORIGIN)
    if unit not in "cC":
        return _Periods(DAY, STATA_ORIGIN, {"w": 52, "m": 12, "q": 4, "h": 2}[unit])
    if details and not re.sub(r"[Hh][Hh]|MM|mm|SS|ss?|[AaPp]\.?[Mm]\.?|!.|[\W_]", "", details):
        return _time_or_moment(0.001, counts)
    return (Clock if unit == "c" else _WithLeapSeconds)(0.001, STATA_ORIGIN)


def _time_or_moment(seconds: float, counts: pd.Series) -> Clock:
    """A format may show only the time of a value that has a date too, decades from 1960."""
    return Clock(seconds, STATA_ORIGIN if counts.abs().median() * seconds > 3650 * DAY else None)


def _warn_of_codes(counts: np.ndarray, name: Hashable, request: Request) -> None:
    """Once it is a date, nobody would know -9 for a code."""
    values = np.unique(counts)
    ends = np.union1d(values[:5], values[-5:])
    codes = np.array([value for value in ends if _USUAL_CODE.fullmatch(f"{value:.15g}")])
    rest = np.setdiff1d(values, codes)
    if not len(codes) or len(rest) < 2:
        return
    margin = np.ptp(rest) / 2
    far = (codes < rest[0] - margin) | (codes > rest[-1] + margin) | ((codes < 0) & (rest[0] >= 0))
    if found := [int(code) for code in codes[far]]:
        request.doubt(
            f"Column {name!r} has dates or times stored as {listing(found)}, far from its other "
            f"values. If that means 'no answer', pass missing_codes={{{name!r}: {found}}}."
        )
