"""What a sampler sees of its chain at one visit: arrays only."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..kernels.linear import Moments
from ..kernels.rows import cross_product, gather, predict, take, times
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
        return np.ascontiguousarray(self.x_by_term(rows, terms).T)

    def x_by_term(self, rows: np.ndarray, terms: str = "predictors") -> np.ndarray:
        """The transpose of `x`, which is quicker to make."""
        return gather(self.workspace.matrix, self.positions[terms], rows)

    def predict(self, beta: np.ndarray, rows: np.ndarray, terms: str = "predictors") -> np.ndarray:
        """``x(rows) @ beta``, with no copy of the rows."""
        if (kept := self.workspace.kept(rows)) is not None:
            return predict(kept, self.positions[terms], beta)
        return take(predict(self.workspace.matrix, self.positions[terms], beta), rows)

    def moments(self, outcome: Outcome) -> Moments:
        """The respondents' cross-products of the predictors and the outcome."""
        workspace, column, count = self.workspace, outcome.column, len(self.respondents)
        positions, absent = self.positions["predictors"], len(column.missing_rows)
        # Subtracting the missing rows pays if they are the fewer, and most terms are needed.
        if not (absent < count == workspace.layout.rows - absent) or (
            2 * len(positions) < workspace.layout.width
        ):
            y = outcome.at(self.respondents)
            return Moments.of(self.x_by_term(self.respondents).T, y)
        gram = workspace.gram - cross_product(workspace.absent(column))
        xx = gram[positions][:, positions]
        own = workspace.layout.own_position(column) if outcome.is_plain else None
        if own is not None:
            return Moments(xx, gram[own, positions], gram[own, own], count)
        y = np.where(column.missing, 0.0, outcome.at(slice(None)))
        return Moments(xx, times(workspace.matrix, y)[positions], float(y @ y), count)
