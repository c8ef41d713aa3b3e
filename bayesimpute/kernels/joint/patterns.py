"""Patterns of missing values."""

from itertools import pairwise

import numpy as np


def monotone_order(missing: np.ndarray) -> np.ndarray | None:
    """An order of the columns in which a missing value implies that all later ones are missing."""
    order = np.argsort(missing.sum(axis=0), kind="stable")
    for earlier, later in pairwise(order):
        if np.any(missing[:, earlier] & ~missing[:, later]):
            return None
    return order
