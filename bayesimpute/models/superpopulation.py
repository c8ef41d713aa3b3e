"""Superpopulation models for an item in cells of strata and post-strata (Little 1982, 3.2).

A numeric item is standardised. A categorical one is counted: respondents by cell and level.
The models for separate cells are conjugate, and each stands beside its exact posterior.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import _compat

with _compat.quiet():
    import pymc as pm
    import pytensor.tensor as pt

Coords = Mapping[str, Any]


def separate_normal(y: np.ndarray, cell: np.ndarray, coords: Coords) -> pm.Model:
    """Examples 3.2 and 3.3: each cell has its own mean and variance, under vague priors."""
    with pm.Model(coords=coords) as model:
        mu = pm.Flat("mu", dims="cell")
        log_sigma = pm.Flat("log_sigma", dims="cell")
        sigma = pm.Deterministic("sigma", pt.exp(log_sigma), dims="cell")
        pm.Normal("y", mu[cell], sigma[cell], observed=y)
    return model


def draw_separate_normal(
    y: np.ndarray, cell: np.ndarray, size: tuple[int, int], rng: np.random.Generator
) -> dict[str, np.ndarray]:
    count = np.bincount(cell)
    mean = np.bincount(cell, y) / count
    squares = np.bincount(cell, (y - mean[cell]) ** 2)
    sigma = np.sqrt(squares / rng.chisquare(np.maximum(count - 1, 1), (*size, len(count))))
    return {"mu": rng.normal(mean, sigma / np.sqrt(count)), "sigma": sigma}


def separate_categorical(counts: np.ndarray, coords: Coords) -> pm.Model:
    """Example 3.4: each cell has its own probabilities."""
    with pm.Model(coords=coords) as model:
        p = pm.Dirichlet("p", _one_unit(counts), dims=("cell", "level"))
        pm.Multinomial("y", counts.sum(axis=1), p, observed=counts)
    return model


def draw_separate_categorical(
    counts: np.ndarray, size: tuple[int, int], rng: np.random.Generator
) -> dict[str, np.ndarray]:
    gamma = rng.standard_gamma(_one_unit(counts) + counts, (*size, *counts.shape))
    return {"p": gamma / gamma.sum(axis=-1, keepdims=True)}


def _one_unit(counts: np.ndarray) -> np.ndarray:
    # One prior unit in all: one for each cell would drag a rare level's share up.
    return np.full(counts.shape, 1 / counts.size)


def linked_normal(
    y: np.ndarray,
    cell: np.ndarray,
    x: np.ndarray,
    factors: Mapping[str, np.ndarray],
    pooled: bool,
    coords: Coords,
) -> pm.Model:
    """Additive (3.7) or partially pooled cell means, with common slopes as in (3.3)."""
    with pm.Model(coords=coords) as model:
        mu = pm.Deterministic("mu", _cell_means(factors, pooled, ()), dims="cell")
        log_sigma = pm.Normal("log_sigma", 0, 2.5) + pt.zeros(len(coords["cell"]))
        if len(coords["cell"]) > 1:
            spread = pm.HalfNormal("log_sigma_spread", 0.5)
            log_sigma += spread * pm.ZeroSumNormal("log_sigma_z", dims="cell")
        sigma = pm.Deterministic("sigma", pt.exp(log_sigma), dims="cell")
        pm.Normal("y", mu[cell] + _slopes(x, ()), sigma[cell], observed=y)
    return model


def linked_categorical(
    counts: np.ndarray,
    cell: np.ndarray,
    x: np.ndarray,
    factors: Mapping[str, np.ndarray],
    pooled: bool,
    coords: Coords,
) -> pm.Model:
    """The same structure for the log-odds of each level against the first."""
    with pm.Model(coords=coords) as model:
        dims = ("contrast",)
        mu = pm.Deterministic("mu", _cell_means(factors, pooled, dims), dims=("cell", *dims))
        logits = pt.concatenate([pt.zeros((len(cell), 1)), mu[cell] + _slopes(x, dims)], axis=1)
        pm.Potential("y", (counts * pt.special.log_softmax(logits, axis=1)).sum())
    return model


def _cell_means(factors: Mapping[str, np.ndarray], pooled: bool, dims: tuple[str, ...]) -> Any:
    """`factors` maps a dimension to each cell's position along it."""
    cells = len(pm.modelcontext(None).coords["cell"])
    mu = pt.repeat(pm.Normal("intercept", 0, 5, dims=dims or None)[None], cells, axis=0)
    for factor, level in factors.items():
        scale = pm.HalfNormal(f"tau_{factor}", 1) if pooled else 5
        # Effects that sum to zero leave their mean to the intercept, which removes a ridge.
        mu += scale * pm.ZeroSumNormal(f"z_{factor}", dims=(*dims, factor)).T[level]
    return mu


def _slopes(x: np.ndarray, dims: tuple[str, ...]) -> Any:
    return x @ pm.Normal("beta", 0, 5, dims=("term", *dims)) if x.shape[1] else 0
