"""The seed of a run."""

import secrets

import numpy as np

from ._errors import check_count


def resolve_seed(seed: int | np.random.Generator | None) -> int:
    """The seed to record: the one given, or one drawn."""
    if seed is None:
        return _fresh_seed()
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**32))
    check_count("seed", seed, 0)
    return int(seed)


def _fresh_seed() -> int:
    return secrets.randbits(32)
