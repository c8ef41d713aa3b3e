"""A log-linear model as the user states it: the margins that it fits."""

import itertools
import numbers
from collections.abc import Hashable, Sequence

import numpy as np

from .._errors import BayesImputeError, check_columns, check_count

Margins = int | Sequence[Sequence[Hashable]]


def check_margins(margins: object) -> None:
    if isinstance(margins, numbers.Number):
        check_count("margins", margins)
    elif not isinstance(margins, list | tuple) or not all(
        isinstance(margin, list | tuple) and margin for margin in margins
    ):
        raise BayesImputeError(
            "margins must be a number, or a list of tuples of columns such as "
            f"[('a', 'b'), ('c',)], not {margins!r}."
        )


def margin_axes(margins: Margins, names: Sequence[Hashable]) -> list[list[int]]:
    """The margins as positions in `names`. A column in none is independent of the rest."""
    check_margins(margins)
    if not isinstance(margins, Sequence):
        order = min(margins, len(names))
        return [list(axes) for axes in itertools.combinations(range(len(names)), order)]
    check_columns(itertools.chain(*margins), names, "margins")
    axes = [sorted({names.index(name) for name in margin}) for margin in margins]
    return axes + [[j] for j in range(len(names)) if not any(j in margin for margin in axes)]


def unseen_margins(missing: np.ndarray, axes: Sequence[list[int]]) -> list[list[int]]:
    """The margins for which no row is fully classified."""
    return [margin for margin in axes if missing[:, margin].any(axis=1).all()]
