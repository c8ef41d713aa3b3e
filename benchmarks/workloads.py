"""Seeded tables on which speed is measured. Only complete columns decide what is missing."""

import numpy as np
import pandas as pd
from scipy.linalg import toeplitz
from scipy.special import expit

_COMPLETE = 5


def numeric(rows: int, seed: int = 0) -> pd.DataFrame:
    """30 correlated normal columns; all but the first five lose about a fifth of their values."""
    rng = np.random.default_rng(seed)
    latent = _latent(rng, rows, 30)
    return _with_holes(rng, {f"x{j}": values for j, values in enumerate(latent)}, latent)


def mixed(rows: int, seed: int = 0) -> pd.DataFrame:
    """20 columns. Incomplete: 4 normal, 2 of pay, 2 counts, 3 binary, 2 ordered, 2 unordered."""
    rng = np.random.default_rng(seed)
    latent = _latent(rng, rows, 20)
    makers = [_normal] * 9 + [_pay] * 2 + [_count] * 2 + [_flag] * 3 + [_scale] * 2 + [_group] * 2
    columns = {f"{make.__name__[1:]}{j}": make(rng, latent[j]) for j, make in enumerate(makers)}
    return _with_holes(rng, columns, latent)


def wide(rows: int = 8000, width: int = 200, seed: int = 0) -> pd.DataFrame:
    """Mixed columns; a fifth are rare events, and every seventh is four fifths missing."""
    rng = np.random.default_rng(seed)
    latent = _latent(rng, rows, width)
    makers = [_normal, _pay, _rare, _count, _flag, _normal, _scale, _rare, _group, _flag]
    columns = {f"c{j}": makers[j % 10](rng, values) for j, values in enumerate(latent)}
    return _with_holes(rng, columns, latent, np.where(np.arange(width) % 7 == 6, 1.5, -2.0))


def _latent(rng: np.random.Generator, rows: int, width: int) -> np.ndarray:
    correlation = toeplitz(0.2 + 0.8 / 2.0 ** np.arange(width))
    return np.linalg.cholesky(correlation) @ rng.standard_normal((width, rows))


def _with_holes(rng, columns: dict, latent: np.ndarray, log_odds=-1.5) -> pd.DataFrame:
    log_odds = np.broadcast_to(log_odds, len(columns))
    for j, name in list(enumerate(columns))[_COMPLETE:]:
        chance = expit(log_odds[j] + 0.7 * latent[j % _COMPLETE])
        columns[name] = pd.Series(columns[name]).mask(rng.random(len(chance)) < chance)
    return pd.DataFrame(columns)


def _normal(rng, z):
    return z


def _pay(rng, z):
    return np.rint(2 * np.exp(2 + z / 2)) / 2


def _count(rng, z):
    return 1.0 * rng.poisson(np.exp(0.7 + 0.4 * z))


def _flag(rng, z, threshold=0.3):
    return pd.Categorical.from_codes(1 * (z > threshold), ["no", "yes"])


def _rare(rng, z):
    return _flag(rng, z, threshold=2.5)


def _scale(rng, z):
    return pd.cut(z, [-np.inf, -1.2, -0.4, 0.4, 1.2, np.inf], labels=list("abcde"))


def _group(rng, z):
    appeal = z[:, None] * [0, 0.8, -0.8, 0.3] + rng.gumbel(size=(len(z), 4))
    return pd.Categorical.from_codes(appeal.argmax(axis=1), list("nesw"))
