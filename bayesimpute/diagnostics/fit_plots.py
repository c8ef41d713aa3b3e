"""Plots of how well the imputed values follow the observed ones."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._display import FAINT, IMPUTED, NEUTRAL, OBSERVED
from .._errors import BayesImputeError
from ..engine.result import Result
from ..tables.columns import Column
from ..tables.inference import type_table
from .panels import column_panels, short

_BINS, _MOST_SETS, _MOST_POINTS, _FEWEST_IN_BIN = 10, 10, 600, 5


def plot_calibration(comparisons: pd.DataFrame) -> Any:
    if comparisons.empty:
        raise BayesImputeError("No model could be checked, so there is nothing to plot.")
    shares = comparisons[comparisons["aspect"] != "mean"]
    by_column = dict(list(shares.groupby("column", sort=False)))
    names = sorted(by_column, key=lambda name: not by_column[name]["misfit"].any())
    figure, panels = column_panels(names, "Shares in subgroups, when observed values are hidden")
    for name, axis in panels.items():
        rows = by_column[name]
        axis.axline((0, 0), slope=1, color=FAINT, zorder=0)
        colours = np.where(rows["misfit"], IMPUTED, NEUTRAL)
        axis.scatter(
            rows["observed"], rows["imputed"], s=np.where(rows["misfit"], 18, 7), c=colours
        )
        for one in (axis.xaxis, axis.yaxis):
            one.set_major_formatter("{x:.0%}")
    figure.supxlabel("Observed (red: a misfit)", fontsize=10)
    figure.supylabel("Imputed", fontsize=10)
    return figure


def plot_against(result: Result, names: Sequence[Hashable], against: Hashable) -> Any:
    """Each column along another: its mean in each bin, observed and imputed, over the points."""
    from matplotlib.lines import Line2D

    wanted = [*names, against]
    columns = type_table(result.data[wanted], keep=wanted).columns
    if against not in columns:
        raise BayesImputeError(f"Column {against!r} has no values to plot against. Name another.")
    along, imputed = columns[against], result.imputed(names)
    sets = result.sets(wanted)[:_MOST_SETS]
    figure, panels = column_panels(names, f"Observed and imputed values by {short(against)}")
    places = [_places(along, along.encode(one[against])) for one in sets]
    for name, axis in panels.items():
        # A censored column may have no exact value to be typed by.
        column = columns.get(name) or Column.of(name, result.data[name], "numeric")
        filled = imputed[name].to_numpy()
        for number, (one, (x, bins)) in enumerate(zip(sets, places, strict=True)):
            y = column.encode(one[name])
            y = np.where(np.isnan(y), np.nan, column.score(y))
            kinds = [(filled, IMPUTED, 0.8), (~column.missing, OBSERVED, 2)][: 1 + (number == 0)]
            for rows, colour, width in kinds:
                points = pd.DataFrame({"x": x, "y": y, "bin": bins})[rows].dropna()
                if number == 0 and not (column.is_categorical or along.is_categorical):
                    some = points.iloc[:: -(-len(points) // _MOST_POINTS) or 1]
                    axis.plot(some["x"], some["y"], ".", color=colour, alpha=0.2, ms=3)
                groups = points.groupby("bin")
                means = groups.mean()[groups.size() >= _FEWEST_IN_BIN]
                style = {"marker": "o", "ms": 2 * width, "zorder": 2 + width}
                axis.plot(means["x"], means["y"], color=colour, lw=width, alpha=0.8, **style)
        _label(axis, column, along)
    handles = [
        Line2D([], [], color=OBSERVED, lw=2, label="observed mean"),
        Line2D([], [], color=IMPUTED, lw=1, label="imputed mean, in each set"),
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=2, frameon=False)
    return figure


def _places(along: Column, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if along.is_categorical:
        return x, x
    cuts = np.unique(np.quantile(along.observed, np.linspace(0, 1, _BINS + 1)[1:-1]))
    return x, np.searchsorted(cuts, x)


def _label(axis: Any, column: Column, along: Column) -> None:
    if along.is_categorical and len(along.levels) <= 2 * _BINS:
        labels = [short(level, 12) for level in along.levels]
        axis.set_xticks(range(len(labels)), labels, rotation=30, ha="right")
    elif along.series.dtype.kind == "M":
        axis.xaxis_date()
        axis.tick_params(axis="x", rotation=30)
    if column.kind == "ordered":
        axis.set_ylabel("mean level, from 0", fontsize=8)
    elif column.is_categorical:
        level = column.levels[1 if column.kind == "binary" else column.by_frequency[0]]
        axis.set_ylabel(f"share of {short(level)}", fontsize=8)
    elif column.series.dtype.kind == "M":
        axis.yaxis_date()
