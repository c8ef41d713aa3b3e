"""Analyses as flags and config files state them: check them early, run them, show them."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

import bayesimpute as bi

from .._errors import BayesImputeError, check_choice, check_count, counted, listing
from ..analysis.analyses import Analyses
from ..analysis.pooling.pooled import Pooled
from ..planning.specs import arguments_for
from ..results.imputations import result_of
from . import views
from .job import Job
from .names import names_in

KINDS = ("fit", "mean", "proportion", "total", "quantile", "cdf", "ratio")
# Flags that qualify analyses, and the kinds that each qualifies.
_QUALIFIERS = {"family": ("fit",), "q": ("quantile",), "by": KINDS, "ci_prob": KINDS}


@dataclass(frozen=True)
class Analysis:
    """A call of the method `kind`, then a joint `test` and a `contrast` of its terms."""

    title: str
    kind: str
    subject: tuple[Any, ...]
    options: Mapping[str, Any]
    test: Any = None
    contrast: Any = None

    def pooled(self, source: Any, design: "bi.Design | None" = None) -> Pooled:
        options = {**self.options, **({"design": design} if design else {})}
        return getattr(source, self.kind)(*self.subject, **options)

    def results(self, source: Any, design: "bi.Design | None") -> dict[str, Any]:
        """By title: each a `Pooled`, or a test as a DataFrame of one row."""
        pooled = self.pooled(source, design)
        results: dict[str, Any] = {self.title: pooled}
        if self.contrast is not None:
            results[f"Contrast in {self.title}"] = pooled.contrast(self.contrast)
        if self.test is not None:
            terms = self.test if isinstance(self.test, list) else [self.test]
            test = pooled.test(terms).to_frame(", ".join(terms)).T.astype(float)
            results[f"Joint test (D1) in {self.title}"] = test.rename_axis("term")
        return results


def requested(
    job: Job, columns: Sequence[Hashable], otherwise: Sequence[Any] | None = None
) -> list[Analysis]:
    """The analyses that the flags name; `otherwise`, by default those of the config file."""
    entries: list[dict[str, Any]] = []
    for kind in KINDS:
        given = job.flags.get(kind, [])
        entries += [{kind: one} for one in (given if kind == "fit" else names_in(given, columns))]
    stated = job.config.get("analyze", ()) if otherwise is None else otherwise
    entries = entries or [dict(entry) for entry in stated]
    for name in _QUALIFIERS.keys() & job.flags.keys():
        qualified = [entry for entry in entries if entry.keys() & set(_QUALIFIERS[name])]
        if not qualified:
            flag = name.replace("_", "-")
            raise BayesImputeError(f"--{flag} has no effect without --{_QUALIFIERS[name][0]}.")
        for entry in qualified:
            entry[name] = job.flags[name]
    return [analysis_from(entry, columns) for entry in entries]


def analysis_from(entry: Mapping[str, Any], columns: Sequence[Hashable]) -> Analysis:
    options = dict(entry)
    kinds = [kind for kind in KINDS if kind in options]
    if len(kinds) != 1:
        raise BayesImputeError(f"Each [[analyze]] needs exactly one of {listing(KINDS)}.")
    kind, where = kinds[0], f"[[analyze]] with {kinds[0]}"
    stated = options.pop(kind)
    names = [stated] if kind == "fit" else names_in(stated, columns)
    several = kind in ("mean", "total")
    if not several and len(names) != 1 + (kind == "ratio"):
        wanted = counted(1 + (kind == "ratio"), "column")
        raise BayesImputeError(f"{where} takes {wanted}, not {stated!r}.")
    title, test, contrast = (options.pop(key, None) for key in ("title", "test", "contrast"))
    given = ["self", "formula", "column", "numerator", "denominator", "design"]
    options = arguments_for(getattr(Analyses, kind), options, where, given=given)
    if "by" in options:
        options["by"] = names_in(options["by"], columns)
    title = _title(kind, names, options) if title is None else str(title)
    return Analysis(title, kind, (names,) if several else tuple(names), options, test, contrast)


def _title(kind: str, names: Sequence[Any], options: Mapping[str, Any]) -> str:
    subject = (" to " if kind == "ratio" else ", ").join(map(str, names))
    what = {"fit": f"{options.get('family', 'linear')} regression", "cdf": "distribution"}
    by = f", by {' and '.join(map(str, options['by']))}" if options.get("by") else ""
    return f"{what.get(kind, kind).capitalize()} of {subject}{by}"


def rehearse(analyses: Sequence[Analysis], data: pd.DataFrame, design: "bi.Design | None") -> None:
    """Raise before any sampling for an analysis that would fail after it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for analysis in analyses:
            try:
                analysis.results(bi.estimate(data), design)
            except BayesImputeError:
                # The complete cases may be too few, which imputation will mend.
                analysis.results(bi.estimate(data.ffill().bfill()), design)


def replication(job: Job) -> dict[str, Any]:
    given = ["self", "workers", "executor"]
    stated = job.config.get("replicate", {})
    options = arguments_for(bi.Imputations.replicate, stated, "[replicate]", given=given)
    check_count("replicates", options.get("replicates", 2), 2)
    check_choice("kind", options.get("kind", "bootstrap"), ("bootstrap", "jackknife"))
    return options


def run_all(
    job: Job,
    analyses: Sequence[Analysis],
    source: Any,
    workers: Mapping[str, Any],
    design: "bi.Design | None" = None,
) -> dict[str, Any]:
    """Run and show the analyses. After an improper method, errors come from replicates."""
    if analyses and isinstance(source, bi.Imputations):
        if improper := result_of(source).improper:
            job.output.note(
                f"{improper[0].method} is not a proper multiple imputation, so standard "
                "errors come from replicates that impute again, and not from Rubin's rules."
            )
        if improper or "replicate" in job.config:
            source = source.replicate(**replication(job), **workers)
    results: dict[str, Any] = {}
    for analysis in analyses:
        for title, result in analysis.results(source, design).items():
            results[f"{title} ({len(results) + 1})" if title in results else title] = result
    show_results(job, results)
    return results


def show_results(job: Job, results: Mapping[str, Any]) -> None:
    fields = []
    for title, result in results.items():
        if isinstance(result, Pooled):
            job.output.show(views.pooled_text(title, result))
            fields.append(views.pooled_fields(title, result))
        else:
            job.output.show(views.block(title, views.table(result)))
            fields.append({"title": title, "table": views.records(result)})
    job.output.show("", results=fields)


def as_one_table(results: Mapping[str, Any]) -> pd.DataFrame:
    tables = {
        title: one.table if isinstance(one, Pooled) else one for title, one in results.items()
    }
    return pd.concat(tables, names=["analysis", "term"]).reset_index()
