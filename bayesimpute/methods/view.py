"""What a sampler sees of its chain at one visit: arrays only."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..kernels import rows as row_kernels
from ..kernels.linear import Moments
from ..tables.columns import Column
from ..tables.workspace import Workspace
from .outcome import Outcome


@dataclass(frozen=True, eq=False)
class View:
    """Rows are positions, in rising order.

    `respondents` have the column (all of a block's columns) observed: fit on them, and take donors
    from them. `recipients` lack it (any of them). Rows to which the column does not apply are in
    neither. Where rules restrict the recipients' values, `lower` and `upper` (for numbers) or
    `allowed` (recipients by levels) say how; a sampler that ignores them is asked to draw again.
    """

    workspace: Workspace
    positions: Mapping[str, np.ndarray]
    respondents: np.ndarray
    recipients: np.ndarray
    imputation: int = 0
    lower: np.ndarray | None = None
    upper: np.ndarray | None = None
    allowed: np.ndarray | None = None

    def values(self, column: Column, rows: np.ndarray | None = None) -> np.ndarray:
        """A column's values, observed or as last imputed. The result must not be changed."""
        return self.workspace.values(column, rows)

    def x(self, rows: np.ndarray, terms: str = "predictors") -> np.ndarray:
        """The standardised terms of these rows, the intercept first."""
        return row_kernels.gather(self.workspace.matrix, rows, self.positions[terms])

    def predict(self, beta: np.ndarray, rows: np.ndarray, terms: str = "predictors") -> np.ndarray:
        """``x(rows) @ beta``, with no copy of the rows."""
        return row_kernels.predict(self.workspace.matrix, rows, self.positions[terms], beta)

    def moments(self, outcome: Outcome) -> Moments:
        """The respondents' cross-products of the predictors and the outcome."""
        positions, count = self.positions["predictors"], len(self.respondents)
        own = None if outcome.transform else self.workspace.layout.own_position(outcome.column)
        if own is not None:
            gram = self._gram(np.append(positions, own), outcome.column)
            return Moments(gram[:-1, :-1], gram[:-1, -1], gram[-1, -1], count)
        y = outcome.encode(outcome.column.values[self.respondents])
        xy = row_kernels.weighted_sum(self.workspace.matrix, self.respondents, y)[positions]
        return Moments(self._gram(positions, outcome.column), xy, float(y @ y), count)

    def _gram(self, positions: np.ndarray, column: Column) -> np.ndarray:
        matrix, absent = self.workspace.matrix, column.missing_rows
        if len(absent) < len(self.respondents) == len(matrix) - len(absent):
            removed = row_kernels.gather(matrix, absent, positions)
            return self.workspace.gram[positions][:, positions] - removed.T @ removed
        kept = row_kernels.gather(matrix, self.respondents, positions)
        return kept.T @ kept
