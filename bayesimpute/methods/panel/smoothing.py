"""Interpolation within panel records."""

from typing import Literal

import numpy as np

from ..._errors import BayesImputeError, check_choice, counted
from ...kernels.smoothing import bridge_noise, smooth, squared_steps
from ..base import Fill, Parameters, Sampler, Task, options
from ..outcome import Transform, backward, forward
from ..view import View
from .records import Panel, PanelMethod


@options
class Smoothing(PanelMethod):
    """Fill each panel record's holes from its own values on either side (Huggins 1986, III b).

    Assumes that a record moves steadily across a gap. Not proper: it draws no parameters.

    Parameters
    ----------
    kind
        ``"arithmetic"`` divides a gap into equal steps, ``"multiplicative"`` into equal ratios.
    ends
        A missing first or last value becomes the ``"mean"`` of the record's values, or that of the
        two ``"nearest"``. Means are geometric for ``kind="multiplicative"``.
    id, time
        The columns that lay out a long panel. Without them the block's columns are the times, in
        order and equally spaced.
    residual
        Adds a random walk that is tied to the observed values. Its variance is that of the observed
        changes of the ``"record"``, of its ``"group"``, or ``"overall"``.
    group
        The column of groups, for ``residual="group"``.

    Examples
    --------
    >>> wages = pd.DataFrame({"jan": [100, 80, 7], "feb": [None, 90, 8], "mar": [400, 95, 9]})
    >>> method = {("jan", "feb", "mar"): bi.Smoothing(kind="multiplicative")}
    >>> bi.impute(wages, method=method, m=1)[0]["feb"].round().tolist()
    [200.0, 90.0, 8.0]
    """

    # The incomplete columns of a wide table are not all its times, so the user must name them.
    block = "optional"

    kind: Literal["arithmetic", "multiplicative"] = "arithmetic"
    ends: Literal["mean", "nearest"] = "mean"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("kind", self.kind, ("arithmetic", "multiplicative"))
        check_choice("ends", self.ends, ("mean", "nearest"))

    def prepare(self, task: Task) -> Sampler:
        if self.id is None and len(task.columns) < 2:
            raise BayesImputeError(
                f"Smoothing has only the column {task.column.name!r}. Give it a tuple of columns, "
                "one for each time, or id= and time= for a long panel."
            )
        for column in task.columns if self.kind == "multiplicative" else ():
            if len(rows := np.flatnonzero(column.values <= 0)):
                raise BayesImputeError(
                    f"Column {column.name!r} has {counted(len(rows), 'value')} at or below 0 "
                    f"(first in row {column.row_label(rows[0])!r}), so it has no ratios to smooth. "
                    'Use kind="arithmetic".'
                )
        return _SmoothingSampler(self, task)


class _SmoothingSampler(Sampler):
    proper = False

    def __init__(self, method: Smoothing, task: Task) -> None:
        self._panel = panel = Panel(method, task, aligned=False)
        self._transform: Transform = "log" if method.kind == "multiplicative" else None
        values = np.column_stack([column.values for column in task.columns])
        self._grids = panel.grids(forward(values, self._transform))
        for grid in self._grids:
            if len(empty := np.flatnonzero(np.isnan(grid).all(axis=1))):
                raise BayesImputeError(
                    f"Smoothing has nothing to work from in {counted(len(empty), 'record')} with "
                    f"no value (first {panel.label(empty[0])}). Drop them, or use Buck."
                )
        self._smoothed = [smooth(g, panel.times, method.ends, panel.present) for g in self._grids]
        self._spreads = [self._spread(grid, task) for grid in self._grids if method.residual]
        ends = "the record's mean" if method.ends == "mean" else "the two nearest values"
        self.model = f"{method.kind} smoothing, with ends from {ends}{panel.description}"
        if not panel.is_long:
            order = ", ".join(repr(column.name) for column in task.columns)
            task.notes.append(f"Smoothing takes these columns as equally spaced times: {order}.")

    def _spread(self, grid: np.ndarray, task: Task) -> np.ndarray:
        squares, counts = squared_steps(grid, self._panel.times)
        if not counts.any():
            raise BayesImputeError("No record has two values, so residual= has no variance to use.")
        self._panel.note_borrowing(task, counts, (np.isnan(grid) & self._panel.present).any(axis=1))
        return self._panel.spread(squares, counts)

    def fill(self, view: View, parameters: Parameters, rng: np.random.Generator) -> Fill:
        filled = self._smoothed
        if self._spreads:
            filled = [
                line + spread * bridge_noise(np.isnan(grid), self._panel.times, rng)
                for line, spread, grid in zip(filled, self._spreads, self._grids, strict=True)
            ]
        return Fill(backward(self._panel.rows(filled, view.recipients), self._transform))
