"""Replicate weights, given or generated, and the variance that they measure."""

import dataclasses
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._errors import BayesImputeError, warn
from ...tables.matrices import numbers
from .design import Design
from .sampling_units import SamplingUnits, read_units

_MOST_CELLS = 250_000_000


@dataclass(frozen=True)
class Replicates:
    """Full weights, rows by replicates; variance is ``sum(scales * deviation**2)``."""

    weights: np.ndarray
    scales: np.ndarray
    df: float
    mse: bool

    def design(self, weights: Hashable, columns: Sequence[Hashable]) -> Design:
        """The same variance as a Design, once the replicates are in these columns."""
        return Design(
            weights=weights,
            replicate_weights=tuple(columns),
            scale=tuple(self.scales.tolist()),
            df=self.df,
            mse=self.mse,
        )

    def covariance(self, full: np.ndarray, replicated: np.ndarray) -> np.ndarray:
        """A term that is NaN in some replicates is measured by the others, scaled up."""
        usable = np.isfinite(replicated) & (self.scales > 0)[:, None]
        deviations = np.where(usable, replicated - full, 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            if not self.mse:
                deviations -= usable * (deviations.sum(axis=0) / usable.sum(axis=0))
            deviations *= np.sqrt(self.scales.sum() / (self.scales @ usable))
        return (deviations.T * self.scales) @ deviations


def replicate_weights(data: pd.DataFrame, design: Design) -> Replicates:
    """The design's replicates. One that names none gets a jackknife, or if large a bootstrap."""
    layout = read_units(data, design)
    if not design.replicate_weights and design.replication is None:
        kind = "jackknife" if len(layout.stratum) <= design.replicates else "bootstrap"
        layout = dataclasses.replace(layout, design=dataclasses.replace(design, replication=kind))
    return replicates_of(data, layout)


def replicates_of(data: pd.DataFrame, layout: SamplingUnits) -> Replicates:
    design = layout.design
    if design.replicate_weights:
        return _given(data, layout)
    layout.check_lone()
    if layout.lone.any() and design.lone_psu == "adjust":
        raise BayesImputeError(
            'Replicates cannot be generated with lone_psu="adjust". Use "average" or '
            '"certainty", or merge the stratum with a similar one.'
        )
    strata = np.flatnonzero((layout.sizes > 1) & (layout.unsampled > 0)).tolist()
    if not strata:
        raise BayesImputeError(
            "Every stratum was sampled in full, so there is no sampling variance and nothing to "
            "replicate."
        )
    order = np.argsort(layout.stratum, kind="stable")
    members = np.split(order, np.cumsum(layout.sizes)[:-1])
    generate = {"jackknife": _jackknife, "brr": _half_samples, "bootstrap": _bootstrap}
    factors, scales = generate[str(design.replication)](layout, {h: members[h] for h in strata})
    weights = factors[:, layout.unit].T
    weights *= layout.weights[:, None]
    df = design.df or min(layout.df(np.flatnonzero(layout.weights)), len(scales) - 1)
    return Replicates(weights, scales * layout.inflation, float(df), design.mse)


def _given(data: pd.DataFrame, layout: SamplingUnits) -> Replicates:
    design = layout.design
    weights = np.array([numbers(data[name]) for name in design.replicate_weights]).T
    count = weights.shape[1]
    ratio = weights.mean() / layout.weights.mean()
    if not 0.5 < ratio < 2:
        warn(
            f"The replicate weights average {ratio:.3g} times {design.weights!r}. If they are "
            "multipliers, multiply them by the weights first, or the standard errors will be "
            "wrong."
        )
    usual = {
        "jackknife": (count - 1) / count,
        "brr": 1 / (count * (1 - design.fay) ** 2),
        "bootstrap": 1 / (count - 1),
        "sdr": 4 / count,
    }
    scale = usual[str(design.replication)] if design.scale is None else design.scale
    rank = int(np.linalg.matrix_rank(weights.T @ weights, rtol=1e-10, hermitian=True))
    if design.replication == "jackknife" and design.scale is None and 2 < rank + 1 < count:
        warn(
            f"The {count} jackknife replicates have rank {rank}, as those of a stratified design "
            "do, but are scaled as unstratified. Give scale= from the survey's documentation."
        )
    scales = np.broadcast_to(np.asarray(scale, dtype=float), count)
    return Replicates(weights, scales, float(design.df or max(rank - 1, 1)), design.mse)


def _ones(layout: SamplingUnits, count: int) -> np.ndarray:
    if count * len(layout.unit) > _MOST_CELLS:
        raise BayesImputeError(
            f"{count:,} replicates of {len(layout.unit):,} rows are too many to hold in memory. "
            'Leave replication= out to get linearised standard errors, or use "bootstrap" with '
            "fewer replicates=."
        )
    return np.ones((count, len(layout.stratum)))


def _jackknife(
    layout: SamplingUnits, members: dict[int, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Drop each PSU in turn, and weight up the rest of its stratum."""
    factors = _ones(layout, sum(map(len, members.values())))
    scales: list[float] = []
    for stratum, units in members.items():
        size = len(units)
        factors[len(scales) : len(scales) + size, units] = (1 - np.eye(size)) * size / (size - 1)
        scales += [layout.unsampled[stratum] * (size - 1) / size] * size
    return factors, np.array(scales)


def _half_samples(
    layout: SamplingUnits, members: dict[int, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """One PSU of each pair, balanced by the columns of a Hadamard matrix after the first."""
    from scipy.linalg import hadamard

    count = max(4, 1 << len(members).bit_length())
    factors, signs = _ones(layout, count), hadamard(count)
    swing = 1 - layout.design.fay
    for column, (stratum, units) in enumerate(members.items(), start=1):
        if len(units) != 2:
            raise BayesImputeError(
                f'replication="brr" needs two PSUs in every stratum, but stratum '
                f'{layout.labels[stratum]!r} has {len(units):,}. Use "jackknife" or "bootstrap".'
            )
        shift = signs[:, column] * swing * np.sqrt(layout.unsampled[stratum])
        factors[:, units] += np.outer(shift, [1, -1])
    return factors, np.full(count, 1 / (count * swing**2))


def _bootstrap(
    layout: SamplingUnits, members: dict[int, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Rao and Wu's rescaled bootstrap: n - 1 draws from a stratum's n PSUs."""
    count = layout.design.replicates
    factors, rng = _ones(layout, count), np.random.default_rng(layout.design.seed)
    for stratum, units in members.items():
        size = len(units)
        drawn = rng.multinomial(size - 1, np.full(size, 1 / size), size=count)
        factors[:, units] += np.sqrt(layout.unsampled[stratum]) * (drawn * size / (size - 1) - 1)
    return factors, np.full(count, 1 / (count - 1))
