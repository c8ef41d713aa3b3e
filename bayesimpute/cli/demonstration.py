"""The `demo` command."""

from typing import Any

import pandas as pd

import bayesimpute as bi

from .. import _compat
from .._errors import check_count
from . import views
from .job import PAGES, Job
from .output import width, wrapped

_FORMULA = "systolic ~ age + sex + bmi + income_ratio"
_SCALES, _THRESHOLD = [0.6, 0.7, 0.8, 0.9, 1], 2.4
_INCOME = ["income_ratio", "age", "sex", "smoked"]


def demo(job: Job) -> None:
    report = job.flags.get("report")
    job.claim(report, PAGES)
    data = bi.datasets.nhanes()
    check_count("--rows", job.flags.get("rows", len(data)), 100)
    data = data.head(job.flags.get("rows", len(data)))
    options = {"m": job.config.get("m", 20), "seed": 1, "progress": job.progress}

    _step(job, "1. What is missing in NHANES 2017-2018?", "bi.inspect(data)")
    views.show_inspection(job.output, bi.inspect(data))

    _step(
        job, "2. Impute, and check the result", f"imp = bi.impute(data, m={options['m']}, seed=1)"
    )
    imp = bi.impute(data, **options)
    views.show_imputations(job.output, imp)

    _step(
        job,
        "3. Compare a pooled regression with the complete-case analysis",
        f'imp.fit("{_FORMULA}")',
    )
    results: dict[str, Any] = {f"Linear regression of {_FORMULA}": _regression(job, data, imp)}

    _step(
        job,
        "4. Impute income by data augmentation, with PyMC",
        f'bi.impute(data[{_INCOME}], method="data_augmentation")'.replace("'", '"'),
    )
    _augmentation(job, bi.impute(data[_INCOME], method="data_augmentation", **options))

    _step(
        job,
        "5. What if people who gave no income are poorer than similar people who did?",
        f'bi.sensitivity(data[{_INCOME}], "income_ratio", scale={_SCALES})'.replace("'", '"'),
    )
    curve = bi.sensitivity(data[_INCOME], "income_ratio", scale=_SCALES, **options)
    tipping = curve.tipping_point(_THRESHOLD)
    views.show_sensitivity(job.output, curve, [tipping.sentence])
    results["Mean of income_ratio, if the missing incomes are lower"] = curve

    if report is not None:
        imp.report(report, results, title="NHANES 2017-2018", overwrite=job.force)
        job.output.wrote([report])
    job.output.show(
        "Next, with a file of your own:\n  bayesimpute inspect survey.csv\n"
        '  bayesimpute impute survey.csv --out completed.csv --fit "y ~ x"'
    )


def _step(job: Job, title: str, code: str) -> None:
    job.output.show(f"{title}\n{'=' * min(width(), 80)}\n{wrapped(code, '>>> ')}")
    job.output.flush()


def _regression(job: Job, data: pd.DataFrame, imp: "bi.Imputations") -> "bi.Pooled":
    pooled, complete = imp.fit(_FORMULA), bi.estimate(data).fit(_FORMULA)
    both = pd.concat(
        {
            "imputed": pooled.table[["estimate", "std_error", "ci_low", "ci_high"]],
            "complete cases": complete.table[["estimate", "std_error"]],
        },
        axis=1,
    )
    notes = [
        f"Complete cases: {complete.notes[0][0].lower()}{complete.notes[0][1:]}",
        "The extract has no survey weights, so it describes this sample, not the nation.",
    ]
    job.output.show(
        views.block("", views.table(both), notes),
        results=[
            views.pooled_fields("Imputed", pooled),
            views.pooled_fields("Complete cases", complete),
        ],
    )
    return pooled


def _augmentation(job: Job, imp: "bi.Imputations") -> None:
    summary = _compat.summary(imp.posterior("income_ratio"), var_names=["beta", "sigma"])
    shown = summary.iloc[:, :4].round(4).assign(ess_bulk=summary["ess_bulk"].round().astype(int))
    shown.index = [name.removeprefix("beta[").removesuffix("]") for name in summary.index]
    job.output.show(
        views.block(
            "ArviZ's summary of the posterior:",
            views.table(shown.assign(r_hat=summary["r_hat"].to_numpy())),
        ),
        posterior=views.records(summary.rename_axis("parameter")),
    )
