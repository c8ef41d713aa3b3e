"""What a sampler sees of its chain at one visit: arrays only."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from ..kernels.linear import Moments
from ..kernels.rows import cross_product, gather, predict, times
from ..tables.columns import Column
from ..tables.workspace import Workspace
from .outcome import Outcome


@dataclass(frozen=True, eq=False)
class View:
    """The current state of one chain, as a `Sampler` sees it.

    The engine passes it to the methods of a sampler. Rows are given as positions in the table, in
    ascending order. Rows to which the column does not apply are neither respondents nor recipients.

    Attributes
    ----------
    respondents : numpy.ndarray
        The rows in which the column is observed or, for a block, all its columns are. Fit the model
        to these, and take donors from them.
    recipients : numpy.ndarray
        The rows in which the column is missing or, for a block, any of its columns is.
    imputation : int
        The number of the completed data set that is being made, counting from 0.
    lower, upper : numpy.ndarray or None
        For a numeric column, the limits that the rules set on each recipient's value. A sampler
        that ignores them is asked to draw again.
    allowed : numpy.ndarray or None
        For a categorical column, the levels that the rules allow, as a Boolean array of recipients
        by levels.
    workspace : Workspace
        The chain's storage. Read it only through the methods of this class.
    positions : dict
        Where each set of terms lies in that storage.

    Examples
    --------
    This sampler imputes the least-squares prediction.

    >>> from bayesimpute.extend import Fill, Method, Sampler, options
    >>> class LineSampler(Sampler):
    ...     model, proper = "least squares", False
    ...     def __init__(self, column):
    ...         self.column = column
    ...     def fill(self, view, parameters, rng):
    ...         x, y = view.x(view.respondents), view.values(self.column, view.respondents)
    ...         return Fill(view.predict(np.linalg.lstsq(x, y, rcond=None)[0], view.recipients))
    >>> @options
    ... class Line(Method):
    ...     def term_sets(self):
    ...         return {"predictors": None}
    ...     def prepare(self, task):
    ...         return LineSampler(task.column)
    >>> data = pd.DataFrame({"x": [1.0, 2, 3, 4], "y": [3, 5, 7, None]})
    >>> bi.impute(data, method=Line(), m=1)[0]["y"].round(6).tolist()
    [3.0, 5.0, 7.0, 9.0]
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
        """Return the values of a column, as observed or as last imputed.

        Parameters
        ----------
        column : Column
            One of the columns in `Task`, such as ``task.reads[name]``.
        rows : numpy.ndarray, optional
            The positions of the rows. By default, all rows.

        Returns
        -------
        numpy.ndarray
            Numbers or level codes, as floats. The array must not be changed.
        """
        return self.workspace.values(column, rows)

    def x(self, rows: np.ndarray, terms: str = "predictors") -> np.ndarray:
        """Return the model matrix of some rows.

        Parameters
        ----------
        rows : numpy.ndarray
            The positions of the rows.
        terms : str, default "predictors"
            Which set of terms to use, by its key in `Method.term_sets`.

        Returns
        -------
        numpy.ndarray
            The standardised terms, as rows by terms. The first term is the intercept.
        """
        return np.ascontiguousarray(self.x_by_term(rows, terms).T)

    def x_by_term(
        self, rows: np.ndarray, terms: str = "predictors", dtype: DTypeLike = float
    ) -> np.ndarray:
        """Return the transpose of `x`, which is quicker to make.

        Parameters
        ----------
        rows : numpy.ndarray
            The positions of the rows.
        terms : str, default "predictors"
            Which set of terms to use, by its key in `Method.term_sets`.
        dtype : data-type, default float
            The precision of the result.

        Returns
        -------
        numpy.ndarray
            The standardised terms, as terms by rows.
        """
        return gather(self.workspace.matrix, self.positions[terms], rows, dtype)

    def predict(self, beta: np.ndarray, rows: np.ndarray, terms: str = "predictors") -> np.ndarray:
        """Compute ``x(rows) @ beta`` without copying the rows.

        Parameters
        ----------
        beta : numpy.ndarray
            The coefficients of the standardised terms, with the intercept first.
        rows : numpy.ndarray
            The positions of the rows.
        terms : str, default "predictors"
            Which set of terms to use, by its key in `Method.term_sets`.

        Returns
        -------
        numpy.ndarray
            The linear predictor of each row.
        """
        if (kept := self.workspace.kept(rows)) is not None:
            return predict(kept, self.positions[terms], beta)
        return predict(self.workspace.matrix, self.positions[terms], beta).take(rows)

    def moments(self, outcome: Outcome) -> Moments:
        """Compute the cross-products that a linear regression on the respondents needs.

        Parameters
        ----------
        outcome : Outcome
            The column with the scale on which it is modelled, as the package's own regression
            methods hold it.

        Returns
        -------
        Moments
            The cross-products ``xx``, ``xy`` and ``yy`` of the predictors and the outcome, and the
            number of rows ``n``.
        """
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
