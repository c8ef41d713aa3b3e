"""The library's results as text that fits a terminal, and as fields for JSON."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from .._display import Displayed, shown
from .._errors import counted
from ..diagnostics.readable import R_HAT, readable
from .output import Output, width, wrapped

if TYPE_CHECKING:
    from ..analysis.pooling.pooled import Pooled
    from ..diagnostics.inspection import Inspection
    from ..results.imputations import Imputations
    from ..studies.sensitivity_result import Sensitivity

_POOLED = ["estimate", "std_error", "ci_low", "ci_high", "df", "p_value", "fmi"]


def records(frame: pd.DataFrame) -> list[dict[Any, Any]]:
    named = any(name is not None for name in frame.index.names)
    return (frame.reset_index() if named else frame).to_dict("records")


def table(frame: pd.DataFrame, *, index: bool = True) -> str:
    """A table too wide for the terminal goes on in a second block."""
    if frame.empty:
        return ""
    frame = frame.rename_axis([None] * frame.index.nlevels)
    with pd.option_context("display.max_colwidth", None):
        text = readable(frame).to_string(index=index, line_width=width())
    return "\n".join(line.rstrip() for line in text.splitlines())


def block(title: str, body: str = "", notes: Iterable[str] = ()) -> str:
    lines = [wrapped(title), body, *(wrapped(note, "- ") for note in notes)]
    return "\n".join(filter(None, lines))


def text_of(result: Displayed) -> str:
    parts = shown(result)
    return block(parts.title, table(parts.table), parts.notes)


def show_inspection(output: Output, found: "Inspection") -> None:
    test = found.mcar
    output.show(
        text_of(found),
        columns=records(found.table.rename_axis("column")),
        patterns=records(found.patterns.head(100)),
        monotone_order=found.monotone_order,
        mcar=test and vars(test),
        findings=found.notes,
    )


def show_imputations(output: Output, imp: "Imputations") -> None:
    """The plan and the verdict. The run's notes go to stderr."""
    output.note(*imp.notes)
    plan, verdict = imp.plan, imp.diagnose()
    alike: dict[str, dict[str, None]] = {}
    for row in plan.reset_index().itertuples():
        alike.setdefault(_described(row), {})[str(row.column)] = None
    lines = [
        f"{wrapped(', '.join(names), '  ')}\n{wrapped(model, ' ' * 6)}"
        for model, names in alike.items()
    ]
    output.show(
        block(shown(imp).title, "\n".join(lines)),
        m=len(imp),
        seed=imp.seed,
        iterations=imp.iterations,
        plan=records(plan),
    )
    for reason in verdict.reasons:
        output.warn(reason)
    puzzling = bool((verdict.table["mixing"] == "slow, but harmless").any())
    unseen = [] if output.shares_screen else verdict.reasons
    output.show(
        block(verdict.headline, table(verdict.table), [*unseen, *[R_HAT] * puzzling]),
        verdict={"ok": verdict.ok, "reasons": verdict.reasons, "table": records(verdict.table)},
    )


def _described(row: Any) -> str:
    if row.method == "derived":
        return f"derived as {row.model}"
    return (
        f"{row.method.removesuffix('()')}: {row.model}; {counted(len(row.predictors), 'predictor')}"
    )


def show_sensitivity(output: Output, result: "Sensitivity", findings: Sequence[str]) -> None:
    overview, title, sentences, _ = shown(result)
    output.show(
        block(title, table(overview.reset_index(), index=False), sentences),
        sensitivity={
            "m": result.m,
            "seed": result.seed,
            "table": records(result.table),
            "shifts": records(result.shifts),
            "findings": [*findings, *result.notes],
        },
    )
    output.show("\n".join(map(wrapped, findings)))


def pooled_text(title: str, pooled: "Pooled") -> str:
    rows, source, *_ = shown(pooled)
    body = table(rows[[name for name in _POOLED if name in rows and rows[name].notna().any()]])
    return block(title, f"{source}\n{body}", pooled.notes)


def pooled_fields(title: str, pooled: "Pooled") -> dict[str, Any]:
    return {
        "title": title,
        "m": pooled.m,
        "ci_prob": pooled.ci_prob,
        "table": records(pooled.table),
        "notes": pooled.notes,
    }
