"""The `weight` command."""

import inspect
from collections.abc import Mapping
from typing import Any

import pandas as pd

import bayesimpute as bi

from .._errors import BayesImputeError, check_choice
from ..analysis.base import design_of
from ..planning.specs import arguments_for, fields_of
from . import analyses, views
from .config import as_toml
from .job import Job
from .names import names_in


def weight(job: Job) -> None:
    job.claim(job.flags.get("out"))
    imp = job.load() if job.is_saved() else None
    data = job.read() if imp is None else imp.data
    steps, design = _steps(job, data), job.design(design_of(imp) if imp else None)
    wanted = analyses.requested(job, list(data.columns))
    name = job.flags.get("name", "adjusted_weight")
    if name in data.columns:
        raise BayesImputeError(
            f"The data already has a column called {name!r}. Choose another name with --name."
        )
    result: Any = design.weights if design else None
    for number, step in enumerate(steps, 1):
        result = _adjusted(data, imp, result, dict(step), f"[[weight]] number {number}")
    job.output.show(
        views.text_of(result),
        steps=views.records(result.table),
        kish=result.kish,
        effective_size=result.effective_size,
        findings=result.notes,
    )
    margins = result.margins
    job.output.show(views.table(margins, index=False), margins=views.records(margins))
    table = data.assign(**{name: result.weights})
    if wanted or "with_replicates" in job.flags:
        replicated, design = result.replicate(design, name=name)
        analyses.run_all(job, wanted, bi.estimate(replicated), {}, design)
        if "with_replicates" in job.flags:
            table = replicated
            _show_design(job, design)
    job.write_table(table, job.flags.get("out"))
    if "out" not in job.flags:
        job.output.note("The weights were not saved. To save them, give --out.")


def _steps(job: Job, data: pd.DataFrame) -> list[Mapping[str, Any]]:
    flags, steps = job.flags, []
    if "classes" in flags:
        steps.append({"step": "classes", "by": names_in(flags["classes"], data.columns)})
    if "propensity" in flags:
        steps.append({"step": "propensity", "predictors": flags["propensity"]})
    if len(steps) > 1 or bool(steps) != ("responded" in flags):
        raise BayesImputeError("Give --responded together with either --classes or --propensity.")
    stated = [step | {"responded": flags["responded"]} for step in steps]
    if not stated and not job.config.get("weight"):
        raise BayesImputeError(
            "Name a step: give --classes or --propensity, or list [[weight]] tables in a --config "
            "file."
        )
    return [*stated, *job.config.get("weight", ())]


def _adjusted(data: pd.DataFrame, imp: Any, base: Any, step: dict[str, Any], where: str) -> Any:
    functions = {name: getattr(bi.weighting, name) for name in bi.weighting.__all__}
    steps = {n: f for n, f in functions.items() if "base" in inspect.signature(f).parameters}
    name = step.pop("step", None)
    check_choice(f"{where}: step", name, steps)
    if "base" in step and base is not None:
        raise BayesImputeError(
            f"{where} has a base, but it starts from the design's weights or from the step before "
            "it. Leave out base."
        )
    step, base = {k: v for k, v in step.items() if k != "base"}, step.get("base", base)
    from_donors = "imp" in inspect.signature(steps[name]).parameters
    if from_donors and imp is None:
        raise BayesImputeError(f"The step {name} needs a saved result (.bimp) as its input file.")
    options = arguments_for(steps[name], step, f"{where} ({name})", given=["data", "imp", "base"])
    return steps[name](imp if from_donors else data, base=base, **options)


def _show_design(job: Job, design: "bi.Design") -> None:
    default = fields_of(bi.Design())
    stated = {name: value for name, value in fields_of(design).items() if value != default[name]}
    lines = [f"{name} = {as_toml(value)}" for name, value in stated.items()]
    title = "# To analyse the table with its replicates, put this in a config file.\n[design]"
    job.output.show("\n".join([title, *lines]), design=stated)
