"""Regression imputation at the least-squares estimate."""

import dataclasses
from typing import Any, Literal

import numpy as np

from ..._errors import BayesImputeError, check_choice, counted
from ...kernels.linear import Moments
from ..base import Draws, Fill, Parameters, RegressionMethod, Sampler, Task, options
from ..donors.classes import note_rounding
from ..donors.matcher import Matcher
from ..outcome import Outcome, Transform, check_transform
from ..regression.linear import normal_draws
from ..view import View

_RESIDUALS = {
    None: "no residual",
    "normal": "a normal residual",
    "random": "a random respondent's residual",
    "close": "the residual of a respondent with a close prediction",
}


@options
class Regression(RegressionMethod):
    """Impute the least-squares prediction, plus a residual (Kalton and Kasprzyk 1986, 3 h, 3.1).

    Assumes that the column is missing at random and linear in its predictors. Not proper, since
    the coefficients are not drawn: use ``.replicate()`` for errors, or `Normal`.

    Parameters
    ----------
    predictors
        A list of columns, or a formula's right-hand side. By default all usable columns.
    residual
        None, which serves means and totals only; ``"normal"``; a ``"random"`` respondent's; or
        that of a ``"close"`` respondent, one of the 5 whose predictions are nearest.
    transform
        ``"log"`` or ``"cube_root"``. With no residual, the way back underestimates the mean.

    Examples
    --------
    >>> data = pd.DataFrame({"x": [1.0, 2, 3, 4], "y": [3, 5, 7, None]})
    >>> bi.impute(data, method=bi.Regression(), m=1)[0]["y"].round(6).tolist()
    [3.0, 5.0, 7.0, 9.0]
    """

    kinds = ("numeric",)

    residual: Literal["normal", "random", "close"] | None = None
    transform: Transform = None

    def __post_init__(self) -> None:
        check_choice("residual", self.residual, tuple(_RESIDUALS))
        check_transform(self.transform)

    def prepare(self, task: Task) -> Sampler:
        return _RegressionSampler(self, task)


def least_squares(moments: Moments) -> tuple[np.ndarray, int]:
    """The shortest of the best coefficients, so collinear terms do no harm, and the rank."""
    beta, _, rank, _ = np.linalg.lstsq(moments.xx, moments.xy, rcond=1e-11)
    return beta, int(rank)


class _RegressionSampler(Sampler):
    proper = False

    def __init__(self, method: Regression, task: Task) -> None:
        self._outcome, self._residual = Outcome.of(task.column, method.transform), method.residual
        self._matcher = Matcher.of(task) if method.residual == "close" else None
        self.wide_pools = method.residual == "random"
        self.model = f"least squares{self._outcome.description}, with {_RESIDUALS[method.residual]}"
        if method.residual is None:
            note_rounding(task)
        if method.residual is None and method.transform:
            task.doubts.append(
                f"Column {task.column.name!r}: a prediction{self._outcome.description}, "
                'transformed back, lies below the mean. Add residual="random".'
            )

    def fit(self, view: View, rng: np.random.Generator, memory: dict[str, Any]) -> Parameters:
        moments = view.moments(self._outcome)
        beta, rank = least_squares(moments)
        if moments.n <= rank:
            raise BayesImputeError(
                f"Column {self._outcome.column.name!r} has {counted(int(moments.n), 'respondent')},"
                f" too few for least squares on {counted(len(beta), 'term')}. Name fewer "
                "predictors, or use Normal."
            )
        variance = max(moments.yy - beta @ moments.xy, 1e-24) / (moments.n - rank)
        return {"beta_std": beta, "variance_std": np.array(variance)}

    def sample(self, view: View, m: int, rng: np.random.Generator) -> Draws:
        return Draws([self.fit(view, rng, {})] * m)

    def fill(self, view: View, parameters: Parameters, rng: np.random.Generator) -> Fill:
        outcome, beta = self._outcome, parameters["beta_std"]
        means = view.predict(beta, view.recipients)
        if self._residual is None:
            return Fill(outcome.decode(means))
        if self._residual == "normal":
            sd = float(np.sqrt(parameters["variance_std"]))
            return Fill(normal_draws(view, outcome, means, sd, rng))
        fitted = view.predict(beta, view.respondents)
        if self._matcher is None:
            chosen = rng.integers(len(fitted), size=len(means))
        else:
            # Limits bind the sum, not the donor's own value.
            free = dataclasses.replace(view, lower=None, upper=None)
            chosen = self._matcher.match(free, fitted, means, rng, np.ones(len(fitted)))
        donors = view.respondents[chosen]
        residuals = outcome.encode(outcome.column.values[donors]) - fitted[chosen]
        return Fill(outcome.decode(means + residuals), donors)
