"""Whether many short, independent chains have forgotten their start.

Each chain gives one imputation, so only its last state matters, and autocorrelation is harmless
once the start is forgotten. The usual limit for R-hat, 1.01, would fail nearly every such run.

A sign of slow mixing counts when it is beyond chance, and large enough to move an estimate.
`leverage` is the change in a column's mean, in standard errors, per unit of a statistic.
"""

import numpy as np
from scipy.special import fdtri, stdtrit

FEWEST_SWEEPS = 5
# With fewer rows in which both are observed, the data hardly speak of two columns' relation.
FEWEST_TOGETHER = 10
# About the split R-hat of a chain that keeps 1% of its start, at any length from 10 sweeps on.
R_HAT_LIMIT = 1.3
_FALSE_ALARMS = 0.005
# Matching flattens a strong relation at its ends, so it builds one up more slowly than a line does.
_SLOWER_WITH_DONORS = 2
# Effects on a column's mean, in standard errors, that are too small to matter.
_HARMLESS_SPREAD, _HARMLESS_DRIFT, _HARMLESS_RECALL = 0.2, 0.1, 0.3


def after_warm_up(traces: np.ndarray) -> np.ndarray:
    """Traces are chains by sweeps by statistics."""
    return traces[:, traces.shape[1] // 5 :]


def split_r_hat(traces: np.ndarray) -> np.ndarray:
    """Gelman and Rubin's ratio on half chains; 1 for a statistic that never varies."""
    half = traces.shape[1] // 2
    halves = np.concatenate([traces[:, :half], traces[:, -half:]])
    within, between = (
        halves.var(axis=1, ddof=1).mean(axis=0),
        halves.mean(axis=1).var(axis=0, ddof=1),
    )
    varies = np.ptp(halves, axis=(0, 1)) > 1e-12 * np.abs(halves).max(axis=(0, 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(varies, np.sqrt((half - 1) / half + between / within), 1.0)


def r_hat_limit(chains: int, sweeps: int, statistics: int) -> float:
    """Few chains give a noisy R-hat, so the limit rises to what chance alone would reach."""
    half = sweeps // 2
    chance = fdtri(2 * chains - 1, 2 * chains * (half - 1), 1 - _FALSE_ALARMS / statistics)
    # The factor allows for the autocorrelation of an ordinary 25% of missing information.
    return max(R_HAT_LIMIT, float(np.sqrt((half - 1 + 1.5 * chance) / half)))


def disagree(traces: np.ndarray, leverage: np.ndarray) -> np.ndarray:
    """Whether the chains keep apart, by split R-hat."""
    kept = after_warm_up(traces)
    beyond_chance = split_r_hat(kept) > r_hat_limit(*kept.shape)
    return beyond_chance & (kept.std(axis=(0, 1)) * leverage > _HARMLESS_SPREAD)


def is_drifting(traces: np.ndarray, leverage: np.ndarray) -> np.ndarray:
    """Whether all chains still moved one way between their last two quarters."""
    chains, quarter = len(traces), traces.shape[1] // 4
    if chains < 3:
        return np.zeros(traces.shape[2], bool)
    last, before = traces[:, -quarter:], traces[:, -2 * quarter : -quarter]
    change = last.mean(axis=1) - before.mean(axis=1)
    critical = stdtrit(chains - 1, 1 - _FALSE_ALARMS / traces.shape[2] / 2)
    size = np.abs(change.mean(axis=0))
    beyond_chance = size > critical * change.std(axis=0, ddof=1) / np.sqrt(chains)
    return beyond_chance & (size * leverage > _HARMLESS_DRIFT)


def recalls_start(recall: np.ndarray, cells: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Whether imputed cells still correlate with their random starts; `recall` is by chain.

    This finds a stuck minority of rows, which hardly shows in a trace of their column's mean.
    """
    harmless = _HARMLESS_RECALL * np.sqrt(rows) / np.maximum(cells, 1)
    noise = 1 / np.sqrt(len(recall) * np.maximum(cells - 1, 1))
    return recall.mean(axis=0) > np.maximum(4.5 * noise, harmless)


def sweeps_for_associations(
    scores: np.ndarray, imputed: np.ndarray, linked: np.ndarray
) -> np.ndarray:
    """The sweeps after which each column's correlations are no longer too weak to matter.

    `scores` are columns by rows, NaN unless observed. Chains start with no association in the
    imputed cells. A visit keeps the share of that shortfall that comes from the rows, among those
    that it learns from, in which the other column is imputed. So the rate follows from the pattern.
    """
    seen = ~np.isnan(scores)
    counts = seen.astype(np.float32)
    both, borrowed = counts @ counts.T, counts @ imputed.T.astype(np.float32)
    share = borrowed / np.maximum(borrowed + both, 1)
    rates, needed = share * share.T, np.zeros(len(scores), int)
    for i, j in np.argwhere(np.triu(linked & (rates > 0.2) & (both >= FEWEST_TOGETHER), 1)):
        x, y = scores[[i, j]][:, seen[i] & seen[j]]
        if np.ptp(x) and np.ptp(y):
            errors = max(abs(np.corrcoef(x, y)[0, 1]) * np.sqrt(len(x)), _HARMLESS_SPREAD)
            visits = np.log(_HARMLESS_SPREAD / errors) / np.log(float(rates[i, j]))
            sweeps = int(np.ceil(_SLOWER_WITH_DONORS * visits))
            needed[[i, j]] = np.maximum(needed[[i, j]], sweeps)
    return needed
