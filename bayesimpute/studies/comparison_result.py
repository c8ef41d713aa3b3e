"""The result of `compare`: its table, its text and its plot."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._display import (
    FAINT,
    NEUTRAL,
    OBSERVED,
    Displayed,
    Shown,
    bullets,
    new_figure,
    number,
    plain,
)
from .._errors import BayesImputeError, check_choice, counted
from .._names import as_names

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEADLINE = ("bias", "rmse", "coverage", "width", "distance", "mismatch")
_PLOTTED = ("bias", "coverage", "width", "distance")
_MOST_PANELS = 24
_KEYS = ["target", "measure", "method"]


class Comparison(Displayed):
    """The result of `compare`: how well each method restored the same hidden values.

    Printing it shows the main measures for each target. A target is an estimand or an imputed
    column.

    Attributes
    ----------
    table : pandas.DataFrame
        One row for each ``target``, ``measure`` and ``method``. ``value`` summarises the measure
        over the repetitions, and ``mc_error`` is its Monte Carlo standard error.
    repetitions : pandas.DataFrame
        The ``value`` in each ``repetition``, for paired comparisons of methods. Here ``bias`` is
        the error of a single estimate, and there is no ``variance`` or ``rmse``.
    notes : list of str
        The rows that were left out, and the failures and warnings of each method.
    seed : int
        The seed that was given or drawn. Pass it to `compare` to repeat the result.

    Notes
    -----
    For an estimand, ``bias``, ``variance`` and ``rmse`` describe the difference between the
    estimate after imputation and the estimate from the full data. ``coverage`` is the probability,
    given the full data, that the confidence interval contains the population value, and ``width``
    is the width of that interval.

    For an imputed column, ``distance`` is the Kolmogorov-Smirnov distance between the imputed and
    the true values or, for unordered levels, the total variation distance. ``mismatch`` is the
    proportion of imputed categories that are wrong. The measures whose names start with ``error``
    and ``relative_error`` summarise the true less the imputed values of a numeric column. With
    ``panel``, those that start with ``ratio_error`` and ``relative_ratio_error`` do the same for
    the ratios of successive values.

    Examples
    --------
    >>> data = bi.datasets.mroz()[["educ", "lwage"]]
    >>> result = bi.compare(data, ["hot_deck"], repetitions=2, m=2, seed=1)
    >>> result.table["measure"].head(6).tolist()
    ['bias', 'variance', 'rmse', 'coverage', 'width', 'distance']
    """

    table: pd.DataFrame
    repetitions: pd.DataFrame
    notes: list[str]
    seed: int

    def __init__(self, repetitions: pd.DataFrame, title: str, notes: list[str], seed: int) -> None:
        self.repetitions, self.notes, self.seed, self._title = repetitions, notes, seed, title
        self.table = _summarised(repetitions)

    def plot(
        self,
        measures: str | Sequence[str] | None = None,
        targets: str | Sequence[str] | None = None,
    ) -> "Figure":
        """Plot the methods side by side, with a panel for each target and measure.

        The error bars reach two Monte Carlo standard errors to each side. At most 24 panels are
        drawn.

        Parameters
        ----------
        measures : str or list of str, optional
            The measures to show, as they are named in ``table``. By default, bias, coverage, width
            and distance.
        targets : str or list of str, optional
            The targets to show, as they are named in ``table``. By default, all of them.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.

        Raises
        ------
        BayesImputeError
            If a measure or a target is not in ``table``, or if none of the targets has any of the
            measures.
        """
        table = self.table
        for option, wanted in (("measure", measures), ("target", targets)):
            for one in as_names(wanted):
                check_choice(option, one, table[option].unique().tolist())
        table = table[table["measure"].isin(as_names(measures) or _PLOTTED)]
        table = table[table["target"].isin(as_names(targets) or table["target"])]
        panels = list(table.groupby(["target", "measure"], sort=False))
        if not panels:
            raise BayesImputeError(
                "None of these targets has any of these measures. See .table for those that were "
                "computed."
            )
        panels, methods = panels[:_MOST_PANELS], self.table["method"].unique().tolist()
        across = min(len(panels), 4 if len(panels) == 4 else 3)
        down = -(-len(panels) // across)
        size = 1.5 + 2.7 * across, 0.4 + down * (1.0 + 0.25 * len(methods))
        figure, axes = new_figure(down, across, size, sharey=True, squeeze=False)
        for axis, ((target, measure), rows) in zip(axes.flat, panels, strict=False):
            _draw(axis, rows.set_index("method").reindex(methods), target, measure)
        for axis in axes.flat[len(panels) :]:
            axis.set_visible(False)
        axes[0, 0].set_yticks(range(len(methods)), [plain(method) for method in methods])
        axes[0, 0].set_ylim(len(methods) - 0.5, -0.5)
        left_out = table.groupby(["target", "measure"]).ngroups - len(panels)
        more = f"\nNot shown: {counted(left_out, 'more panel')}. Choose with targets=." * bool(
            left_out
        )
        figure.suptitle(plain(self._title) + more, fontsize=9, wrap=True)
        return figure

    def __repr__(self) -> str:
        tables = [f"{target}\n{table.to_string()}" for target, table in self._overviews()]
        return "\n\n".join([self._title, *tables, bullets(self._shown().notes)])

    def _shown(self) -> Shown:
        table = pd.concat(dict(self._overviews()), names=["target", "method"]).fillna("")
        notes = [
            "Monte Carlo standard errors are in brackets. The full table has further measures.",
            *self.notes,
        ]
        return Shown(table, self._title, notes, plotted=True)

    def _overviews(self) -> Iterator[tuple[Any, pd.DataFrame]]:
        """For each target, the main measures by method."""
        table = self.table[self.table["measure"].isin(_HEADLINE)]
        table = table.assign(text=list(map(with_error, table["value"], table["mc_error"])))
        for target, part in table.groupby("target", sort=False):
            wide = part.pivot(index="method", columns="measure", values="text")
            wide = wide.reindex(index=part["method"].unique(), columns=part["measure"].unique())
            yield target, wide.fillna("").rename_axis(index=None, columns=None)


def with_error(value: float, error: float) -> str:
    """Both to the error's second digit."""
    if not 1e-6 < error < 1e9:
        return f"{number(value)} ({error:.2g})"
    places = max(0, 1 - int(np.floor(np.log10(error))))
    return f"{value:,.{places}f} ({error:,.{places}f})"


