"""Options of the command line. Each has the name of the Python option and config key it sets."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from .._errors import BayesImputeError


@dataclass(frozen=True)
class Flag:
    """`section` is the config table that it overrides: "" for the top, None for no table.

    A flag of `kind` list may be repeated. `parse` turns what was typed into the config's form.
    """

    name: str
    kind: type
    help: str
    metavar: str | None = None
    section: str | None = None
    parse: Callable[[Any], Any] | None = None

    @property
    def spelling(self) -> str:
        return "--" + self.name.replace("_", "-")


def value_of(text: str) -> Any:
    """A number if it is written as one, else the text. "007" is text."""
    text = text.strip()
    if re.fullmatch(r"[+-]?(0|[1-9]\d*)", text):
        return int(text)
    return float(text) if re.fullmatch(r"[+-]?(\d*\.\d+|\d+(\.\d*)?e[+-]?\d+)", text) else text


def values_of(texts: Sequence[str]) -> list[Any]:
    return [value_of(part) for text in texts for part in text.split(",")]


def numbers_of(texts: Sequence[str]) -> list[float]:
    values = values_of(texts)
    if words := [value for value in values if isinstance(value, str)]:
        raise BayesImputeError(f"{words[0]!r} is not a number. Write numbers as in -0.5,0,0.5.")
    return values


def _pairs(texts: Sequence[str]) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts:
        name, equals, value = text.rpartition("=")
        if not equals:
            raise BayesImputeError(f"{text!r} names no column. Write COLUMN={text}.")
        if name.strip() in pairs:
            raise BayesImputeError(f"{name!r} is named twice. Keep one.")
        pairs[name.strip()] = value.strip()
    return pairs


def _lists_by_column(texts: Sequence[str]) -> dict[str, list[Any]]:
    return {name: values_of([text]) for name, text in _pairs(texts).items()}


def _codes(texts: Sequence[str]) -> Any:
    return _lists_by_column(texts) if any("=" in text for text in texts) else values_of(texts)


def _methods(texts: Sequence[str]) -> Any:
    return texts[0] if len(texts) == 1 and "=" not in texts[0] else _pairs(texts)


def _one_or_all(texts: Sequence[str]) -> Any:
    return texts[0] if len(texts) == 1 else list(texts)


def _markers(texts: Sequence[str]) -> list[str]:
    return [part for text in texts for part in text.split(",") if part]


CONFIG = Flag("config", str, "A TOML file of options. Flags override it.", "PATH")
JSON = Flag("json", bool, "Print the results as one JSON object, to every digit.")
QUIET = Flag("quiet", bool, "Show no progress and no notes. Warnings are still shown.")
STRICT = Flag("strict", bool, "Exit with code 3 after any warning, or a verdict of Not OK.")
FORCE = Flag("force", bool, "Replace files that exist, but never an input.")
GENERAL = (CONFIG, JSON, QUIET, STRICT, FORCE)

READING = (
    Flag("missing_codes", list, "No answer: -9,-8 or income=-9,-8.", "CODES", "read", _codes),
    Flag("types", list, "number, text, category, ordered or date.", "COLUMN=TYPE", "read", _pairs),
    Flag("levels", list, "Ordered levels, lowest first.", "COLUMN=A,B", "read", _lists_by_column),
    Flag("format", str, "csv, xlsx, parquet, sav, por, dta, sas7bdat or xpt.", "NAME", "read"),
    Flag("encoding", str, "Such as utf-8 or cp1252.", "NAME", "read"),
    Flag("separator", str, "Between cells: one character, or tab.", "MARK", "read"),
    Flag("decimal", str, "The decimal mark.", "MARK", "read"),
    Flag("thousands", str, "The mark between thousands.", "MARK", "read"),
    Flag("date_format", str, "Such as %d/%m/%Y.", "PATTERN", "read"),
    Flag("header_row", int, "The row of names; 0 for none.", "N", "read", lambda n: n or False),
    Flag("skip_rows", list, "Rows to leave out, counted from 1.", "N,N", "read", numbers_of),
    Flag("missing_markers", list, "Replaces NA and the like.", "WORDS", "read", _markers),
    Flag("sheet", str, "A workbook's sheet, by name or number.", "NAME", "read"),
    Flag("catalog", str, "A SAS file's value labels.", "PATH", "read"),
    Flag("max_unpacked_gb", float, "The largest unpacked size accepted.", "GB", "read"),
)  # fmt: skip

M = Flag("m", int, "The number of completed sets; 20 by default.", "N", "")
SEED = Flag("seed", int, "Repeats a result. If none is given, one is drawn and shown.", "N", "")
IGNORE = Flag("ignore", list, "Columns that are neither imputed nor used.", "COLUMNS", "")
METHOD = Flag("method", list, "For all columns (pmm), or some (wage=normal).", "NAME", "", _methods)
ITERATIONS = Flag("iterations", int, "Sweeps; by default, until the chains have mixed.", "N", "")
COLUMNS = Flag("columns", list, "Fill only these columns.", "COLUMNS", "")
GROUPS = Flag("by", list, "Impute each group of these columns separately.", "COLUMNS", "")
CLUSTER = Flag("cluster", list, "Columns of clusters, from the outermost in.", "COLUMNS", "")
TIME = Flag("time", str, "The column of occasions within the innermost cluster.", "COLUMN", "")
ANALYSIS = Flag(
    "analysis", list, "A formula to respect; by default, each --fit.", "FORMULA", "", _one_or_all
)

WORKERS = (
    Flag("workers", int, "Threads; by default all cores, unless the table is small.", "N", ""),
    Flag("scheduler", str, "Run on the Dask cluster with this scheduler.", "ADDRESS"),
)

DESIGN = (
    Flag("weights", str, "The column of survey weights.", "COLUMN", "design"),
    Flag("strata", str, "The column of strata.", "COLUMN", "design"),
    Flag("psu", str, "The column of primary sampling units.", "COLUMN", "design"),
    Flag("fpc", str, "The column of finite population corrections.", "COLUMN", "design"),
)

FIT = Flag("fit", list, 'A regression, such as "y ~ age + sex". May be repeated.', "FORMULA")
FAMILY = Flag(
    "family",
    str,
    "For --fit: linear (default), logistic, poisson, negative_binomial, ordinal or multinomial.",
    "NAME",
)
MEAN = Flag("mean", list, "The mean of each of these columns.", "COLUMNS")
CI_PROB = Flag("ci_prob", float, "The intervals' level; 0.95 by default.", "P")
ANALYSES = (
    FIT,
    FAMILY,
    MEAN,
    Flag("proportion", list, "The share of each level of these columns.", "COLUMNS"),
    Flag("total", list, "The weighted total of each of these columns.", "COLUMNS"),
    Flag("quantile", list, "The median of each of these columns, or see --q.", "COLUMNS"),
    Flag("q", list, "For --quantile: shares such as 0.25,0.75.", "SHARES", None, numbers_of),
    Flag("sd", list, "The standard deviation of each of these columns.", "COLUMNS"),
    Flag("corr", list, "The correlations among these columns.", "COLUMNS"),
    Flag("crosstab", list, "Two columns' table, with its test of independence.", "A,B"),
    Flag("survival", list, "Kaplan-Meier estimates.", "TIME,EVENT"),
    Flag("at", list, "For --survival: the times to report.", "TIMES", None, numbers_of),
    Flag("describe", list, 'Table 1 of these columns, or of all: "*".', "COLUMNS"),
    Flag("exp", bool, "For --fit: odds, rate or hazard ratios."),
    Flag("margins", list, "For --fit: these predictors' average marginal effects.", "COLUMNS"),
    Flag("complete_cases", bool, "Show each result beside that of the complete cases."),
    Flag("assign", list, 'A new column to analyse: "obese = bmi >= 30".', "NAME=FORMULA"),
    Flag("query", str, 'Analyse only these rows: "age >= 65".', "CONDITION"),
    Flag("paper", str, "Write the tables as a journal prints them: .xlsx, .html or .tex.", "PATH"),
    CI_PROB,
    Flag("replicates", int, "Take errors from N replicates that impute again.", "N", "replicate"),
)
DOMAINS = Flag("by", list, "Analyse each group of these columns.", "COLUMNS")

WRITING = (
    Flag("layout", str, "Of the long table: mice, stata or spss.", "NAME", "write"),
    Flag("separate", bool, "Write a file for each completed set.", None, "write"),
    Flag("flags", bool, "Add a 0/1 column for each imputed column.", None, "write"),
    Flag("no_include_original", bool, "Leave out set 0, the incomplete data.", None, "write"),
)
UNPROTECTED = Flag(
    "no_protect_formulas", bool, "In CSV, no apostrophe before text like =1+1.", None, "write"
)  # fmt: skip
TABLE_OUT = Flag("out", str, "Write the table too: .csv, .xlsx, .parquet, .dta or .sav.", "PATH")
REPORT = Flag("report", str, "Write the HTML report too.", "PATH")
PLOT = Flag("plot", str, "Draw it too: .png, .pdf or .svg.", "PATH")
