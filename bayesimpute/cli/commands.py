"""The commands: their help, their flags, and the module that runs each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from . import flags as shared
from .flags import Flag

OVERVIEW = """Bayesian multiple imputation for surveys.

\b
Examples:
  bayesimpute demo
  bayesimpute inspect survey.sav
  bayesimpute impute survey.sav --out completed.sav --fit "income ~ age"
"""

_DATA = "A CSV, Excel, Parquet, SPSS, Stata or SAS file."
_SETS = "A saved result (.bimp), or a long table from impute, mice, Stata, SPSS or SAS."
_COMMON = {"Reading the file": shared.READING, "General": shared.GENERAL}


@dataclass(frozen=True)
class Command:
    """`module` has a function of the command's name. `file` is the help of its one argument."""

    name: str
    module: str
    summary: str
    examples: Sequence[str]
    file: str | None
    panels: Mapping[str, Sequence[Flag]]

    @property
    def flags(self) -> list[Flag]:
        return [flag for flags in self.panels.values() for flag in flags]

    @property
    def help(self) -> str:
        lines = "".join(f"\n  bayesimpute {self.name} {one}".rstrip() for one in self.examples)
        return f"{self.summary}\n\n\b\nExamples:{lines}"


def _grid(name: str, help: str) -> Flag:
    return Flag(name, list, help, "X,X", "sensitivity", shared.numbers_of)


