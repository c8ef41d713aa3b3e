"""The `impute` command."""

from pathlib import Path

import bayesimpute as bi

from .._errors import BayesImputeError, check_count
from ..files.writing import SUFFIXES, check_room_for_sets, layout_for, suffix_of
from ..rules.deduction import with_derived_columns
from . import analyses, studies, views
from .inspecting import with_suggestions
from .job import PAGES, SAVED, Job


def impute(job: Job) -> None:
    m = job.config.get("m", 20)
    check_count("m", m)
    files = _claim_outputs(job, m)
    data = job.read()
    options = job.imputing(data)
    if job.flags.get("suggested"):
        options = with_suggestions(job, data, options)
    known = with_derived_columns(data, options.get("rules") or bi.Rules())
    wanted = analyses.requested(job, list(known.columns))
    if "results" in job.flags and not wanted:
        raise BayesImputeError("--results needs an analysis, such as --fit or --mean.")
    analyses.replication(job)
    analyses.rehearse(wanted, known, options.get("design"))
    for path in files:
        check_room_for_sets(path, data, m, job.writing())
    options.setdefault("analysis", analyses.declared_analysis(wanted, known, options))
    curve = studies.curve_for_report(job, known, "report" in job.flags)
    with job.workers() as workers:
        imp = bi.impute(data, **options, **workers, progress=job.progress)
        views.show_imputations(job.output, imp)
        # The result that holds everything comes first, in case a table then fails.
        for path in sorted(files, key=lambda path: not _is_saved(path)):
            _write(job, imp, path)
            job.output.wrote(files[path])
        results = analyses.run_all(job, wanted, imp, workers)
        if results:
            job.write_table(analyses.as_one_table(results), job.flags.get("results"))
        if curve:
            results |= curve.beside(imp, workers)
    if report := job.flags.get("report"):
        imp.report(report, results, title=Path(job.file).name, overwrite=job.force)
        job.output.wrote([report])
    if not files:
        job.output.note("The completed data sets were not saved. To save them, give --out.")


def _is_saved(path: str) -> bool:
    return path.lower().endswith(SAVED)


def _claim_outputs(job: Job, m: int) -> dict[str, list[Path]]:
    writing, files = job.writing(), {}
    for path in job.flags.get("out", ()):
        separate = writing.get("separate", False) and not _is_saved(path)
        files[path] = job.claim(path, (*SUFFIXES, SAVED), m * separate)
        if separate and "layout" in writing:
            raise BayesImputeError(
                "--layout applies to one long table, so it cannot be used with --separate."
            )
        layout_for(writing.get("layout"), suffix_of(Path(path)))
    job.claim(job.flags.get("results"))
    job.claim(job.flags.get("report"), PAGES)
    return files


def _write(job: Job, imp: "bi.Imputations", path: str) -> None:
    if _is_saved(path):
        imp.save(path, overwrite=job.force)
        return
    job.output.note(*imp.write(path, **job.writing(), overwrite=job.force))
