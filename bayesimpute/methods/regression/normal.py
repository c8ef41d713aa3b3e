"""Proper imputation from the normal regression posterior."""

import numpy as np

from ..base import Draws, Fill, Parameters, Sampler, Task, options
from ..nonignorable.adjustment import adjusted
from ..view import View
from .linear import AdjustableMethod, LinearSampler, normal_draws


@options
class Normal(AdjustableMethod):
    """Draw from the posterior predictive distribution of a normal linear regression.

    Assumes that the column is missing at random and, after any transform, normal and linear in
    the predictors (Little 1988, 4.3). It extrapolates, which matching cannot, but it does not keep
    spikes, bounds or whole numbers.

    Parameters
    ----------
    predictors
        Columns, or a formula's right-hand side. By default, all usable columns.
    transform
        ``"log"`` or ``"cube_root"``: the scale on which the column is modelled.
    prior
        A `Prior`.
    sampler
        ``"auto"`` draws from the known conditionals; ``"nuts"`` is the slow road to the same place.
    draws
        Posterior draws in each of four chains, when the predictors are complete.
    delta
        Not missing at random: a number to add to each imputed value, or a `Delta`.
    tilt
        Not missing at random: the log-odds of nonresponse rise by this much with each unit of the
        column (after any transform). That adds ``tilt * sigma**2`` to the nonrespondents' mean.

    Examples
    --------
    >>> wage = bi.Normal(predictors=["educ", "exper"], transform="log")
    >>> imp = bi.impute(bi.datasets.mroz(), method={"wage": wage}, ignore=["lwage"], seed=1)
    >>> bool((imp[0]["wage"] > 0).all())
    True
    """

    kinds = ("numeric",)

    def prepare(self, task: Task) -> Sampler:
        return adjusted(_NormalSampler(self, task), self.delta, task)


class _NormalSampler(LinearSampler):
    def __init__(self, method: Normal, task: Task) -> None:
        super().__init__(method, task)
        self.model = f"normal regression{self.outcome.description}{self.tilting}"

    def sample_directly(self, view: View, m: int, rng: np.random.Generator) -> Draws:
        from ...models.steps import PosteriorStep

        model = self.program(view)
        step = PosteriorStep(model, self.moments(view), self.prior)
        return self.through_pymc(model, m, rng, gap=1, tune=0, step=[step])

    def fill(self, view: View, parameters: Parameters, rng: np.random.Generator) -> Fill:
        mean = view.predict(parameters["beta_std"], view.recipients)
        sd = np.sqrt(parameters["variance_std"])
        return Fill(normal_draws(view, self.outcome, mean + self.tilt * sd**2, sd, rng))
