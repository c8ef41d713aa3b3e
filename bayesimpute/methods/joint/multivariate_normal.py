"""Joint imputation of numeric columns under a multivariate normal."""

from typing import Literal

import numpy as np

from ..._errors import BayesImputeError, check_choice, check_count
from ...kernels.joint import multivariate
from ...kernels.joint.conditional_normal import RowGroups, fill_draws
from ..base import Fill, Parameters, RegressionMethod, Sampler, Task, options
from ..donors.matcher import DEFAULT_DONORS
from ..outcome import Transform, check_transform
from ..view import View
from .normal_block import JointSampler, decoded


@options
class MultivariateNormal(RegressionMethod):
    """Impute a block of numeric columns at once, from their joint normal regression.

    Assumes that the block is missing at random, and normal given the predictors (Little 1982,
    3.5). Data augmentation starts from EM, whose rate of convergence sets the number of steps
    between imputations.

    Parameters
    ----------
    predictors
        Columns outside the block, or a formula's right-hand side; by default all usable.
    transform
        ``"log"`` or ``"cube_root"``, for every column of the block.
    i_step
        ``"normal"`` draws from the model. ``"pmm"`` then replaces each draw by an observed value
        of its column, from a donor near in the mean given all other columns.
    donors
        The size of a pool for ``i_step="pmm"``.
    sampler, draws
        ``sampler="nuts"`` runs NUTS on the PyMC program, for `draws` in each chain.

    Examples
    --------
    >>> data = bi.datasets.nhanes()[["age", "bmi", "waist"]]
    >>> imp = bi.impute(data, method={("bmi", "waist"): bi.MultivariateNormal()}, m=5, seed=1)
    >>> int(imp[0].isna().sum().sum())
    0
    """

    kinds = ("numeric",)
    block = "always"

    transform: Transform = None
    i_step: Literal["normal", "pmm"] = "normal"
    donors: int = DEFAULT_DONORS
    sampler: Literal["auto", "nuts"] = "auto"
    draws: int = 500

    def __post_init__(self) -> None:
        check_transform(self.transform)
        check_choice("i_step", self.i_step, ("normal", "pmm"))
        check_choice("sampler", self.sampler, ("auto", "nuts"))
        check_count("donors", self.donors)
        check_count("draws", self.draws, 50)
        if self.donors != DEFAULT_DONORS and self.i_step != "pmm":
            raise BayesImputeError('donors= has no effect without i_step="pmm".')
        if self.draws != MultivariateNormal.draws and self.sampler != "nuts":
            raise BayesImputeError('draws= has no effect without sampler="nuts".')
        if self.sampler == "nuts" and self.i_step == "pmm":
            raise BayesImputeError('NUTS has no I-step to match in. Drop i_step="pmm" or sampler=.')

    def prepare(self, task: Task) -> Sampler:
        return _NormalSampler(self, task)


class _NormalSampler(JointSampler):
    def __init__(self, method: MultivariateNormal, task: Task) -> None:
        super().__init__(task, method.transform, nuts=method.sampler == "nuts", draws=method.draws)
        self.model = f"multivariate normal regression{self.outcomes[0].description}"
        if method.i_step == "pmm":
            self.i_step_donors = method.donors
            self.model += f", with values from the {method.donors} nearest donors"
            for column in task.columns:
                if len(column.observed_rows) < method.donors:
                    task.doubts.append(
                        f"Column {column.name!r} has fewer respondents than the {method.donors} "
                        "donors asked for, so all are in every pool."
                    )

    def fill(self, view: View, parameters: Parameters, rng: np.random.Generator) -> Fill:
        drawn = multivariate.NormalParameters(parameters["beta_std"], parameters["precision_std"])
        # A donor's prediction needs its own holes filled too.
        rows = np.union1d(self.rows, view.recipients) if self.i_step_donors else view.recipients
        y, x = self.y[rows], view.x(rows)
        means = x @ drawn.coefficients
        residuals = y - means
        fill_draws(residuals, RowGroups.of(np.isnan(y)), drawn.precision, rng)
        if not self.i_step_donors:
            return Fill(decoded(self.outcomes, means + residuals))
        learning = int(np.searchsorted(rows, self.rows[-1], side="right"))
        found = multivariate.match_columns(
            y, x, residuals, drawn, self.i_step_donors, rng, learning
        )
        return Fill(donors=rows[found[np.searchsorted(rows, view.recipients)]])