def _summarised(repetitions: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for (target, measure, method), group in repetitions.groupby(_KEYS, sort=False):
        values = group["value"].to_numpy()
        rows.append((target, measure, method, *_mean(values)))
        if measure == "bias":
            count = len(values)
            squares = (values - values.mean()) ** 2 * count / max(count - 1, 1)
            rows.append((target, "variance", method, *_mean(squares)))
            mse, error = _mean(values**2)
            rows.append((target, "rmse", method, mse**0.5, error / (2 * mse**0.5) if mse else 0.0))
    table = pd.DataFrame(rows, columns=[*_KEYS, "value", "mc_error"])
    order = np.lexsort([pd.factorize(table[key])[0] for key in reversed(_KEYS)])
    return table.take(order).reset_index(drop=True)


def _mean(values: np.ndarray) -> tuple[float, float]:
    error = values.std(ddof=1) / len(values) ** 0.5 if len(values) > 1 else np.nan
    return float(values.mean()), float(error)


def _draw(axis: Any, rows: pd.DataFrame, target: str, measure: str) -> None:
    ideal = 0.95 if measure == "coverage" else 0.0
    axis.axvline(ideal, color=NEUTRAL, linewidth=0.8)
    axis.errorbar(
        rows["value"], range(len(rows)), xerr=2 * rows["mc_error"], fmt="o", color=OBSERVED, ms=4
    )
    axis.grid(axis="y", color=FAINT)
    axis.locator_params(axis="x", nbins=4)
    axis.set_title(plain(target), fontsize=9)
    axis.set_xlabel(measure.replace("_", " "))
