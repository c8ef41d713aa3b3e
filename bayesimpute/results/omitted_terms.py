"""Notice when an analysis asks about a relation that the imputation left out.

Imputed values carry no such relation, so its estimate shrinks towards zero by about the share of
imputed rows (Kalton and Kasprzyk 1986, 3.3).
"""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import pandas as pd

from .._errors import listing, warn
from ..analysis.base import TermColumns
from ..engine.record import Fitted
from ..engine.result import Result

# Below this share of imputed rows the shrinkage is lost in rounding.
_NEGLIGIBLE = 0.01


@dataclass(frozen=True)
class _Curve:
    column: Hashable

    def __repr__(self) -> str:
        return f"a curve in {listing([self.column])}"


def warn_of_omissions(result: Result, terms: TermColumns, nonlinear: TermColumns) -> None:
    names = list(dict.fromkeys(name for term in terms for name in term))
    if len(names) > 1:
        for doubt in _omissions(result, result.imputed(names), terms, nonlinear):
            warn(doubt)


def _omissions(
    result: Result, missing: pd.DataFrame, terms: TermColumns, nonlinear: TermColumns
) -> list[str]:
    """Warnings for one analysis. `missing` marks the imputed cells of its columns."""
    fitted, groups = result.record.fitted, result.settings.by
    design = result.settings.design.columns if result.settings.design else ()
    derived = {one.column: one for one in fitted if one.is_derived}
    named = list(dict.fromkeys(name for term in terms for name in term))
    columns = [name for name in named if name not in (*derived, *groups, *design)]
    curves: dict[Hashable, tuple[Hashable, ...]] = {
        ":".join(map(str, term)) if len(term) > 1 else _Curve(term[0]): term
        for term in nonlinear
        if term != terms[0] and not set(term) & set(groups)
    }
    # A product or a power beside its own input is an interaction or a curve by another name.
    curves |= {
        str(name): one.predictors
        for name, one in derived.items()
        if name in named and name not in terms[0] and set(one.predictors) & set(named)
        if re.search(r"[*/]|\w\(", one.model)
    }
    found: dict[Hashable, dict[Hashable, None]] = {}
    for model in fitted:
        if model.column in columns and missing[model.column].mean() >= _NEGLIGIBLE:
            left_out: list[Hashable] = [
                str(other)
                for other in columns
                if other not in model.uses and not _is_taken_up(other, model, fitted, missing)
            ]
            left_out += [
                label
                for label, term in curves.items()
                if model.column in (*terms[0], *term) and not _joins(model, term, label)
            ]
            found.setdefault(model.column, {}).update(dict.fromkeys(left_out))
    return [
        f"The imputation of {name!r} left out {listing(left_out)}, so this analysis understates "
        "that relation. Pass the formula to impute as analysis=, or add it to predictors."
        for name, left_out in found.items()
        if left_out
    ]


def _is_taken_up(
    other: Hashable, model: Fitted, fitted: Sequence[Fitted], missing: pd.DataFrame
) -> bool:
    """Whether a column outside the model is imputed from it, or has nothing to tell it."""
    same_group = (one for one in fitted if one.group == model.group)
    follows = any(one.column == other and model.column in one.uses for one in same_group)
    if model.terms and "predictors=" not in model.method:
        # A default model leaves out only what comes later, or is constant in its by= group.
        elsewhere = (one for one in fitted if one.group != model.group)
        return follows or any(one.column == model.column and other in one.uses for one in elsewhere)
    return follows and (missing[model.column] & ~missing[other]).mean() < _NEGLIGIBLE


def _joins(model: Fitted, term: tuple[Hashable, ...], label: Hashable) -> bool:
    """A derived term serves as it stands, in the model of a column that is not its input."""
    return label in model.terms or any(set(term) <= set(join) for join in model.joins)
