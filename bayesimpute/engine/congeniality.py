"""Notice when an analysis asks about a relation that the imputation left out.

Imputed values carry no such relation, so its estimate shrinks towards zero by about the share of
imputed rows (Kalton and Kasprzyk 1986, 3.3).
"""

from collections.abc import Collection, Hashable, Sequence

import pandas as pd

from .._errors import listing
from .record import Fitted

Terms = Sequence[tuple[Hashable, ...]]
# Below this share of imputed rows the shrinkage is lost in rounding.
_NEGLIGIBLE = 0.01


def omissions(
    fitted: Sequence[Fitted],
    missing: pd.DataFrame,
    terms: Terms,
    nonlinear: Terms,
    *,
    groups: Collection[Hashable],
    design: Collection[Hashable],
) -> list[str]:
    """Warnings for one analysis. `missing` marks the imputed cells of its columns."""
    derived = {one.column for one in fitted if one.method == "derived"}
    columns = [
        name for name in dict.fromkeys(n for term in terms for n in term) if name not in derived
    ]
    models = [
        one for one in fitted if one.column in columns and missing[one.column].mean() >= _NEGLIGIBLE
    ]
    found: dict[Hashable, dict[str, None]] = {}
    for model in models:
        left_out = [
            str(other)
            for other in columns
            if other not in (*model.uses, *groups, *design)
            and not _is_imputed_from(other, model, fitted, missing)
        ]
        left_out += [
            ":".join(map(str, term)) if len(term) > 1 else f"a curve in {term[0]}"
            for term in nonlinear
            if term != terms[0]
            and model.column in (*terms[0], *term)
            and not set(term) & set(groups)
            and not _joins(model, term)
        ]
        found.setdefault(model.column, {}).update(dict.fromkeys(left_out))
    return [
        f"The imputation of {name!r} left out {listing(left_out)}, so this analysis understates "
        "that relation. Pass the formula to impute as analysis=, or add it to predictors."
        for name, left_out in found.items()
        if left_out
    ]


def _is_imputed_from(
    other: Hashable, model: Fitted, fitted: Sequence[Fitted], missing: pd.DataFrame
) -> bool:
    """In a monotone pattern, the later column is missing too, and takes up the relation."""
    takes_it_up = any(one.column == other and model.column in one.uses for one in fitted)
    return takes_it_up and bool(missing[other][missing[model.column].to_numpy()].all())


def _joins(model: Fitted, term: tuple[Hashable, ...]) -> bool:
    return any(set(term) <= set(join) for join in model.joins)
