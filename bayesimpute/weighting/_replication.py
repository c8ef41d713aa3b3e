"""Replicate weights in which every step is done again."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from .._errors import BayesImputeError, listing, warn
from ..analysis.survey.design import Design
from ..analysis.survey.replicates import Replicates, replicate_weights
from ..analysis.survey.sampling_units import read_units
from ._cells import ratio
from ._steps import Adjustment


def replicated(
    data: pd.DataFrame,
    start: np.ndarray,
    final: np.ndarray,
    steps: Sequence[Adjustment],
    design: Design | None,
    name: str,
) -> tuple[pd.DataFrame, Design]:
    design = Design() if design is None else design
    if not isinstance(design, Design):
        raise BayesImputeError(f"design must be a bi.Design, not {type(design).__name__}.")
    _check_free(data, [name])
    sample = pd.concat([data, pd.Series(start, index=data.index, name=name)], axis=1)
    design = _suited_to(steps, _starting_at(start, name, design))
    layout = read_units(sample, design)
    if not np.allclose(layout.weights, start, rtol=1e-9, atol=0):
        raise BayesImputeError(
            "The design's weights are not those from which the adjustment started. Give the "
            "design weights as base= of the first step, and each result itself, not its "
            ".weights, as base= of the next."
        )
    _warn_of_fpc(1 - layout.unsampled[layout.stratum[layout.unit]], (start > 0) & (final == 0))
    replicates = replicate_weights(sample, design)
    columns = [f"{name}_{r + 1}" for r in range(len(replicates.scales))]
    _check_free(data, columns)
    replicates = _adjusted(replicates, start, steps)
    if not design.replicate_weights:
        replicates = replace(replicates, df=min(replicates.df, layout.df(np.flatnonzero(final))))
    added = pd.DataFrame(np.column_stack([final, replicates.weights]), data.index, [name, *columns])
    return pd.concat([data, added], axis=1), replicates.design(name, columns)


def _check_free(data: pd.DataFrame, names: list[str]) -> None:
    if taken := [name for name in names if name in data.columns]:
        raise BayesImputeError(f"The data already has {listing(taken)}. Choose another name=.")


def _starting_at(start: np.ndarray, name: str, design: Design) -> Design:
    implied_by_fpc = design.fpc is not None and (start == 1).all()
    return (
        replace(design, weights=name) if design.weights is None and not implied_by_fpc else design
    )


def _suited_to(steps: Sequence[Adjustment], design: Design) -> Design:
    if not any(step.jumps for step in steps):
        return design
    if design.replication is None and not design.replicate_weights:
        return replace(design, replication="bootstrap")
    if design.replication == "jackknife":
        warn(
            "Rows jump between propensity classes from one replicate to the next, which inflates "
            'the standard errors of a jackknife. Use replication="bootstrap".'
        )
    return design


def _warn_of_fpc(fractions: np.ndarray, nonrespondents: np.ndarray) -> None:
    largest = fractions[nonrespondents].max(initial=0)
    if largest > 0.05:
        warn(
            f"The finite-population correction, of up to {largest:.0%}, also shrinks the variance "
            "due to nonresponse, so the standard errors are too small. Leave fpc= out to be "
            "cautious."
        )


def _adjusted(replicates: Replicates, start: np.ndarray, steps: Sequence[Adjustment]) -> Replicates:
    if (replicates.weights < 0).any():
        raise BayesImputeError(
            "Some replicate weights are negative, and cannot be adjusted. Generate replicates "
            "from the strata and PSUs."
        )
    try:
        return replace(replicates, weights=_repeated(replicates.weights, start, steps))
    except BayesImputeError as error:
        cause = str(error)
    # Fay's device: half of each departure keeps every row in, and a quarter of the variance.
    try:
        weights = _repeated((replicates.weights + start[:, None]) / 2, start, steps)
    except BayesImputeError as error:
        raise BayesImputeError(f"The adjustment fails in a replicate. {error}") from None
    warn(
        "The adjustment failed in a replicate, so all replicates were moved halfway to the full "
        "sample (Fay's method). Standard errors may be too small where a class has few "
        f"respondents. The error in that replicate was: {cause}"
    )
    return replace(replicates, weights=weights, scales=4 * replicates.scales)


def _repeated(replicates: np.ndarray, start: np.ndarray, steps: Sequence[Adjustment]) -> np.ndarray:
    adjusted = np.empty(replicates.shape, order="F")
    for r, column in enumerate(replicates.T):
        weights, counts = column * (start > 0), ratio(column, start)
        for step in steps:
            weights = step.adjust(weights, counts)
        adjusted[:, r] = weights
    return adjusted
