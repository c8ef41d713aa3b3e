"""Refuse at once a run that would not fit in memory."""

import os
from collections.abc import Sequence

from .._errors import BayesImputeError
from ..planning.groups import Part

_FALLBACK_MEMORY = 64 * 2**30


def machine_memory() -> int:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return _FALLBACK_MEMORY


def check_memory(parts: Sequence[Part], m: int, workers: int) -> None:
    """Each worker holds one matrix; each imputation at least 4 bytes a cell and a few kB."""
    matrix = 8 * max(part.plan.layout.rows * part.plan.layout.width for part in parts)
    cells = sum(1000 + len(c.missing_rows) for part in parts for c in part.plan.columns)
    needed, available = workers * matrix + 4 * m * (cells + 1000), machine_memory()
    if needed > available:
        raise BayesImputeError(
            f"This run needs at least {needed / 2**30:,.1f} GiB, and the machine has "
            f"{available / 2**30:,.1f}. Lower m or workers, ignore columns, or impute by= group."
        )
