"""Proper imputation of a column with two levels."""

from typing import Any

import numpy as np

from ...kernels.categorical import Softmax, softmax_probabilities
from ..base import Parameters, Sampler, Task, Variables, options
from ..nonignorable.adjustment import adjusted
from ..view import View
from .logit import LogitSampler, OrderedMethod, precision


@options
class Logistic(OrderedMethod):
    """Draw from the posterior predictive distribution of a logistic regression.

    Assumes that the column is missing at random. The coefficients are
    exact posterior draws, also under separation; `beta` is the log-odds of the second level.

    Parameters
    ----------
    predictors, prior, sampler, draws
        As for `Normal`.
    delta
        Not missing at random: added to the nonrespondents' log-odds of the second level; a number
        or a `Delta`.
    prior_odds
        Not missing at random: ``{level: odds}`` multiplies a level's odds among nonrespondents,
        against those of similar respondents (after Little 1982, Example 4.3).

    Examples
    --------
    >>> data = bi.datasets.nhanes()[["age", "sex", "insured"]]
    >>> bi.impute(data, method="logistic", m=5, seed=1).plan.loc["insured", "method"]
    'Logistic()'
    """

    kinds = ("binary",)

    def prepare(self, task: Task) -> Sampler:
        return adjusted(_LogisticSampler(self, task), self.delta, task)


class _LogisticSampler(LogitSampler):
    model = "logistic regression"

    def __init__(self, method: Logistic, task: Task) -> None:
        order = task.column.by_frequency
        super().__init__(method, task, order, sign=-1.0 if order[0] == 1 else 1.0)
        self._precision = precision(self.root)

    def target(self, view: View) -> Softmax:
        x, y = self.data(view).values()
        return Softmax(x, y, 2, self.mean, self._precision)

    def parameters(self, target: Softmax, theta: np.ndarray) -> Parameters:
        return {"beta_std": theta}

    def probabilities(self, x: np.ndarray, parameters: Parameters) -> np.ndarray:
        return softmax_probabilities(x @ parameters["beta_std"])

    def variables(self, parameters: Parameters) -> Variables:
        return {"beta": (("term",), self.units.beta(parameters["beta_std"]))}

    def program(self, view: View) -> Any:
        from ...models.categorical import logistic_regression

        x, y = self.data(view).values()
        return logistic_regression(x, y, self.mean, self.root, self.units)
