"""The result of every adjustment: weights, and the steps that made them."""

from collections.abc import Hashable
from typing import Any, Union

import numpy as np
import pandas as pd

from .._display import Displayed, Shown
from .._errors import BayesImputeError, counted, warn
from ..analysis.survey.design import Design
from ..tables.frames import as_frame
from ._arguments import Responded, numbers_of, respondents, rows_named
from ._replication import replicated
from ._steps import Adjustment

Base = Union["Weights", pd.Series, Hashable, None]


class Weights(Displayed):
    """Adjusted survey weights, together with the steps that produced them.

    Every adjustment in ``bi.weighting`` returns this class. Pass it as ``base=`` to add another
    step.

    Examples
    --------
    >>> data = pd.DataFrame({"area": list("aabb"), "answered": [1, 0, 1, 1]})
    >>> adjusted = bi.weighting.classes(data, "area", responded="answered")
    >>> final = bi.weighting.population(data, "area", {"a": 20, "b": 20}, base=adjusted)
    >>> final.history
       start  classes  population
    0    1.0      2.0        20.0
    1    1.0      0.0         0.0
    2    1.0      1.0        10.0
    3    1.0      1.0        10.0
    >>> final.kish
    1.125
    """

    def __init__(
        self, data: pd.DataFrame, steps: tuple[Adjustment, ...], stages: tuple[np.ndarray, ...]
    ) -> None:
        # A stage is the weights before or after a step, with a column for each set.
        self._data, self._steps, self._stages = data, steps, stages

    @property
    def weights(self) -> pd.Series:
        """The final weights, on the index of the data. They are 0 for nonrespondents."""
        return pd.Series(self._current, index=self._data.index, name="weight")

    @property
    def sets(self) -> pd.DataFrame:
        """The weights, with a column for each imputation after `donors`, and otherwise one."""
        return pd.DataFrame(self._stages[-1], index=self._data.index, copy=True)

    @property
    def history(self) -> pd.DataFrame:
        """The starting weights and the weights after each step, as columns."""
        names = ["start"]
        for position, step in enumerate(self._steps, start=1):
            names.append(f"{step.name} ({position})" if step.name in names else step.name)
        columns = [stage.mean(axis=1) for stage in self._stages]
        return pd.DataFrame(np.column_stack(columns), index=self._data.index, columns=names)

    @property
    def kish(self) -> float:
        """Kish's design effect of the weights: 1 plus their squared coefficient of variation.

        It is the factor by which the weights inflate the variance of a mean, if they are unrelated
        to the survey item. Only positive weights count.
        """
        return float(_described(self._current)["kish"])

    @property
    def effective_size(self) -> float:
        """The effective sample size: the number of positive weights, divided by `kish`."""
        return float(_described(self._current)["effective_size"])

    @property
    def table(self) -> pd.DataFrame:
        """A summary of the positive weights at the start and after each step.

        Its columns are ``rows``, ``sum``, ``min``, ``max``, ``kish`` and ``effective_size``.
        """
        history = self.history
        rows = [_described(history[name].to_numpy()) for name in history]
        return pd.DataFrame(rows, index=history.columns.rename("step"))

    @property
    def margins(self) -> pd.DataFrame:
        """Every total that a step aimed at, beside the total that the final weights reach.

        Its columns are ``step``, ``margin``, ``level``, ``target`` and ``reached``.
        """
        weights = self._current
        rows = [
            (name, margin.name, *entry)
            for name, step in zip(self.history.columns[1:], self._steps, strict=True)
            for margin in step.margins
            for entry in zip(margin.levels, margin.targets, margin.measure(weights), strict=True)
        ]
        return pd.DataFrame(rows, columns=["step", "margin", "level", "target", "reached"])

    @property
    def notes(self) -> list[str]:
        """What each step estimated or decided, as sentences."""
        return [note for step in self._steps for note in step.notes] + self._margin_notes()

    def replicate(
        self, design: Design | None = None, *, name: str = "adjusted_weight"
    ) -> tuple[pd.DataFrame, Design]:
        """Make replicate weights that repeat every step, so that standard errors allow for them.

        Parameters
        ----------
        design : Design, optional
            How the sample was drawn. By default each row was sampled on its own. If the design
            names weights, they must be those from before the first step. Unless it states a
            ``replication``, a jackknife is used for up to 500 primary sampling units, and a
            bootstrap for more or after propensity classes.
        name : str, default "adjusted_weight"
            The name of the new column of weights. The replicate weights are named after it, as in
            ``adjusted_weight_1``.

        Returns
        -------
        table : DataFrame
            The data with the new columns.
        design : Design
            The design with which to analyse that table.

        Raises
        ------
        BayesImputeError
            If these are donor weights, the design's weights are not the starting ones, or a step
            cannot be repeated in the replicates.

        Warns
        -----
        BayesImputeWarning
            If a step failed in a replicate and Fay's method was used instead, or a large
            finite-population correction makes the standard errors too small.

        Examples
        --------
        >>> data = pd.DataFrame({"sex": list("fffmmm"), "y": [1, 2, 3, 7, 8, 9]})
        >>> table, design = bi.weighting.rake(data, {"sex": {"f": 50, "m": 50}}).replicate()
        >>> bi.estimate(table).mean("y", design=design).table[["estimate", "std_error"]].round(2)
              estimate  std_error
        term
        y          5.0       0.46
        """
        if self._from_donors:
            raise BayesImputeError(
                "Donor weights cannot be repeated in replicates, because the donors would stay "
                "the same. For standard errors, analyse the imputations themselves, as in "
                "imp.mean(column, design=...)."
            )
        return replicated(self._data, self._start, self._current, self._steps, design, name)

    def _shown(self) -> Shown:
        return Shown(self.table, f"Weights for {counted(len(self._data), 'row')}", self.notes)

    @property
    def _start(self) -> np.ndarray:
        return self._stages[0][:, 0]

    @property
    def _current(self) -> np.ndarray:
        return self._stages[-1].mean(axis=1)

    @property
    def _from_donors(self) -> bool:
        return any(step.name == "donors" for step in self._steps)

    def _margin_notes(self) -> list[str]:
        """How near the final weights are to the last margins aimed at."""
        margins = self.margins
        if margins.empty:
            return []
        last = margins[margins["step"] == margins["step"].iloc[-1]]
        targets = last["target"].abs()
        gaps = (last["reached"] - last["target"]).abs() / targets.clip(lower=1e-6 * targets.max())
        if gaps.max() < 1e-6:
            return [f"The margins of {last['step'].iloc[0]} are reached."]
        worst = last.iloc[gaps.argmax()]
        return [
            f"The margins of {worst['step']} are missed by up to {100 * gaps.max():.3g}%, at "
            f"{worst['level']!s} of {worst['margin']!r}."
        ]

    def _respondents(self, responded: Responded, required: bool = False) -> np.ndarray:
        """The respondents among the rows that still carry weight."""
        if required and responded is None:
            raise BayesImputeError("This adjustment needs to know who responded. Give responded=.")
        flagged, active = respondents(self._data, responded), self._current > 0
        if not (flagged & active).any():
            raise BayesImputeError("No row with a positive weight responded. Check responded=.")
        if required and flagged[active].all() and not flagged.all():
            warn(
                "Every nonrespondent already has weight 0, so this step changes nothing. Start "
                "from weights that cover the whole sample."
            )
        return flagged & active

    def _then(self, step: Adjustment) -> "Weights":
        once = np.ones(len(self._data))
        stage = np.column_stack([step.adjust(weights, once) for weights in self._stages[-1].T])
        return Weights(self._data, (*self._steps, step), (*self._stages, stage))


