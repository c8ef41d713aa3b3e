"""The analyses that describe columns, for any sequence of completed sets."""

import dataclasses
import itertools
import warnings
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._errors import BayesImputeError, BayesImputeWarning, suggestion
from .._names import Names
from ..tables.formulas import parse_formula, term_columns
from ..tables.matrices import ModelMatrix, holds_numbers, level_codes, levels_by_set, numbers
from .base import CompletedSets, distinct_names
from .descriptives import Correlations, Deviations, KaplanMeier
from .domains import label
from .estimands import Average, Quantiles, Quotient, number_list
from .pooling.pooled import Pooled
from .pooling.special_results import Crosstab, LevelQuantiles, SurvivalCurves
from .regressions.families.cox import check_survival
from .regressions.model import Relation
from .survey.design import Design

_MOST_STEPS = 200


class Summaries(CompletedSets):
    def mean(
        self,
        column: Names,
        *,
        by: Names = None,
        design: Design | None = None,
        ci_prob: float = 0.95,
    ) -> Pooled:
        """The mean of a column, or of several on the rows that have them all.

        Examples
        --------
        >>> data = pd.DataFrame({"y": [1, 2, 2, 7], "g": list("aabb")})
        >>> bi.estimate(data).mean("y", by="g").table.estimate.to_dict()
        {'y | g=a': 1.5, 'y | g=b': 4.5}
        """
        names = distinct_names(column) or (None,)
        known = self._begin(*names)
        statistic = Average(tuple(map(str, names)), names, _reader(names))
        return self._run(statistic, known, by, design, ci_prob)

    def proportion(
        self,
        column: Hashable,
        level: Any = None,
        *,
        by: Names = None,
        design: Design | None = None,
        ci_prob: float = 0.95,
    ) -> Pooled:
        """The share of each level, or of one. Wilson's interval keeps it between 0 and 1.

        Examples
        --------
        >>> data = pd.DataFrame({"y": [1, 2, 2, 7]})
        >>> bi.estimate(data).proportion("y", 2).table.estimate.to_dict()
        {'y[2]': 0.5}
        """
        known = self._begin(column)
        return self._run(self._by_level(column, level, "share"), known, by, design, ci_prob)

    def total(
        self,
        column: Names,
        *,
        by: Names = None,
        design: Design | None = None,
        ci_prob: float = 0.95,
    ) -> Pooled:
        """The weighted sum of a column; for categories, the weighted count of each level.

        Examples
        --------
        >>> data = pd.DataFrame({"y": [1, 2, 2, 7]})
        >>> bi.estimate(data).total("y").table.estimate.to_dict()
        {'y': 12.0}
        """
        names = distinct_names(column) or (None,)
        known = self._begin(*names)
        if len(names) == 1 and not holds_numbers(next(iter(self._sets(names)))[names[0]]):
            statistic = self._by_level(names[0], None, "total")
        else:
            statistic = Average(tuple(map(str, names)), names, _reader(names), "total")
        return self._run(statistic, known, by, design, ci_prob)

    def ratio(
        self,
        numerator: Hashable,
        denominator: Hashable,
        *,
        by: Names = None,
        design: Design | None = None,
        ci_prob: float = 0.95,
    ) -> Pooled:
        """The ratio of two columns' totals.

        Examples
        --------
        >>> data = pd.DataFrame({"y": [1, 2, 2, 7], "x": [1, 1, 2, 2]})
        >>> bi.estimate(data).ratio("y", "x").table.estimate.to_dict()
        {'y/x': 2.0}
        """
        known = self._begin(numerator, denominator)
        statistic = Quotient((f"{numerator}/{denominator}",), (numerator, denominator))
        return self._run(statistic, known, by, design, ci_prob)

    def quantile(
        self,
        column: Hashable,
        q: float | Sequence[float] = 0.5,
        *,
        by: Names = None,
        design: Design | None = None,
        ci_prob: float = 0.95,
    ) -> Pooled:
        """The smallest value with a share `q` at or below it, with Woodruff's uneven interval.

        For an ordered column the table also has ``level``, ``level_low`` and ``level_high``.

        Examples
        --------
        >>> data = pd.DataFrame({"y": range(100)})
        >>> bi.estimate(data).quantile("y", 0.25).table.estimate.to_dict()
        {'y[q=0.25]': 24.0}
        """
        known, shares = self._begin(column), number_list("q", q)
        if not ((shares > 0) & (shares < 1)).all():
            raise BayesImputeError(f"q must lie between 0 and 1, such as 0.5, not {q!r}.")
        terms = tuple(f"{column}[q={share:.12g}]" for share in shares)
        statistic = Quantiles(terms, (column,), shares, ci_prob)
        dtype = self._sets((column,))[0][column].dtype
        if not getattr(dtype, "ordered", False):
            return self._run(statistic, known, by, design, ci_prob)
        levels = tuple(levels_by_set((one[column] for one in self._sets((column,))), unseen=True))
        statistic = dataclasses.replace(statistic, levels=levels)
        return LevelQuantiles(self._run(statistic, known, by, design, ci_prob), levels)

    def cdf(
        self,
        column: Hashable,
        at: float | Sequence[float],
        *,
        by: Names = None,
        design: Design | None = None,
        ci_prob: float = 0.95,
    ) -> Pooled:
        """The share of rows at or below each value of `at`, with Wilson's interval.

        Examples
        --------
        >>> data = pd.DataFrame({"y": [1, 2, 2, 7]})
        >>> bi.estimate(data).cdf("y", 2).table.estimate.to_dict()
        {'y[<=2]': 0.75}
        """
        known, limits = self._begin(column), number_list("at", at)

        def below(frame: pd.DataFrame) -> np.ndarray:
            values = frame[column]
            # 7.2 in single precision is not 7.2 in double.
            single = getattr(values.dtype, "numpy_dtype", values.dtype) == np.float32
            return numbers(values)[:, None] <= (limits.astype(np.float32) if single else limits)

        terms = tuple(f"{column}[<={label(limit)}]" for limit in limits.tolist())
        return self._run(Average(terms, (column,), below, "share"), known, by, design, ci_prob)

    def sd(
        self,
        column: Names,
        *,
        by: Names = None,
        design: Design | None = None,
        ci_prob: float = 0.95,
    ) -> Pooled:
        """The standard deviation, pooled on the log scale. Its error assumes no normality.

        Parameters
        ----------
        column : column name or list of them
            Several are summarised on the rows that have them all.
        by, design, ci_prob
            As for every analysis: groups, the survey design and the intervals' level.

        Returns
        -------
        Pooled

        Examples
        --------
        >>> bi.estimate(pd.DataFrame({"y": [1, 2, 3, 6]})).sd("y").table.estimate.round(2).to_dict()
        {'y': 2.16}
        """
        names = distinct_names(column) or (None,)
        known = self._begin(*names)
        return self._run(Deviations(tuple(map(str, names)), names), known, by, design, ci_prob)

    def corr(
        self,
        column: Names,
        other: Names = None,
        *,
        by: Names = None,
        design: Design | None = None,
        ci_prob: float = 0.95,
    ) -> Pooled:
        """Pearson's correlation of each pair of columns, pooled on Fisher's z scale.

        Parameters
        ----------
        column, other : column name or list of them
            Two columns, or one list of two or more. Rows must have them all.
        by, design, ci_prob
            As for every analysis: groups, the survey design and the intervals' level.

        Returns
        -------
        Pooled
            With a term ``a:b`` for each pair.

        Raises
        ------
        BayesImputeError
            If fewer than two columns are named, or one does not hold numbers.

        Examples
        --------
        >>> data = pd.DataFrame({"x": [1, 2, 3, 4, 5], "y": [1, 3, 2, 5, 4]})
        >>> bi.estimate(data).corr("x", "y").table.estimate.round(2).to_dict()
        {'x:y': 0.8}
        """
        names = distinct_names([*distinct_names(column), *distinct_names(other)])
        known = self._begin(*names)
        if not 2 <= len(names) <= 60:
            raise BayesImputeError(f"A correlation takes 2 to 60 columns, not {len(names)}.")
        terms = tuple(f"{a}:{b}" for a, b in itertools.combinations(names, 2))
        return self._run(Correlations(terms, names), known, by, design, ci_prob)

    def crosstab(
        self,
        column: Hashable,
        other: Hashable,
        *,
        by: Names = None,
        design: Design | None = None,
        ci_prob: float = 0.95,
    ) -> Pooled:
        """The share of the rows in each cell of two columns' table.

        Parameters
        ----------
        column, other : column name
            For shares within the levels of one, use ``.proportion(column, by=other)``.
        by, design, ci_prob
            As for every analysis: groups, the survey design and the intervals' level.

        Returns
        -------
        Pooled
            Its ``.test()`` is Pearson's test of independence, corrected for the imputation and
            for any design.

        Raises
        ------
        BayesImputeError
            If the columns are the same, or make more than 1,000 cells.

        Examples
        --------
        >>> data = pd.DataFrame({"a": list("xxxy") * 5, "b": [0, 0, 1, 1] * 5})
        >>> cells = bi.estimate(data).crosstab("a", "b")
        >>> float(cells.table.estimate["a[x]:b[0]"]), round(float(cells.test().p_value), 3)
        (0.5, 0.01)
        """
        known, names = self._begin(column, other), (column, other)
        a, b = (tuple(levels_by_set(one[name] for one in self._sets((name,)))) for name in names)
        if column == other or len(a) * len(b) > 1000:
            raise BayesImputeError(
                f"A crosstab needs two different columns with at most 1,000 cells, but {column!r} "
                f"and {other!r} have {len(a):,} and {len(b):,} levels. Group them with .assign."
            )

        def read(frame: pd.DataFrame) -> np.ndarray:
            cells = level_codes(frame[column], a) * len(b) + level_codes(frame[other], b)
            return cells[:, None] == np.arange(len(a) * len(b))

        terms = tuple(f"{column}[{label(i)}]:{other}[{label(j)}]" for i in a for j in b)
        shares = self._run(Average(terms, names, read, "share"), known, by, design, ci_prob)
        return Crosstab(shares, terms, (len(a), len(b)))

    def survival(
        self,
        time: Hashable,
        event: Hashable,
        at: float | Sequence[float] | None = None,
        *,
        by: Names = None,
        design: Design | None = None,
        ci_prob: float = 0.95,
    ) -> Pooled:
        """Kaplan and Meier's estimate of survival, with log-log intervals.

        Parameters
        ----------
        time : column name
            The time of the event, or of censoring.
        event : column name or str
            1 for the event and 0 for censoring, or a comparison such as ``"status == 2"``.
        at : float or list of float, optional
            The times to report. By default, a few round ones that every group reaches.
        by, design, ci_prob
            As for every analysis: groups, the survey design and the intervals' level.

        Returns
        -------
        Pooled
            Its ``.plot()`` draws the whole curves.

        Raises
        ------
        BayesImputeError
            If a time is negative, or the event is neither 0 nor 1.

        Examples
        --------
        >>> data = pd.DataFrame({"t": [1, 2, 3, 4], "died": [1, 0, 1, 0]})
        >>> bi.estimate(data).survival("t", "died", at=3).table.estimate.round(3).to_dict()
        {'survival[t=3]': 0.375}
        """
        known, groups = self._begin(time), distinct_names(by)
        is_comparison = isinstance(event, str) and event not in known and set("=<>") & set(event)
        self._begin(*groups, *([] if is_comparison else [event]))
        spelt = str(event) if is_comparison else f"`{event}`"
        parsed = parse_formula(f"{f'I({spelt})' if is_comparison else spelt} ~ 1", known).lhs
        columns = tuple(dict.fromkeys([time, *term_columns(parsed[0])]))
        first = next(self._complete_sets([*columns, *groups]))
        matrix, outcome = ModelMatrix(parsed, first), f"Surv({time}, {event})"
        if len(matrix.names) > 2 or (matrix.levels and not is_comparison):
            raise BayesImputeError(
                f"Column {event!r} has levels. Name the event, as in \"{event} == 'died'\"."
            )

        def read(frame: pd.DataFrame) -> np.ndarray:
            y = np.column_stack([numbers(frame[time]), matrix(frame)[:, -1]])
            check_survival(y, outcome)
            return y

        def statistic(times: np.ndarray) -> KaplanMeier:
            terms = tuple(f"survival[{time}={label(t)}]" for t in times.tolist())
            return KaplanMeier(terms, columns, read, times)

        def ends() -> np.ndarray:
            """Each group's last time."""
            keys = [first[name].to_numpy() for name in groups] or np.zeros(len(first))
            return pd.Series(read(first)[:, 0]).groupby(keys).max().to_numpy()

        def curves() -> tuple[np.ndarray, pd.DataFrame]:
            times, events = read(first).T
            steps, last = np.unique(times[events > 0]), ends()
            most = min(_MOST_STEPS, 5000 // (len(plain.table) // len(chosen.terms)) - len(last))
            picks = np.linspace(0, len(steps) - 1, min(max(most, 0), len(steps)))
            steps = np.union1d(steps[picks.round().astype(int)], last)
            with warnings.catch_warnings():
                # The table has given its warnings, and a curve simply ends with its follow-up.
                warnings.simplefilter("ignore", BayesImputeWarning)
                return steps, self._run(statistic(steps), known, by, design, ci_prob).table

        chosen = statistic(number_list("at", _round_times(ends().min()) if at is None else at))
        right = " + ".join(f"`{name}`" for name in groups)
        relation = Relation.of(columns, outcome, "survival", f"Surv(`{time}`, {spelt}) ~ {right}")
        plain = self._run(chosen, known, by, design, ci_prob, [columns], [relation] * bool(groups))
        return SurvivalCurves(plain, chosen.terms, str(time), curves)

    def _by_level(self, column: Hashable, level: Any, kind: str) -> Average:
        levels = tuple(levels_by_set((one[column] for one in self._sets((column,))), unseen=True))
        if level is not None and (not isinstance(level, Hashable) or level not in levels):
            raise BayesImputeError(
                f"Column {column!r} has no level {level!r}. {suggestion(level, levels)}"
            )
        if level is None and len(levels) > 200:
            raise BayesImputeError(
                f"Column {column!r} has {len(levels):,} levels. Name one, merge them, or for "
                "numbers use .cdf."
            )
        wanted = np.arange(len(levels)) if level is None else np.array([levels.index(level)])
        return Average(
            tuple(f"{column}[{label(levels[i])}]" for i in wanted),
            (column,),
            lambda frame: level_codes(frame[column], levels)[:, None] == wanted,
            kind,
        )


def _reader(names: tuple[Hashable, ...]) -> Callable[[pd.DataFrame], np.ndarray]:
    return lambda frame: np.column_stack([numbers(frame[name]) for name in names])


def _round_times(last: float) -> list[float]:
    if not last > 0:
        return [0.0]
    unit = 10.0 ** np.floor(np.log10(last / 7))
    step = next(size * unit for size in (1, 2, 5, 10) if last / (size * unit) < 7)
    return [float(f"{step * k:.6g}") for k in range(1, int(last / step) + 1)]
