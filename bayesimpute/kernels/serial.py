"""Dependence between a cluster's successive occasions, beyond that of its random effects.

Rows are in order of cluster and time. A row's lag is the time since the row before it, and is
infinite for a cluster's first.
"""

from collections.abc import Callable

import numpy as np
from numba import njit

from .multilevel import Clustered, LinearGibbs, MixedPrior, State

# A correlation of exactly 1 would leave an occasion no error of its own.
_MOST = 1 - 1e-9


def carried(correlation: float, lags: np.ndarray) -> np.ndarray:
    """The correlation of errors that lie so far apart."""
    return np.minimum(correlation**lags, _MOST)


class SerialGibbs:
    """As `LinearGibbs`, with first-order autoregressive errors in continuous time."""

    def __init__(self, data: Clustered, prior: MixedPrior, lags: np.ndarray) -> None:
        self._data, self._prior, self._lags = data, prior, lags

    def advance(self, state: State, rng: np.random.Generator, moves: int = 1) -> State:
        if state.correlation is None:
            state = state._replace(correlation=rng.uniform(0.0, 0.5))
        for _ in range(moves):
            correlation = self._draw_correlation(state, rng)
            gibbs = self._given(self._data, correlation)[0]
            state = gibbs.advance(state._replace(correlation=correlation), rng)
        return state

    def _draw_correlation(self, state: State, rng: np.random.Generator) -> float:
        """By slice sampling under a uniform prior, with the innermost effects integrated out."""
        data, size = self._data, len(self._data.random)
        residuals = data.y - data.x @ state.beta
        narrow = data._replace(x=data.x[:, data.random], y=residuals, random=np.arange(size))
        centred = state._replace(beta=np.zeros(size))

        def log_density(correlation: float) -> float:
            gibbs, jacobian = self._given(narrow, correlation)
            return gibbs.log_density(centred) + jacobian

        start, ends = state.correlation or 0.0, [0.0, 1.0]
        level = log_density(start) + np.log(1 - rng.random())
        for _ in range(60):
            if log_density(trial := rng.uniform(ends[0], ends[1])) >= level:
                return trial
            ends[trial > start] = trial
        return start

    def _given(self, data: Clustered, correlation: float) -> tuple[LinearGibbs, float]:
        """The model of the rows' independent innovations, and the log of their Jacobian."""
        share = carried(correlation, self._lags)
        scale = np.sqrt(1 - share**2)
        x = (data.x - share[:, None] * np.roll(data.x, 1, axis=0)) / scale[:, None]
        y = (data.y - share * np.roll(data.y, 1)) / scale
        return LinearGibbs(data._replace(x=x, y=y), self._prior), -float(np.log(scale).sum())


def bridge(
    errors: np.ndarray,
    times: np.ndarray,
    lags: np.ndarray,
    correlation: float,
    draw: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray],
) -> None:
    """Fill the NaN `errors` in place, each given the one before it and the next that is known.

    `draw` takes positions, their means, and their sds as shares of an error's own.
    """
    count, is_open = len(errors), np.isnan(errors)
    positions, cluster = np.arange(count), np.cumsum(np.isinf(lags))
    ahead = np.minimum.accumulate(np.where(is_open, count - 1, positions)[::-1])[::-1]
    is_tied = ~is_open[ahead] & (cluster[ahead] == cluster)
    waits = np.where(is_tied, times[ahead] - times, np.inf)
    later = np.where(is_tied, errors[ahead], 0.0)
    at = np.flatnonzero(is_open & (np.isinf(lags) | ~np.roll(is_open, 1)))
    while len(at):
        back, forth = carried(correlation, lags[at]), carried(correlation, waits[at])
        precision = 1 / (1 - back**2) + forth**2 / (1 - forth**2)
        pull = back * np.nan_to_num(errors[at - 1]) / (1 - back**2)
        pull += forth * later[at] / (1 - forth**2)
        errors[at] = draw(at, pull / precision, precision**-0.5)
        at = at[at < count - 1] + 1
        at = at[is_open[at] & np.isfinite(lags[at])]


@njit(cache=True, nogil=True)
def draw_path(chances: np.ndarray, is_first: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """A draw of every row's level from a Markov chain, by filtering backwards.

    ``chances[i, a, b]`` is the weight of level b in row i after level a, and 0 if b is ruled out.
    A cluster's first row reads ``a = 0``.
    """
    count, levels = len(chances), chances.shape[2]
    future, path = np.ones((count, levels)), np.zeros(count, np.int64)
    for i in range(count - 2, -1, -1):
        if not is_first[i + 1]:
            for a in range(levels):
                future[i, a] = 0.0
                for b in range(levels):
                    future[i, a] += chances[i + 1, a, b] * future[i + 1, b]
            future[i] /= future[i].sum()
    for i in range(count):
        weights = np.cumsum(chances[i, 0 if is_first[i] else path[i - 1]] * future[i])
        while path[i] < levels - 1 and weights[path[i]] <= uniforms[i] * weights[-1]:
            path[i] += 1
    return path