def starting_from(data: object, base: Base) -> Weights:
    """`base` as weights on `data`, ready for one more step."""
    frame = as_frame(data).copy()
    if isinstance(base, Weights):
        if not base._data.index.equals(frame.index):
            raise BayesImputeError(
                "The base weights were made for other rows, or another row order. Give every "
                "step the same table, with its nonrespondents."
            )
        return Weights(frame, base._steps, base._stages)
    weights = np.ones(len(frame)) if base is None else numbers_of(frame, base, "base")
    if (wrong := ~(weights >= 0)).any():
        raise BayesImputeError(
            f"The base weight is missing or negative in {rows_named(frame, wrong)}. Give every "
            "sampled unit its design weight, and 0 to one that is out of scope."
        )
    if not weights.any():
        raise BayesImputeError("No row has a positive base weight. Check the data and base=.")
    return Weights(frame, (), (weights[:, None].copy(),))


def _described(weights: np.ndarray) -> dict[str, Any]:
    positive = weights[weights > 0]
    effective = positive.sum() ** 2 / (positive @ positive)
    return {
        "rows": len(positive),
        "sum": positive.sum(),
        "min": positive.min(),
        "max": positive.max(),
        "kish": len(positive) * (positive @ positive) / positive.sum() ** 2,
        "effective_size": effective,
    }
