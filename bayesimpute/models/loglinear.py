"""A log-linear model of a partly classified contingency table."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..kernels.joint.contingency import Classified


def loglinear(
    data: Classified,
    basis: np.ndarray,
    prior: np.ndarray,
    shown: np.ndarray,
    labels: Sequence[str],
) -> pm.Model:
    """A unit's likelihood is the total probability of the cells it could be in (Little 1982, 3.5).

    The log probabilities lie in the span of `basis`. The prior is a Dirichlet with the counts
    `prior`, held to the model. `shown` gives each cell's place in the reported margin.
    """
    with pm.Model(coords={"cell": labels}) as model:
        effects = pm.Flat("effects", shape=basis.shape[1])
        log_cells = pt.special.log_softmax(pt.dot(basis, effects), axis=0)
        pm.Potential("prior", pt.dot(prior, log_cells))
        cells = pm.Deterministic("table", pt.exp(log_cells))
        groups = pt.zeros(len(data.counts))[data.owner].inc(cells[data.cells])
        pm.Potential("units", pt.dot(data.counts, pt.log(groups)))
        pm.Deterministic("probability", pt.zeros(len(labels))[shown].inc(cells), dims="cell")
    return model
