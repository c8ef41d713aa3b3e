"""A fitted normal or t, in the data's units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._display import Displayed, Shown, number
from .._errors import BayesImputeError, counted
from ..kernels.joint.conditional_normal import RowGroups, distances, fill_means
from ..kernels.joint.normal_em import DF_RANGE, NormalEstimate, t_weights
from ..kernels.joint.normal_information import observed_information

_MOST_COLUMNS = 80


@dataclass(frozen=True)
class Standardised:
    """Standardised values, and what turns them back into the user's table."""

    values: np.ndarray
    centre: np.ndarray
    scale: np.ndarray
    index: pd.Index
    columns: pd.Index


class NormalFit(Displayed):
    """A multivariate normal or t distribution, fitted by maximum likelihood.

    `normal_em` and `factored` return this class. The standard errors come from the observed
    information, and are computed when they are first needed, for up to 80 columns.

    Attributes
    ----------
    mean : Series
        The estimated mean of each column.
    df : float
        The degrees of freedom of the t distribution. They are infinite for the normal.
    log_likelihood : float
        The log-likelihood of the observed data at the estimate.
    history : numpy.ndarray
        The log-likelihood at the start and after each iteration.
    converged : bool
        Whether the algorithm converged.

    Examples
    --------
    >>> fit = bi.likelihood.normal_em(bi.datasets.nhanes()[["age", "bmi", "systolic"]])
    >>> fit.correlation.round(2)
               age   bmi  systolic
    age       1.00 -0.01      0.47
    bmi      -0.01  1.00      0.12
    systolic  0.47  0.12      1.00
    """

    def __init__(
        self, sample: Standardised, estimate: NormalEstimate, *, free_df: bool = False
    ) -> None:
        self._sample, self._estimate = sample, estimate
        self._free_df = free_df and estimate.df not in DF_RANGE
        self._seen = ~np.isnan(sample.values)
        mean = sample.centre + sample.scale * estimate.coefficients[0]
        self.mean = pd.Series(mean, sample.columns, name="mean")
        self.df = estimate.df
        self.history = estimate.history - self._seen.sum(axis=0) @ np.log(sample.scale)
        self.log_likelihood = float(self.history[-1])
        self.converged = estimate.converged

    @property
    def scatter(self) -> pd.DataFrame:
        """The scale matrix of the t distribution. For the normal it is the covariance matrix."""
        return self._in_units(self._estimate.scatter)

    @property
    def covariance(self) -> pd.DataFrame:
        """The maximum-likelihood covariance matrix, whose divisor is n rather than n - 1.

        It does not exist for a t distribution with 2 degrees of freedom or fewer.
        """
        return self.scatter * self._inflation

    @property
    def correlation(self) -> pd.DataFrame:
        """The correlation matrix."""
        spread = np.sqrt(np.diag(self.scatter))
        return self.scatter / np.outer(spread, spread)

    @property
    def table(self) -> pd.DataFrame:
        """Each mean, with its standard error and its large-sample 95% confidence interval."""
        error = self._sample.scale * np.sqrt(np.diag(self._variances)[: len(self.mean)])
        margin = ndtri(0.975) * error
        return self.mean.to_frame("estimate").assign(
            std_error=error, ci_low=self.mean - margin, ci_high=self.mean + margin
        )

    @property
    def covariance_std_error(self) -> pd.DataFrame:
        """The standard error of each entry of `covariance`."""
        width, inflation = len(self.mean), self._inflation
        a, b = np.tril_indices(width)
        entries = width + np.arange(len(a))
        variances = inflation**2 * np.diag(self._variances)[entries]
        if self._free_df:
            slope = -2 * self._estimate.scatter[a, b] / (self.df - 2) ** 2
            variances += slope**2 * self._variances[-1, -1]
            variances += 2 * inflation * slope * self._variances[entries, -1]
        errors = np.empty((width, width))
        errors[a, b] = errors[b, a] = np.sqrt(variances)
        return self._in_units(errors)

    @property
    def weights(self) -> pd.Series:
        """The weight of each row: small for outliers under the t, and 1 under the normal."""
        centred, precision = self._centred, self._estimate.precision
        fill_means(centred, RowGroups.of(~self._seen), precision)
        weights = t_weights(distances(centred, precision), self._seen.sum(axis=1), self.df)
        return pd.Series(weights, self._sample.index, name="weight")

    @property
    def _centred(self) -> np.ndarray:
        return self._sample.values - self._estimate.coefficients

    @property
    def _inflation(self) -> float:
        if self.df <= 2:
            raise BayesImputeError(
                f"A t with {self.df:.3g} degrees of freedom has no finite covariance. "
                "Use .scatter or .correlation."
            )
        return 1 / (1 - 2 / self.df)

    @cached_property
    def _variances(self) -> np.ndarray:
        if len(self.mean) > _MOST_COLUMNS:
            raise BayesImputeError(
                f"Standard errors cannot be computed for {len(self.mean)} columns, because the "
                f"information matrix would be too large. Fit {_MOST_COLUMNS} or fewer."
            )
        information = observed_information(
            self._centred, self._estimate.scatter, self.df, free_df=self._free_df
        )
        scale = np.sqrt(np.abs(np.diag(information)))
        try:
            root = np.linalg.inv(np.linalg.cholesky(information / np.outer(scale, scale))) / scale
        except np.linalg.LinAlgError:
            raise BayesImputeError(
                "There are no standard errors: the likelihood is flat at the estimate, or has no "
                "maximum there. Leave out nearly collinear or rarely observed columns."
            ) from None
        return root.T @ root

    def _in_units(self, matrix: np.ndarray) -> pd.DataFrame:
        scale, columns = self._sample.scale, self._sample.columns
        return pd.DataFrame(matrix * np.outer(scale, scale), columns, columns)

    def _shown(self) -> Shown:
        model = "normal" if np.isinf(self.df) else f"t ({self.df:.3g} df)"
        title = (
            f"Means of a multivariate {model} by maximum likelihood: "
            f"{counted(len(self._seen), 'row')}, log-likelihood {number(self.log_likelihood)}"
        )
        title += "" if self.converged else ", not converged"
        try:
            return Shown(self.table, title)
        except BayesImputeError:
            return Shown(self.mean.to_frame("estimate"), title)
