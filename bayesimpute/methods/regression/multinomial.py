"""Proper imputation of unordered levels."""

from typing import Any

import numpy as np

from ..._errors import BayesImputeError
from ...kernels.categorical import Softmax, softmax_probabilities
from ..base import Parameters, Sampler, Task, Variables, options
from ..view import View
from .logit import LogitMethod, LogitSampler, precision

MOST_COEFFICIENTS = 3_000


@options
class Multinomial(LogitMethod):
    """Draw from the posterior predictive distribution of a multinomial logit model.

    Assumes that the column is missing at random. `beta` holds
    each level's log-odds against the first.

    Parameters
    ----------
    predictors, prior, sampler, draws
        As for `Normal`; of a `Prior`, only `scale` applies.
    prior_odds
        As for `Logistic`.

    Examples
    --------
    >>> data = bi.datasets.nhanes()[["age", "sex", "marital"]]
    >>> bi.impute(data, method="multinomial", m=5, seed=1).plan.loc["marital", "method"]
    'Multinomial()'
    """

    kinds = ("unordered", "binary", "ordered")

    def prepare(self, task: Task) -> Sampler:
        name, levels = task.column.name, len(task.column.levels)
        if self.prior is not None and self.prior.beta:
            raise BayesImputeError(
                f"The model of {name!r} has a coefficient for each level and term, so "
                "Prior(beta=) does not apply. Use Prior(scale=)."
            )
        if (levels - 1) * len(task.terms) > MOST_COEFFICIENTS:
            raise BayesImputeError(
                f"Column {name!r} has {levels} levels and {len(task.terms)} terms, past the limit "
                f"of {MOST_COEFFICIENTS:,} coefficients. Use PMM, or name fewer predictors."
            )
        return _MultinomialSampler(self, task)


class _MultinomialSampler(LogitSampler):
    model = "multinomial logit"

    def __init__(self, method: Multinomial, task: Task) -> None:
        super().__init__(method, task, task.column.by_frequency)
        self._precision = precision(self.root)
        by_level = np.eye(len(self.order))[np.argsort(self.order), 1:]
        self._contrasts = by_level[1:] - by_level[0]
        self.coords = {**self.coords, "level": [str(level) for level in self.column.levels[1:]]}

    def target(self, view: View) -> Softmax:
        x, y = self.data(view).values()
        return Softmax(x, y, len(self.order), self.mean, self._precision)

    def parameters(self, target: Softmax, theta: np.ndarray) -> Parameters:
        return {"beta_std": theta.reshape(len(self.order) - 1, -1)}

    def probabilities(self, x: np.ndarray, parameters: Parameters) -> np.ndarray:
        return softmax_probabilities(x @ parameters["beta_std"].T)

    def variables(self, parameters: Parameters) -> Variables:
        beta = self.units.beta(self._contrasts @ parameters["beta_std"])
        return {"beta": (("level", "term"), beta)}

    def program(self, view: View) -> Any:
        from ...models.categorical import multinomial_regression

        x, y = self.data(view).values()
        levels = self.coords["level"]
        return multinomial_regression(x, y, self.root, self.units, levels, self._contrasts)
