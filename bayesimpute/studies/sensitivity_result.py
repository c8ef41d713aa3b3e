"""The result of `sensitivity`."""

import html
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._display import Displayed, Shown, number
from .._errors import BayesImputeError, check_choice, suggestion
from ..analysis.base import design_of
from ..analysis.given import estimate
from ..methods.nonignorable.adjustment import check_number
from ..results.imputations import Imputations
from ..tables.columns import Column
from .sensitivity_grid import Axis, Point
from .sensitivity_points import Answer

On = Literal["interval", "estimate"]


@dataclass(frozen=True, eq=False)
class TippingPoint:
    """`at` is the parameter's value, or None if there is none in the range.

    For two columns it is a Series: the first's value at each of the second's, NaN where none.
    """

    at: float | pd.Series | None
    sentence: str

    def __bool__(self) -> bool:
        return self.at is not None

    def __repr__(self) -> str:
        return self.sentence

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(self.sentence)}</p>"


class Sensitivity(Displayed):
    """An analysis, repeated over a range of assumptions about the nonrespondents.

    Attributes
    ----------
    table : DataFrame
        A row for each value and term: the parameter, ``term``, and the columns of `Pooled.table`.
        With two columns in doubt the parameters are named like ``delta[income]``.
    at_random : DataFrame
        `Pooled.table` with no departure, whether or not that is on the grid.
    notes : list of str
        Every automatic decision and every warning.
    m, seed, ci_prob
    """

    def __init__(
        self,
        axes: Sequence[Axis],
        columns: Mapping[Hashable, Column],
        answers: Mapping[Point, Answer],
        start: Imputations,
        notes: Sequence[str],
        *,
        is_mean: bool,
    ) -> None:
        self._axes, self._columns, self._start, self._is_mean = axes, columns, start, is_mean
        self._reference = answers[tuple(axis.neutral for axis in axes)]
        self._answers = {
            point: answers[point]
            for point in sorted(answers)
            if all(value in axis.values for axis, value in zip(axes, point, strict=True))
        }
        self.m, self.seed, self.ci_prob = len(start), start.seed, self._reference.ci_prob
        self.at_random, self.notes = self._reference.table, list(dict.fromkeys(notes))
        tables = [answer.table for answer in self._answers.values()]
        self.table = pd.concat(tables).reset_index()
        points = np.repeat(list(self._answers), list(map(len, tables)), axis=0)
        for place, axis in enumerate(axes):
            self.table.insert(place, axis.label, points[:, place])

    @cached_property
    def shifts(self) -> pd.DataFrame:
        """What each value means in the data's units.

        ``difference`` is the mean of the imputed values less that mean under missing at random;
        for levels, of their positions. For two columns, each is averaged over the other's values.
        """
        rows = [
            (axis.column, axis.parameter, value, difference, self._meaning(place, difference))
            for place, axis in enumerate(self._axes)
            for value, difference in zip(axis.values, self._differences(place), strict=True)
        ]
        return pd.DataFrame(rows, columns=["column", "parameter", "value", "difference", "meaning"])

    def _differences(self, place: int) -> np.ndarray:
        means = pd.Series([answer.imputed_means[place] for answer in self._answers.values()])
        by_value = means.groupby(np.array(list(self._answers))[:, place]).mean().to_numpy()
        neutral = np.array(self._axes[place].values) == self._axes[place].neutral
        return by_value - (
            by_value[neutral] if neutral.any() else self._reference.imputed_means[place]
        )

    def _meaning(self, place: int, difference: float) -> str:
        column, usual = (
            self._columns[self._axes[place].column],
            self._reference.imputed_means[place],
        )
        if difference == 0:
            return "nonrespondents are like similar respondents"
        size, side = abs(difference), "less" if difference < 0 else "more"
        if column.kind == "binary":
            level = f"{100 * size:.2g} points {side} often {column.levels[1]!r}"
            return f"nonrespondents are {level} than similar respondents"
        if column.is_categorical:
            side = "lower" if difference < 0 else "higher"
            return f"nonrespondents average {size:.2g} levels {side} than similar respondents"
        share = f" ({size / usual:.0%})" if column.observed.min() >= 0 and usual > 0 else ""
        rounded = number(float(f"{size:.3g}"))
        return f"nonrespondents average {rounded}{share} {side} than similar respondents"

    def tipping_point(
        self, value: float = 0.0, *, term: str | None = None, on: On = "interval"
    ) -> TippingPoint:
        """The smallest departure at which the answer reaches `value`, interpolated on the grid.

        Parameters
        ----------
        value
            The value that would change the conclusion.
        term
            By default the first after the intercept.
        on
            ``"interval"`` for either end of the interval, or ``"estimate"``.

        Returns
        -------
        A result that prints as a sentence. Its ``.at`` is the parameter's value, or None.
        """
        check_number("value", value)
        check_choice("on", on, ("interval", "estimate"))
        term, first = self._term(term), self._axes[0]
        rows = self._rows(term)
        if len(first.values) < 2:
            raise BayesImputeError(f"A tipping point needs two or more values of {first.label}.")
        if rows["estimate"].isna().any():
            raise BayesImputeError(f"{term!r} could not be estimated at every point; see .notes.")
        subject = f"The {f'{100 * self.ci_prob:g}% ' * (on == 'interval')}{on} of {term}"
        if len(self._axes) == 2:
            return self._boundary(rows, value, on, subject)
        at = _crossing(first, rows, value, on)
        if np.isnan(at):
            return TippingPoint(None, self._no_crossing(rows, value, on, subject))
        meaning = self._meaning(0, float(np.interp(at, first.values, self._differences(0))))
        where = f"{first.label} = {at:.3g}, where {meaning}"
        return TippingPoint(at, f"{subject} reaches {number(value)} at {where}.")

    def _boundary(self, rows: pd.DataFrame, value: float, on: On, subject: str) -> TippingPoint:
        first, second = self._axes
        found = {k: _crossing(first, one, value, on) for k, one in rows.groupby(second.label)}
        at = pd.Series(found, name=first.label).rename_axis(second.label)
        if at.notna().any():
            pairs = ", ".join(f"({x:.3g}, {y:.3g})" for y, x in at.dropna().items())
            where = f"({first.label}, {second.label}) = {pairs}"
            return TippingPoint(at, f"{subject} reaches {number(value)} at {where}.")
        found = {k: _crossing(second, one, value, on) for k, one in rows.groupby(first.label)}
        across = pd.Series(found, name=second.label).rename_axis(first.label)
        if across.isna().all():
            return TippingPoint(None, self._no_crossing(rows, value, on, subject))
        span = f"{across.min():.3g} and {across.max():.3g}"
        sentence = f"{subject} reaches {number(value)} at {second.label} between {span}."
        return TippingPoint(across, sentence)

    def _no_crossing(self, rows: pd.DataFrame, value: float, on: On, subject: str) -> str:
        row = rows.iloc[0]
        state = "stays above" if row["estimate"] > value else "stays below"
        if on == "interval" and row["ci_low"] < value < row["ci_high"]:
            state = "includes"
        spans = (f"{a.label} from {a.values[0]:.4g} to {a.values[-1]:.4g}" for a in self._axes)
        return (
            f"{subject} {state} {number(value)} for {' and '.join(spans)}: there is no tipping "
            "point in this range."
        )

    def worst_case(self, low: float | None = None, high: float | None = None) -> pd.DataFrame:
        """Bounds on the mean that assume nothing: every hole at `low`, then every hole at `high`.

        The limits are those that the column can take; two levels need none. From the first row's
        ``ci_low`` to the second's ``ci_high`` covers the mean whatever the nonrespondents are like.
        """
        column = self._columns[self._axes[0].column]
        is_numbers = column.series.dtype.kind in "iuf"
        if not self._is_mean or not (is_numbers or column.kind == "binary"):
            raise BayesImputeError(
                "Worst-case bounds are for the mean of numbers or the share of one of two levels. "
                "Call sensitivity on such a column, with no formula or estimand."
            )
        values = column.series.to_numpy(float, na_value=np.nan) if is_numbers else column.values
        limits = _limits(column, values, low, high)
        holes, design = self._start.missing[column.name].to_numpy(), design_of(self._start)
        frame, rows = self._start.data, []
        for limit in limits:
            frame[column.name] = np.where(holes, limit, values)
            rows.append(
                estimate(frame).mean(column.name, design=design, ci_prob=self.ci_prob).table
            )
        table = pd.concat(rows)[["estimate", "std_error", "ci_low", "ci_high"]]
        return table.set_axis(pd.Index(["lowest", "highest"], name="case"))

    def plot(self, value: float = 0.0, *, term: str | None = None, on: On = "interval") -> Any:
        """A Matplotlib figure that marks the missing-at-random answer and any tipping point.

        The options are those of `tipping_point`. With no `term`, a panel for each but the
        intercept; for two columns, a map of the first such term.
        """
        from .sensitivity_plot import plot_curves, plot_map

        if min(len(axis.values) for axis in self._axes) < 2:
            raise BayesImputeError("A plot needs two or more values of each parameter.")
        if len(self._axes) == 2:
            return plot_map(self, self._term(term), value, on)
        return plot_curves(self, self._terms if term is None else [self._term(term)], value, on)

    @cached_property
    def _terms(self) -> list[str]:
        terms = list(dict.fromkeys(self.table["term"]))
        return [term for term in terms if term != "Intercept"] or terms

    def _term(self, term: str | None) -> str:
        if term is not None and term not in set(self.table["term"]):
            raise BayesImputeError(f"{term!r} is not a term. {suggestion(term, self._terms)}")
        return self._terms[0] if term is None else term

    def _rows(self, term: str) -> pd.DataFrame:
        """A row for each point, also where the term is absent."""
        labels = [axis.label for axis in self._axes]
        points = pd.DataFrame(list(self._answers), columns=labels)
        return points.merge(self.table[self.table["term"] == term], on=labels, how="left")

    def _shown(self) -> Shown:
        varied = " and ".join(f"{axis.parameter} of {axis.column!r}" for axis in self._axes)
        labels = {axis.column: axis.label for axis in self._axes}
        table = self.table.set_index(["term", *labels.values()])
        table = table.loc[list(dict.fromkeys(self.table["term"]))]
        rows = zip(*(self.shifts[name] for name in ("column", "value", "meaning")), strict=True)
        return Shown(
            table[["estimate", "std_error", "ci_low", "ci_high", "p_value"]],
            f"Sensitivity to {varied}: {self.m} imputations, seed {self.seed}",
            [f"{labels[n]} = {value:.4g}: {text}." for n, value, text in rows] + self.notes,
            min(len(axis.values) for axis in self._axes) > 1,
        )


