"""One adjustment, in a form that can be repeated on other starting weights."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

# (incoming weights, times each row counts in this replicate) -> outgoing weights
Adjust = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Margin:
    """Totals that a step aims at, and how to measure them under any weights."""

    name: str
    levels: Sequence[Any]
    targets: np.ndarray
    measure: Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Adjustment:
    name: str
    adjust: Adjust
    margins: Sequence[Margin] = ()
    notes: Sequence[str] = ()
    # A small change in the incoming weights can cause a large one, which misleads a jackknife.
    jumps: bool = False
