"""The `inspect` command, and the config file that it writes to start from."""

from collections.abc import Iterator

import bayesimpute as bi

from .._seeds import resolve_seed
from ..diagnostics.inspection import Inspection, typed_table
from ..files.atomic import atomic
from ..methods.registry import default_method
from ..planning.specs import name_of
from . import views
from .config import as_key, as_toml
from .job import PICTURES, Job
from .names import names_in

_EXAMPLES = """
# A method with options, and one for a block of columns:
# [method.income]
# name = "normal"
# predictors = ["age", "sex"]
# transform = "log"
#
# [method."rent, food"]
# name = "block_pmm"

# [rules]
# applies = { wage = "employed == 'yes'" }
# bounds = { hours = [0, 100], wage = [0, inf] }
# derived = { total = "rent + food" }

# [design]
# weights = "weight"
# strata = "stratum"
# psu = "cluster"

# [[analyze]]
# fit = "income ~ age + sex"
#
# [[analyze]]
# mean = "income"
# by = "sex"
"""


def inspect(job: Job) -> None:
    path = job.flags.get("write_config")
    job.claim(path, [".toml"])
    job.claim(job.flags.get("plot"), PICTURES)
    data = job.read()
    ignored = names_in(job.config.get("ignore", []), data.columns)
    found = bi.inspect(data, ignore=ignored)
    views.show_inspection(job.output, found)
    job.write_plot(found)
    if path is not None:
        with atomic(path) as temporary:
            temporary.write_text("\n".join(_starting_config(job, found)), encoding="utf-8")
        job.output.wrote([path])


def _starting_config(job: Job, found: Inspection) -> Iterator[str]:
    """Defaults are comments: a method that is named no longer adapts to the design or analysis."""
    typed, reading = typed_table(found), job.config.get("read", {})
    yield "# Use with: bayesimpute impute FILE --config THIS_FILE --out completed.csv"
    yield "m = 20"
    yield f"seed = {resolve_seed(None)}"
    yield f"ignore = {as_toml(list(typed.passed))}"
    yield "\n[read]"
    yield from (f"{key} = {as_toml(value)}" for key, value in reading.items())
    examples = {
        "missing_codes": [-9, "refused"],
        "types": {"region": "category"},
        "levels": {"health": ["poor", "fair", "good"]},
    }
    yield from (f"# {key} = {as_toml(one)}" for key, one in examples.items() if key not in reading)
    yield "\n# The default method of each column with holes. To change one, take off its first #."
    yield "[method]"
    for name, column in typed.columns.items():
        if holes := len(column.missing_rows):
            method = as_toml(name_of(default_method(column)))
            yield f"# {as_key(name)} = {method}  # {column.kind}, {holes:,} missing"
    yield _EXAMPLES
