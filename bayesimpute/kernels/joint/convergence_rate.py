"""How fast EM converges, which is also how fast data augmentation forgets its start."""

import math
from collections.abc import Sequence

_LEAST_STEPS = 8
_MEMORY_LEFT = 0.02


def convergence_rate(changes: Sequence[float]) -> float:
    """The factor by which the last steps shrank: the largest fraction of missing information."""
    span = min(3, len(changes) - 1)
    if span < 1 or changes[-1 - span] == 0:
        return 0.0
    return min((changes[-1] / changes[-1 - span]) ** (1 / span), 1 - 1e-6)


def has_converged(changes: Sequence[float], tolerance: float) -> bool:
    """Judge by the distance still to go, since a slow EM takes small steps far from its limit."""
    if changes[-1] < 1e-13:
        return True
    return len(changes) > 2 and changes[-1] < tolerance * (1 - convergence_rate(changes))


def steps_to_forget(rate: float) -> int:
    """Steps after which the slowest function of the parameters has autocorrelation under 0.02."""
    return max(_LEAST_STEPS, math.ceil(math.log(_MEMORY_LEFT) / math.log(max(rate, 1e-9))))
