"""Predictive mean matching."""

import dataclasses
from typing import Any, Literal

import numpy as np

from ..._errors import BayesImputeError, check_choice
from ...kernels.linear import LinearPosterior, Moments
from ...kernels.scoring import level_scores
from ..base import Fill, Parameters, Sampler, Task, options
from ..donors.matcher import Matcher, Pool, check_pool, matching_doubts, matching_lag
from ..nonignorable.adjustment import adjusted
from ..view import View
from .linear import AdjustableMethod, LinearSampler


@options
class PMM(AdjustableMethod):
    """Give each recipient the value of a respondent whose predicted mean is close.

    Assumes that the column is missing at random and that respondents like
    each recipient exist; the regression only defines closeness (Little 1988, 4.1 and 4.3). Donors
    tied with the farthest in a pool all belong to it, and are chosen with Bayesian-bootstrap
    weights.

    Parameters
    ----------
    predictors, transform, prior, sampler, draws
        As for `Normal`.
    donors
        The size of a pool: by default 5, and with a `tilt` 60 or more, up to a quarter of all.
    pool
        ``"nearest"``; ``"around"`` for `donors` above and as many below (Durrant 2005, 6.2); or
        ``"classes"`` of the predicted mean.
    classes
        The number of classes; by default the square root of the number of respondents.
    replace
        False uses each donor of a class once before any twice. Not proper.
    draw
        Whose predictions use drawn coefficients: ``"recipients"`` (Little's (4)), ``"both"``, or
        ``"none"`` (his (2), not proper). ``"bootstrap"`` resamples the respondents (ABB-PMM).
    residual
        True imputes the recipient's prediction plus the donor's residual, which can extrapolate.
    delta
        As for `Normal`. The imputed values are then no longer the donors' own.
    tilt
        Not missing at random, yet with real values: chooses donors in proportion to
        ``exp(tilt * y)``, where y is the column after any transform, or a level's position.

    Examples
    --------
    >>> mroz = bi.datasets.mroz().drop(columns="lwage")
    >>> imp = bi.impute(mroz, method=bi.PMM(donors=10), m=5, seed=1)
    >>> bool(imp[0]["wage"].isin(mroz["wage"]).all())
    True
    """

    technique = "predictive mean matching"

    donors: int | None = None
    pool: Pool = "nearest"
    classes: int | None = None
    replace: bool = True
    draw: Literal["recipients", "both", "none", "bootstrap"] = "recipients"
    residual: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_pool(self.pool, self.donors, self.classes)
        check_choice("draw", self.draw, ("recipients", "both", "none", "bootstrap"))
        check_choice("replace", self.replace, (True, False))
        check_choice("residual", self.residual, (True, False))
        if not self.replace and self.pool != "classes":
            raise BayesImputeError('replace=False needs pool="classes".')
        if not self.replace and self.tilt:
            raise BayesImputeError("replace=False uses all donors alike, so it cannot be tilted.")
        if self.sampler == "nuts" and self.draw in ("none", "bootstrap"):
            raise BayesImputeError(f'draw={self.draw!r} samples no posterior; drop sampler="nuts".')

    def prepare(self, task: Task) -> Sampler:
        if self.residual and task.column.is_categorical:
            raise BayesImputeError(
                f"Column {task.column.name!r} is a category, so residual=True cannot be used."
            )
        unordered = task.column.kind == "unordered"
        if (self.delta and task.column.is_categorical) or (self.tilt and unordered):
            raise BayesImputeError(
                f"Column {task.column.name!r} is a category, so its donors' values cannot be "
                "moved. Use Logistic(delta=), Ordinal(delta=) or Multinomial(prior_odds=)."
            )
        return adjusted((_LevelSampler if unordered else _PMMSampler)(self, task), self.delta, task)


class _PMMSampler(LinearSampler):
    def __init__(self, method: PMM, task: Task) -> None:
        super().__init__(method, task)
        self._draw, self._residual = method.draw, method.residual
        self._matcher = Matcher.of(
            task,
            method.pool,
            method.donors,
            method.classes,
            method.replace,
            tilted=bool(method.tilt),
        )
        self.exact_terms = method.residual
        self.proper = method.draw != "none" and method.replace
        self.model = (
            f"{'residuals' if method.residual else 'values'} from {self._matcher.description}, "
            f"matched by linear regression{self.outcome.description}{self.tilting}"
        )

    def kernel(self, view: View, rng: np.random.Generator, memory: dict[str, Any]) -> Parameters:
        if self._draw != "bootstrap":
            return super().kernel(view, rng, memory)
        resample = np.array(rng.integers(2**62))
        rows = _resampled(view, resample).respondents
        drawn = self.draw_given(Moments.of(view.x(rows), self.y(view, rows)), rng)
        return {**drawn, "beta_std": drawn["estimate"], "resample": resample}

    def fill(self, view: View, parameters: Parameters, rng: np.random.Generator) -> Fill:
        drawn, estimate = parameters["beta_std"], self._estimate(view, parameters)
        if self._draw == "bootstrap":
            view = _resampled(view, parameters["resample"])
        donor_means = view.predict(drawn if self._draw == "both" else estimate, view.respondents)
        means = view.predict(estimate if self._draw == "none" else drawn, view.recipients)
        equal = np.ones(len(donor_means)) if self._draw in ("none", "bootstrap") else None
        tilts = self.tilts(view, donor_means)
        chosen = self._matcher.match(view, donor_means, means, rng, equal, tilts)
        donors = view.respondents[chosen]
        if not self._residual:
            return Fill(donors=donors)
        return Fill(self.outcome.decode(means + self.y(view, donors) - donor_means[chosen]), donors)

    def review(self, view: View, parameters: Parameters, fill: Fill) -> list[str]:
        if self._residual and not self.tilt:
            return []
        estimate = self._estimate(view, parameters)
        donor_means = view.predict(estimate, view.respondents)
        means = view.predict(estimate, view.recipients)
        doubts = [] if self._residual else matching_doubts(donor_means, means, fill.donors)
        return doubts + self._matcher.tilt_doubts(donor_means, means, self.tilts(view, donor_means))

    def lag(self, view: View, parameters: Parameters) -> float:
        if self._residual or self.outcome.transform or self.column.kind == "unordered":
            return 0.0
        estimate = self._estimate(view, parameters)
        means = (view.predict(estimate, rows) for rows in (view.respondents, view.recipients))
        return matching_lag(*means) * self.outcome.scale

    def _estimate(self, view: View, parameters: Parameters) -> np.ndarray:
        if "estimate" in parameters:
            return parameters["estimate"]
        return LinearPosterior(self.moments(view), self.prior).estimate()


class _LevelSampler(_PMMSampler):
    """Unordered levels have no mean, so each gets the score that the predictors predict best."""

    def __init__(self, method: PMM, task: Task) -> None:
        super().__init__(method, task)
        self.units = self.units.of(task.terms.names, task.terms.to_data_units)
        self.model += " of level scores"

    def moments(self, view: View) -> Moments:
        return Moments.of(view.x(view.respondents), self.y(view, view.respondents))

    def y(self, view: View, rows: np.ndarray) -> np.ndarray:
        ranks = self.column.frequency_rank(self.column.values[rows])
        return level_scores(view.x(rows), ranks, len(self.column.levels))[ranks]


def _resampled(view: View, seed: np.ndarray) -> View:
    rows = np.random.default_rng(int(seed)).choice(view.respondents, len(view.respondents))
    return dataclasses.replace(view, respondents=np.sort(rows))
