"""Pool a result again, with other estimates and covariances in its sets."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from .pooled import Pooled
from .rubin import Combined


def differ_only_in_moments(results: Sequence[Pooled]) -> bool:
    """Whether nothing but the sets' estimates and covariances can make their tables differ."""
    sets = [one for result in results for one in result._combined.sets]
    return len({len(result._combined.sets) for result in results}) == 1 and all(
        one.terms == sets[0].terms
        and np.array_equal(one.df, sets[0].df)
        and not (one.scales or one.curves or one.sizes is not None)
        for one in sets
    )


def with_moments(result: Pooled, values: np.ndarray, covariances: np.ndarray) -> Pooled:
    sets = [
        dataclasses.replace(one, values=value, covariance=covariance)
        for one, value, covariance in zip(result._combined.sets, values, covariances, strict=True)
    ]
    return Pooled(Combined(sets), result.ci_prob, list(result.notes), result.m)