def imputed_at_random(result: Sensitivity) -> Imputations:
    return result._start


def _crossing(axis: Axis, rows: pd.DataFrame, value: float, on: On) -> float:
    """The crossing nearest to missing at random, or NaN."""
    grid, found = np.array(axis.values), []
    for name in ["estimate"] if on == "estimate" else ["ci_low", "ci_high"]:
        gap = rows[name].to_numpy() - value
        i = np.flatnonzero(np.sign(gap[:-1]) * np.sign(gap[1:]) < 0)
        found += [*grid[gap == 0], *grid[i] + np.diff(grid)[i] * gap[i] / (gap[i] - gap[i + 1])]
    return float(min(found, key=lambda at: abs(at - axis.neutral), default=np.nan))


def _limits(
    column: Column, values: np.ndarray, low: float | None, high: float | None
) -> tuple[float, float]:
    least, most = float(np.nanmin(values)), float(np.nanmax(values))
    if column.kind == "binary" and low is None and high is None:
        return least, most
    if low is None or high is None:
        raise BayesImputeError(
            f"Give the lowest and the highest value that {column.name!r} can take, as in "
            ".worst_case(0, 100)."
        )
    check_number("low", low)
    check_number("high", high)
    if low > least or high < most:
        raise BayesImputeError(
            f"Column {column.name!r} runs from {least:g} to {most:g}, beyond the limits {low:g} "
            f"and {high:g}. Widen them."
        )
    return low, high
