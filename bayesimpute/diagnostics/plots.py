"""Plots of what was missing, how the chains moved, and what was imputed."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._display import FAINT, IMPUTED, NEUTRAL, OBSERVED, new_figure
from .._errors import BayesImputeError, check_choice, check_columns, listing
from .._names import Names, as_names
from ..engine.result import Result
from ..tables.columns import Column, is_number_like, is_time
from .fit_plots import plot_against
from .panels import column_panels, short

_MOST_PATTERNS, _MOST_PATTERN_COLUMNS = 15, 40
_MOST_SETS, _MOST_BARS = 20, 12


def plot(result: Result, kind: str, columns: Names = None, against: Hashable = None) -> Any:
    check_choice("kind", kind, ("imputed", "traces", "patterns"))
    names = list(as_names(columns))
    check_columns(names, result.data.columns, "columns")
    if against is not None and kind != "imputed":
        raise BayesImputeError('against= has an effect only on the plot "imputed".')
    if kind == "patterns":
        return plot_patterns(result.unanswered()[names or result.data.columns])
    missing = result.imputed(names or result.data.columns)
    imputed = [name for name in missing.columns if missing[name].any()]
    if absent := [name for name in names if name not in imputed]:
        raise BayesImputeError(f"Nothing was imputed in {listing(absent)}, so it has no plot.")
    if kind == "traces":
        return plot_traces(result.trace_arrays(imputed))
    if against is not None:
        check_columns([against], result.data.columns, "against")
        return plot_against(result, [name for name in imputed if name != against], against)
    return plot_imputed(result.data[imputed], result.sets(imputed), missing[imputed])


def plot_patterns(missing: pd.DataFrame) -> Any:
    """The commonest patterns of missing values, with their counts."""
    from matplotlib.colors import ListedColormap

    shares = missing.mean().sort_values(ascending=False, kind="stable")
    shares = (shares[shares > 0] if shares.any() else shares).iloc[:_MOST_PATTERN_COLUMNS]
    marks = missing[shares.index].to_numpy(dtype=bool)
    _, first, counts = np.unique(
        marks @ (1 << np.arange(len(shares))), return_index=True, return_counts=True
    )
    shown = np.argsort(-counts, kind="stable")[:_MOST_PATTERNS]
    size = (max(6.0, 3 + 0.38 * len(shares)), 2.4 + 0.26 * len(shown))
    figure, (grid, bars) = new_figure(
        1, 2, size, sharey=True, width_ratios=(max(len(shares), 4), 5)
    )
    colours = ListedColormap([FAINT, IMPUTED])
    grid.pcolormesh(marks[first[shown]], cmap=colours, vmin=0, vmax=1, edgecolors="white")
    labels = [f"{short(name)} ({share:.1%})" for name, share in shares.items()]
    grid.set_xticks(
        np.arange(len(shares)) + 0.5, labels, rotation=55, ha="right", rotation_mode="anchor"
    )
    grid.set(yticks=[], ylim=(len(shown), 0))
    grid.spines[:].set_visible(False)
    drawn = bars.barh(np.arange(len(shown)) + 0.5, counts[shown], color=NEUTRAL)
    bars.bar_label(drawn, [f"{count:,}" for count in counts[shown]], padding=3, fontsize=8)
    bars.set(xticks=[], xlim=(0, 1.3 * counts.max()), title="Rows")
    bars.spines[:].set_visible(False)
    part = (
        f"The {len(shown)} commonest of {len(counts):,} patterns"
        if len(counts) > len(shown)
        else "Patterns of missing values"
    )
    figure.suptitle(f"{part} (red: missing)")
    return figure


def plot_traces(traces: Mapping[str, np.ndarray]) -> Any:
    """The mean of each column's imputed values, a line for each chain."""
    figure, panels = column_panels(list(traces), "Mean of the imputed values in each chain")
    for name, axis in panels.items():
        means = traces[name][:_MOST_SETS, :, 0].T
        sweeps = np.arange(1, len(means) + 1)
        axis.plot(sweeps, means, color=IMPUTED, alpha=0.4, lw=0.8, marker="o" * (len(means) == 1))
        axis.plot(sweeps, means.mean(axis=1), color="black", lw=1.5)
        axis.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    if panels:
        figure.supxlabel("Iteration", fontsize=10)
    return figure


