"""The order of a sweep, and whether one sweep is enough."""

from collections.abc import Callable, Collection, Sequence
from itertools import pairwise

import numpy as np

from ..tables.columns import Column
from .assignment import Assignment


def by_missingness(assignments: Sequence[Assignment]) -> list[Assignment]:
    return sorted(assignments, key=lambda one: max(len(c.missing_rows) for c in one.columns))


def is_monotone(ordered: Sequence[Assignment]) -> bool:
    """Whether a missing value in any step implies that all later steps' are missing too."""
    return not any(
        later.limits is not None or np.any(~later.missing[earlier.missing_rows])
        for first, second in pairwise(ordered)
        for earlier in first.columns
        for later in second.columns
    )


def after_inputs(
    assignments: Sequence[Assignment], inputs: Callable[[Assignment], Collection[Column]]
) -> list[Assignment] | None:
    """The same order, but with each step after those it reads; None if they read in a circle."""
    waiting, ordered = list(assignments), []
    while waiting:
        unfilled = {column for one in waiting for column in one.columns}
        ready = (one for one in waiting if (unfilled - set(one.columns)).isdisjoint(inputs(one)))
        if (first := next(ready, None)) is None:
            return None
        ordered.append(first)
        waiting.remove(first)
    return ordered
