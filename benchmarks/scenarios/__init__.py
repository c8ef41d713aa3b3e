"""Simulations with a known truth. Each module lists its `ROWS` of the validity table."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Scenario:
    """`estimate` takes completed sets (as `bi.impute` returns them) and gives one `Pooled` row."""

    name: str
    generate: Callable[[np.random.Generator], pd.DataFrame]
    estimate: Callable[[Any], pd.Series]
    truth: float


@dataclass(frozen=True)
class Row:
    """One method in one scenario; `options` go to `bi.impute`.

    A row that is not `claimed` shows a known failure or a peer, and is not held to 93-97%. With
    `mice`, R's mice imputes instead, by that method ("" for its defaults).
    """

    scenario: Scenario
    method: str
    options: dict[str, Any] = field(default_factory=dict)
    claimed: bool = True
    samples: int = 500
    mice: str | None = None


def mice_row(scenario: Scenario, method: str = "", samples: int = 500) -> Row:
    return Row(scenario, f"mice {method}".strip(), claimed=False, samples=samples, mice=method)
