"""How a stored column was rounded, and so how far it may lie from its formula."""

import numpy as np

_FEWEST_VALUES = 10
_MOST_DECIMALS = 6


def unit_of(values: np.ndarray) -> float:
    """The step of the last decimal place in use: 1, 0.1 and so on, or 0 if there seems none."""
    values = values[np.isfinite(values)][:5_000]
    for decimals in range(_MOST_DECIMALS + 1) if len(values) >= _FEWEST_VALUES else ():
        if _on_grid(values, 10.0**-decimals).all():
            return 10.0**-decimals
    return 0.0


def slack_of(stored: np.ndarray, computed: np.ndarray) -> float:
    """Half a unit if `stored` was rounded, a whole one if cut short, and 0 if it had no need."""
    unit, both = unit_of(stored), np.isfinite(stored + computed)
    if not unit or not both.any() or _on_grid(computed[both], unit).all():
        return 0.0
    dropped = (np.abs(computed[both]) - np.abs(stored[both])) / unit
    is_cut = np.mean((dropped > -1e-3) & (dropped < 1)) > 0.95 and np.mean(dropped > 0.51) > 0.1
    return unit if is_cut else unit / 2


def agree(computed: np.ndarray, stored: np.ndarray, slack: float) -> np.ndarray:
    """To six digits, or within the slack: 1, 0, or NaN where either is missing."""
    excess = np.abs(computed - stored) - 1e-6 * np.abs(stored)
    return np.where(np.isnan(excess), np.nan, excess <= slack)


def _on_grid(values: np.ndarray, unit: float) -> np.ndarray:
    # Single precision keeps seven digits.
    steps = values / unit
    return np.abs(steps - np.rint(steps)) <= np.minimum(1e-9 + 2e-7 * np.abs(steps), 0.01)