COMMANDS = (
    Command(
        "demo",
        "demonstration",
        "Impute and analyse a real health survey, step by step.",
        ["", "--report demo.html"],
        None,
        {
            "Demo": (
                shared.REPORT,
                Flag("rows", int, "Use only the first N rows.", "N"),
                shared.M,
            ),
            "General": (shared.JSON, shared.QUIET, shared.FORCE),
        },
    ),
    Command(
        "inspect",
        "inspecting",
        "Show a file's columns, their types and their holes.",
        ["survey.csv --missing-codes -9,-8", "survey.sav --write-config survey.toml"],
        _DATA,
        {
            "Inspection": (
                shared.IGNORE,
                Flag("write_config", str, "Write a TOML file with what was found.", "PATH"),
                shared.PLOT,
            ),
            **_COMMON,
        },
    ),
    Command(
        "impute",
        "imputing",
        "Fill the holes several times, check the result, and pool analyses.",
        [
            'survey.csv --out completed.csv --seed 1 --fit "y ~ x"',
            "survey.sav --out result.bimp --report report.html",
            "survey.dta --out completed.dta --config survey.toml",
        ],
        _DATA,
        {
            "Output": (
                Flag(
                    "out",
                    list,
                    "The long table (.csv, .xlsx, .parquet, .dta, .sav), or the whole result "
                    "(.bimp). May be repeated.",
                    "PATH",
                ),
                Flag("results", str, "Write the pooled tables too.", "PATH"),
                shared.REPORT,
                *shared.WRITING,
                shared.UNPROTECTED,
            ),
            "Imputation": (
                shared.M,
                shared.SEED,
                shared.METHOD,
                shared.IGNORE,
                shared.COLUMNS,
                shared.CLUSTER,
                shared.TIME,
                shared.GROUPS,
                Flag("suggested", bool, "Apply the skips, codes and the like that inspect finds."),
                shared.ANALYSIS,
                shared.ITERATIONS,
                *shared.WORKERS,
            ),
            "Analyses": shared.ANALYSES,
            "Survey design": shared.DESIGN,
            **_COMMON,
        },
    ),
    Command(
        "analyze",
        "analyzing",
        "Analyse each completed set, and pool the results.",
        [
            'result.bimp --fit "y ~ x" --out table.xlsx',
            "completed.dta --mean income --by sex --weights weight",
        ],
        _SETS,
        {
            "Analyses": (
                *shared.ANALYSES,
                shared.DOMAINS,
                Flag("one_table", bool, "FILE is one table, in which nothing was imputed."),
                *shared.WORKERS,
            ),
            "Output": (shared.TABLE_OUT, shared.UNPROTECTED),
            "Survey design": shared.DESIGN,
            **_COMMON,
        },
    ),
    Command(
        "pool",
        "analyzing",
        "Pool estimates from any program by Rubin's rules.",
        ["estimates.csv --df-complete 120", 'from_mice.csv --fit "y ~ x"'],
        "A table with the columns term, estimate and std_error, and a row for each term in each "
        "set. With --fit, completed sets as for analyze.",
        {
            "Pooling": (
                Flag("df_complete", float, "The degrees of freedom with no missing value.", "DF"),
                shared.CI_PROB,
                shared.FIT,
                shared.FAMILY,
            ),
            "Output": (shared.TABLE_OUT, shared.UNPROTECTED),
            **_COMMON,
        },
    ),
    Command(
        "sensitivity",
        "studies",
        "Show how an answer changes if the nonrespondents differ.",
        [
            "survey.csv --column income --scale 0.7,0.8,0.9,1 --plot curve.png",
            'mroz.csv --column lwage --rho -0.6,0,0.6 --fit "lwage ~ educ"',
        ],
        _DATA,
        {
            "Assumptions": (
                Flag("column", list, "The column in doubt, or two.", "COLUMNS", "sensitivity"),
                _grid("delta", "Shifts of the imputed values, or of their log-odds."),
                _grid("scale", "Factors for the imputed values."),
                _grid("tilt", "Tilts of the choice of donors."),
                _grid("rho", "Correlations in a selection model."),
            ),
            "The analysis (by default, the column's mean)": (*shared.ANALYSES[:-1], shared.DOMAINS),
            "Tipping point": (
                Flag("value", float, "The value that matters; 0 by default.", "X", "sensitivity"),
                Flag("term", str, "By default the first after Intercept.", "TERM", "sensitivity"),
                Flag("on", str, "What must reach it: interval or estimate.", "WHAT", "sensitivity"),
                _grid("worst_case", "Bound the mean, from the lowest and highest possible value."),
            ),
            "Output": (shared.TABLE_OUT, shared.PLOT, shared.REPORT, shared.UNPROTECTED),
            "Imputation": (
                shared.M,
                shared.SEED,
                shared.METHOD,
                shared.IGNORE,
                shared.COLUMNS,
                shared.CLUSTER,
                shared.TIME,
                shared.ITERATIONS,
                *shared.WORKERS,
            ),
            "Survey design": shared.DESIGN,
            **_COMMON,
        },
    ),
    Command(
        "weight",
        "weighting",
        "Adjust weights for unit nonresponse, in the steps of a config file.",
        [
            "sample.csv --classes region --responded answered --out weighted.csv",
            "sample.csv --config steps.toml --mean income",
        ],
        "The whole sample, nonrespondents included.",
        {
            "One step, without a config file": (
                Flag("classes", list, "Divide by the response rates of these classes.", "COLUMNS"),
                Flag("propensity", str, "Divide by propensities, from 'age + sex'.", "FORMULA"),
                Flag("responded", str, "A true/false column: who responded.", "COLUMN"),
            ),
            "Output": (
                Flag("out", str, "Write the table with its new weights.", "PATH"),
                Flag("name", str, "The new column; adjusted_weight by default.", "NAME"),
                Flag("with_replicates", bool, "Add replicate weights, which repeat every step."),
                shared.UNPROTECTED,
            ),
            "Analyses": (*shared.ANALYSES[:-1], shared.DOMAINS),
            "Survey design": shared.DESIGN,
            **_COMMON,
        },
    ),
    Command(
        "compare",
        "studies",
        "Hide known values, and measure how well each method restores them.",
        [
            "survey.csv --methods mean,hot_deck,pmm --columns income",
            'survey.csv --methods default,normal --estimands "y ~ x" --plot methods.png',
        ],
        _DATA,
        {
            "Comparison": (
                Flag(
                    "methods", list, "Methods, or default, or complete_cases.", "NAMES", "compare"
                ),
                Flag("columns", list, "Where to hide values.", "COLUMNS", "compare"),
                Flag("estimands", list, "Columns or a formula to judge by.", "WHAT", "compare"),
                Flag("mechanism", str, "mcar, mar, mnar or transfer.", "NAME", "compare"),
                Flag("share", float, "The share of values to hide.", "P", "compare"),
                Flag("drivers", list, "Columns that make hiding likelier.", "COLUMNS", "compare"),
                Flag("strength", float, "How strongly they do.", "X", "compare"),
                Flag("together", bool, "Hide all the columns in the same rows.", None, "compare"),
                Flag("repetitions", int, "How often to hide; 50 by default.", "N", "compare"),
                Flag("replicates", int, "For improper methods' intervals.", "N", "compare"),
                Flag("m", int, "Imputations by proper methods; 10 by default.", "N", "compare"),
                shared.SEED,
                shared.IGNORE,
                *shared.WORKERS,
            ),
            "Output": (shared.TABLE_OUT, shared.PLOT, shared.UNPROTECTED),
            "Survey design": shared.DESIGN,
            **_COMMON,
        },
    ),
    Command(
        "report",
        "analyzing",
        "Write the HTML report of a saved result.",
        ['result.bimp --out report.html --fit "y ~ x"'],
        "A result that impute saved (.bimp).",
        {
            "Output": (
                Flag("out", str, "The page; by default, FILE with the suffix .html.", "PATH"),
                Flag("title", str, "Its heading; by default, the file's name.", "TEXT"),
            ),
            "Analyses": (*shared.ANALYSES, shared.DOMAINS, *shared.WORKERS),
            "Survey design": shared.DESIGN,
            "General": shared.GENERAL,
        },
    ),
)
