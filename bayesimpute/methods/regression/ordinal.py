"""Proper imputation of ordered levels."""

from itertools import pairwise
from typing import Any

import numpy as np

from ..._errors import BayesImputeError
from ...kernels.categorical import Cumulative, cumulative_probabilities
from ..base import Parameters, Sampler, Task, Variables, options
from ..nonignorable.adjustment import adjusted
from ..view import View
from .logit import LogitSampler, OrderedMethod, precision
from .prior import LOGIT_INTERCEPT_SD


@options
class Ordinal(OrderedMethod):
    """Draw from the posterior predictive distribution of a proportional-odds model.

    For an ordered Categorical, or a scale of whole numbers. Assumes that the
    column is missing at random, and ``P(y <= k) = expit(cutpoints[k] - x beta)``.

    Parameters
    ----------
    predictors, prior, sampler, draws
        As for `Normal`.
    delta
        Not missing at random: added to the nonrespondents' ``x beta``; a number or a `Delta`.
    prior_odds
        As for `Logistic`.

    Examples
    --------
    >>> data = bi.datasets.nhanes()[["age", "sex", "health"]]
    >>> bi.impute(data, method="ordinal", m=5, seed=1).plan.loc["health", "method"]
    'Ordinal()'
    """

    kinds = ("ordered", "binary")

    def prepare(self, task: Task) -> Sampler:
        name = task.column.name
        if self.prior is not None and "Intercept" in self.prior.beta:
            raise BayesImputeError(f"The model of {name!r} has cutpoints, and no 'Intercept'.")
        return adjusted(_OrdinalSampler(self, task), self.delta, task)


class _OrdinalSampler(LogitSampler):
    model = "ordinal logit"
    reported = ("beta", "cutpoints")

    def __init__(self, method: Ordinal, task: Task) -> None:
        super().__init__(method, task, np.arange(len(task.column.levels)))
        self._cut_sd = max(float(self.root[0, 0]), LOGIT_INTERCEPT_SD)
        self.mean, self.root = self.mean[1:], self.root[1:, 1:]
        self._precision = precision(self.root)
        self.free = ("cutpoints_std", "beta_std") if len(self.mean) else ("cutpoints_std",)
        cuts = [f"{low}|{high}" for low, high in pairwise(self.column.levels)]
        self.coords = {"term": task.terms.names[1:], "cut": cuts}

    def data(self, view: View) -> dict[str, np.ndarray]:
        data = super().data(view)
        return {**data, "x": data["x"][:, 1:]}

    def target(self, view: View) -> Cumulative:
        x, y = self.data(view).values()
        return Cumulative(x, y, len(self.order), self.mean, self._precision, self._cut_sd)

    def parameters(self, target: Cumulative, theta: np.ndarray) -> Parameters:
        beta, cutpoints = target.split(theta)
        return {"beta_std": beta, "cutpoints_std": cutpoints}

    def probabilities(self, x: np.ndarray, parameters: Parameters) -> np.ndarray:
        eta = x[:, 1:] @ parameters.get("beta_std", self.mean)
        return cumulative_probabilities(eta, parameters["cutpoints_std"])

    def variables(self, parameters: Parameters) -> Variables:
        in_units = self.units.matrix[:, 1:] @ parameters.get("beta_std", self.mean)
        return {
            "beta": (("term",), in_units[1:]),
            "cutpoints": (("cut",), parameters["cutpoints_std"] - in_units[0]),
        }

    def program(self, view: View) -> Any:
        from ...models.categorical import ordinal_regression

        x, y = self.data(view).values()
        prior = self.mean, self.root, self._cut_sd
        return ordinal_regression(x, y, *prior, self.units, self.coords["cut"])
