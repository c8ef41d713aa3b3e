"""Refuse at once a run that would not fit in memory."""

import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from .._errors import BayesImputeError
from ..planning.groups import Part

_FALLBACK_MEMORY = 64 * 2**30
_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def machine_memory() -> int:
    """The most that this process may use: the machine's memory, or any lower limit on it."""
    try:
        physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        physical = _FALLBACK_MEMORY
    return min([physical, *_process_limits(), *_container_limits()])


def _process_limits() -> list[int]:
    if sys.platform == "win32":
        return []
    import resource

    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return [limit for limit in limits if limit > 0]


def _container_limits() -> Iterator[int]:
    """Those of Linux's control groups, which Docker and Slurm set. A parent's binds too."""
    for line in _text(_OWN_GROUPS).splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers:
            root, file = _GROUPS, "memory.max"
        elif "memory" in controllers.split(","):
            root, file = _GROUPS / "memory", "memory.limit_in_bytes"
        else:
            continue
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            if (limit := _text(root / folder / file).strip()).isdigit():
                yield int(limit)


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""


def check_memory(parts: Sequence[Part], m: int, workers: int) -> None:
    """Each worker holds one matrix; each imputation at least 4 bytes a cell and a few kB."""
    matrix = 8 * max(part.plan.layout.rows * part.plan.layout.width for part in parts)
    cells = sum(1000 + len(c.missing_rows) for part in parts for c in part.plan.columns)
    needed, available = workers * matrix + 4 * m * (cells + 1000), machine_memory()
    if needed > available:
        raise BayesImputeError(
            f"This run needs at least {needed / 2**30:,.1f} GiB of memory, but this process may "
            f"use only {available / 2**30:,.1f} GiB. Use a smaller m or fewer workers, ignore "
            "some columns, or impute groups separately with by=."
        )