def plot_imputed(data: pd.DataFrame, sets: Sequence[pd.DataFrame], missing: pd.DataFrame) -> Any:
    """Each column's observed distribution, under that of each set's imputed values."""
    from matplotlib.lines import Line2D

    figure, panels = column_panels(list(data.columns), "Observed and imputed values")
    imputed: dict[Any, list[pd.Series]] = {name: [] for name in panels}
    for number in range(min(len(sets), _MOST_SETS)):
        completed = sets[number]
        for name in panels:
            imputed[name].append(completed[name][missing[name].to_numpy()].dropna())
    for name, axis in panels.items():
        series = data[name]
        numbers = is_number_like(series) or series.isna().all()
        if is_time(series) or (numbers and _needs_an_axis(series, imputed[name])):
            _draw_numbers(axis, Column.of(name, series, "numeric"), imputed[name])
        else:
            _draw_levels(axis, Column.of(name, series, "unordered"), imputed[name])
    handles = [
        Line2D([], [], color=OBSERVED, alpha=0.35, lw=8, label="observed"),
        Line2D([], [], color=IMPUTED, lw=1.5, label="imputed, in each set"),
    ]
    if panels:
        figure.legend(handles=handles, loc="outside lower center", ncols=2, frameon=False)
    return figure


def _needs_an_axis(series: pd.Series, imputed: Sequence[pd.Series]) -> bool:
    return series.nunique() > _MOST_BARS or not all(one.isin(series).all() for one in imputed)


def _draw_numbers(axis: Any, column: Column, imputed: Sequence[pd.Series]) -> None:
    drawn = [column.encode(one) for one in imputed if len(one)]
    together = np.concatenate([column.observed, *drawn])
    ends = [np.quantile(one, [0.002, 0.998]) for one in (column.observed, together) if len(one)]
    # Few imputed values make a ragged histogram, so they are marked one by one.
    few = max(map(len, drawn), default=0) < 20
    bins = 20 if few else int(np.clip(math.sqrt(len(drawn[0])), 8, 30))
    edges = _edges(together, bins, np.min(ends), np.max(ends))

    def shares(values: np.ndarray) -> np.ndarray:
        return np.histogram(np.clip(values, edges[0], edges[-1]), edges)[0] / max(len(values), 1)

    axis.stairs(shares(column.observed), edges, fill=True, color=OBSERVED, alpha=0.35)
    for values in drawn:
        if few:
            axis.plot(values, np.zeros(len(values)), "|", color=IMPUTED, ms=18, alpha=0.5)
        else:
            axis.plot(
                (edges[1:] + edges[:-1]) / 2, shares(values), color=IMPUTED, alpha=0.35, lw=0.8
            )
    axis.set(yticks=[], ylim=(0, None))
    axis.spines["left"].set_visible(False)
    if column.series.dtype.kind == "M":
        axis.xaxis_date()
        axis.tick_params(axis="x", rotation=30)


def _edges(values: np.ndarray, bins: int, low: float, high: float) -> np.ndarray:
    """Bins as wide as a whole number of the values' usual steps, so rounding makes no comb."""
    distinct = np.unique(values)
    if low == high:
        return np.histogram_bin_edges(values, bins)
    step = float(np.median(np.diff(distinct)))
    width = step * max(1, round((high - low) / bins / step))
    return np.arange(low - step / 4, high + width, width)


def _draw_levels(axis: Any, column: Column, imputed: Sequence[pd.Series]) -> None:
    codes = np.sort(column.by_frequency[:_MOST_BARS])
    places = np.arange(len(codes))
    axis.barh(places, column.counts[codes] / column.counts.sum(), color=OBSERVED, alpha=0.35)
    for offset, one in zip(np.linspace(-0.25, 0.25, len(imputed)), imputed, strict=True):
        if len(one):
            shares = np.mean(column.encode(one)[:, None] == codes, axis=0)
            axis.plot(shares, places + offset, ".", color=IMPUTED, alpha=0.6, ms=4, clip_on=False)
    axis.set_yticks(places, [short(column.levels[code]) for code in codes])
    axis.xaxis.set_major_formatter("{x:.0%}")
    axis.invert_yaxis()
