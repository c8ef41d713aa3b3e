"""Exact PG(1, c) draws by Devroye's alternating series (Polson, Scott and Windle 2013, 4)."""

import math

import numpy as np
from numba import njit

# The proposal is inverse Gaussian below this point, and exponential above it.
_JOIN = 0.64


@njit(cache=True, nogil=True)
def polya_gamma(tilts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    draws = np.empty(len(tilts))
    for i in range(len(tilts)):
        z = abs(tilts[i]) / 2
        rate = math.pi**2 / 8 + z * z / 2
        above = _share_above(z, rate)
        while True:
            x = _JOIN + _exponential(rng) / rate if rng.random() < above else _below(z, rng)
            if _is_accepted(x, rng.random()):
                break
        draws[i] = x / 4
    return draws


@njit(cache=True, nogil=True)
def _exponential(rng: np.random.Generator) -> float:
    return -math.log(1 - rng.random())


@njit(cache=True, nogil=True)
def _share_above(z: float, rate: float) -> float:
    if z > 20:
        return 0.0
    above = math.pi / (2 * rate) * math.exp(-rate * _JOIN)
    scale, growth = math.sqrt(2 * _JOIN), math.exp(z)
    below = math.erfc((1 - _JOIN * z) / scale) / growth
    return above / (above + below + math.erfc((1 + _JOIN * z) / scale) * growth)


@njit(cache=True, nogil=True)
def _below(z: float, rng: np.random.Generator) -> float:
    """An inverse Gaussian of mean 1 / z and shape 1, below the join."""
    while True:
        if z * _JOIN < 1:
            tail = _exponential(rng)
            x = _JOIN / (1 + _JOIN * tail) ** 2
            if 2 * _exponential(rng) >= tail * tail * _JOIN + z * z * x:
                return x
        else:
            half = _exponential(rng) * math.cos(math.pi * rng.random()) ** 2 / z
            ratio = 1 + half + math.sqrt(half * (2 + half))
            x = 1 / (ratio * z) if rng.random() * (1 + ratio) <= ratio else ratio / z
            if x < _JOIN:
                return x


@njit(cache=True, nogil=True)
def _is_accepted(x: float, uniform: float) -> bool:
    decay = 2 / x if x <= _JOIN else math.pi**2 * x / 2
    bound, n = 1.0, 0
    while True:
        n += 1
        term = (2 * n + 1) * math.exp(-n * (n + 1) * decay)
        bound += -term if n % 2 else term
        if (uniform <= bound) == (n % 2 == 1):
            return n % 2 == 1
