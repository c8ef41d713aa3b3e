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
    """Interpolate the missing values of each panel record from its own values on either side.

    A record is the series of values of one person or unit. In a wide panel, give the method a tuple
    of columns, one for each time. In a long panel, give it `id` and `time`. The method assumes that
    a record changes steadily across a gap.

    The imputations are not proper, so Rubin's rules understate the variance. Use
    `Imputations.replicate` for standard errors.

    Parameters
    ----------
    id : column, optional
        In a long panel, the column that identifies each record.
    time : column, optional
        In a long panel, the column of times: numbers, dates or ordered categories. Without `id` and
        `time`, the columns of the tuple are taken as equally spaced times, in the order given.
    residual : {"overall", "group", "record"}, optional
        Add noise, as a random walk that passes through the observed values. Its variance is
        estimated from the observed changes in all records, in the record's `group`, or in the
        record itself. By default no noise is added.
    group : column, optional
        The column that groups the records, for ``residual="group"``.
    kind : {"arithmetic", "multiplicative"}, default "arithmetic"
        ``"arithmetic"`` divides a gap into equal differences, and ``"multiplicative"`` into equal
        ratios. The second needs positive values.
    ends : {"mean", "nearest"}, default "mean"
        How a missing first or last value is imputed: by the mean of all the record's observed
        values, or by the mean of the two nearest. With ``kind="multiplicative"`` the means are
        geometric.

    Raises
    ------
    BayesImputeError
        If options conflict. `impute` raises it if a record has no observed value, or two rows at
        the same time.

    References
    ----------
    Huggins, V. J. (1986). A comparison of seven imputation procedures for ISDP. SIPP Working Paper
    8606, U.S. Bureau of the Census.
    Section III (b).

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
                f"Smoothing was given only the column {task.column.name!r}. Give it a tuple of "
                "columns, one for each time, or give it id= and time= for a long panel."
            )
        for column in task.columns if self.kind == "multiplicative" else ():
            if len(rows := np.flatnonzero(column.values <= 0)):
                raise BayesImputeError(
                    f"Column {column.name!r} has {counted(len(rows), 'value')} at or below 0 "
                    f"(first in row {column.row_label(rows[0])!r}), so multiplicative smoothing "
                    'cannot be used. Use kind="arithmetic".'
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
                    f"Smoothing cannot impute {counted(len(empty), 'record')} with no observed "
                    f"value (the first is the one {panel.label(empty[0])}). Drop such records, or "
                    "use Buck."
                )
        self._smoothed = [smooth(g, panel.times, method.ends, panel.present) for g in self._grids]
        self._spreads = [self._spread(grid, task) for grid in self._grids if method.residual]
        ends = "the record's mean" if method.ends == "mean" else "the two nearest values"
        self.model = f"{method.kind} smoothing, with ends from {ends}{panel.description}"
        if not panel.is_long:
            order = ", ".join(repr(column.name) for column in task.columns)
            task.notes.append(f"Smoothing treats these columns as equally spaced times: {order}.")

    def _spread(self, grid: np.ndarray, task: Task) -> np.ndarray:
        squares, counts = squared_steps(grid, self._panel.times)
        if not counts.any():
            raise BayesImputeError(
                "No record has two observed values, so the variance of the residuals cannot be "
                "estimated. Leave out residual=."
            )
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
