"""A trial's long table as people by visits, and the terms of its regression."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from ..._errors import BayesImputeError, counted
from ...tables.columns import Column, is_number_like, observed_at
from ...tables.terms import Terms

_MOST_VISITS = 40


class Visits:
    """`person`, `visit` and `arm` are each row's codes; `times` and `arms` label the last two."""

    def __init__(self, person: Column, time: Column, arm: Column) -> None:
        if not is_number_like(time.series) and not getattr(time.series.dtype, "ordered", False):
            raise BayesImputeError(
                f"The order of the visits in {time.name!r} is not known. Make it a column of "
                "numbers or an ordered category."
            )
        self._id, self._time, self._arm = person, time, arm
        self.person = pd.factorize(person.values)[0]
        self.visit, self.times = _coded(time)
        self.arm, self.arms = _coded(arm)
        self.shape = (int(self.person.max()) + 1, len(self.times))
        if len(self.times) > min(_MOST_VISITS, self.shape[0] / 2):
            raise BayesImputeError(
                f"{time.name!r} has {counted(len(self.times), 'different value')} for "
                f"{self.shape[0]:,} people, which is too many for an unstructured covariance. In "
                "time=, name a column that holds the planned visit, not the date or the day."
            )
        repeated = pd.Series(self.person * len(self.times) + self.visit).duplicated().to_numpy()
        if len(rows := np.flatnonzero(repeated)):
            raise BayesImputeError(
                f"The person with {self.who(rows[0])} has more than one row at {time.name} = "
                f"{self.times[self.visit[rows[0]]]}. Keep one row for each person and visit."
            )
        self.of_people(arm)

    def who(self, row: int | np.integer) -> str:
        return f"{self._id.name} = {self._id.series.iloc[row]}"

    def grid(self, values: np.ndarray, absent: float = np.nan) -> np.ndarray:
        """The rows' values as people by visits, with any further axes after those."""
        result = np.full((*self.shape, *values.shape[1:]), absent)
        result[self.person, self.visit] = values
        return result

    def of_people(self, column: Column) -> np.ndarray:
        """Each person's value of a column that must not change between visits."""
        first = np.unique(self.person, return_index=True)[1]
        if len(rows := np.flatnonzero(column.values != column.values[first][self.person])):
            raise BayesImputeError(
                f"Column {column.name!r} changes between the visits of the person with "
                f"{self.who(rows[0])}. It must have one value for each person, and no two people "
                "may share an id."
            )
        return column.series.iloc[first].to_numpy(dtype=object)

    def terms(self, terms: Terms, by_visit: bool, arm: int | None = None) -> np.ndarray:
        """Each row's terms, as they are or as if everybody were in one arm.

        There is a mean for each arm at each visit, so some of the others may be redundant.
        """
        rows, visits = np.arange(len(self.visit)), len(self.times)
        arms = self.arm if arm is None else np.full(len(rows), arm)
        values = self._arm.values[np.unique(self.arm, return_index=True)[1]][arms]

        def values_at(column: Column, rows: np.ndarray) -> np.ndarray:
            return values[rows] if column is self._arm else observed_at(column, rows)

        x = terms.encode(values_at, rows)[:, 1:]
        if by_visit:
            x = (x[:, :, None] * np.eye(visits)[self.visit][:, None]).reshape(len(rows), -1)
        # Arms go in order of appearance, so that their labels do not affect the draws.
        places = np.argsort(pd.unique(self.arm))[arms] * visits + self.visit
        return np.column_stack([np.eye(len(self.arms) * visits)[places], x])

    def check_observed(self, name: Hashable, rows: np.ndarray) -> None:
        counts = np.zeros((len(self.arms), len(self.times)))
        np.add.at(counts, (self.arm[rows], self.visit[rows]), 1)
        for arm, visit in np.argwhere(counts == 0):
            raise BayesImputeError(
                f"Column {name!r} is never observed where {self._arm.name} = {self.arms[arm]} and "
                f"{self._time.name} = {self.times[visit]}, so its mean there cannot be estimated. "
                "Leave that visit out."
            )


def independent(x: np.ndarray) -> np.ndarray:
    """The positions of the columns that are no combination of earlier ones."""
    basis, kept = np.empty((len(x), 0)), []
    for place, column in enumerate(x.T):
        rest = column - basis @ (column @ basis)
        rest -= basis @ (rest @ basis)
        if (size := np.linalg.norm(rest)) > 1e-7 * np.linalg.norm(column):
            basis = np.column_stack([basis, rest / size])
            kept.append(place)
    return np.array(kept)


def _coded(column: Column) -> tuple[np.ndarray, list[object]]:
    _, first, codes = np.unique(column.values, return_index=True, return_inverse=True)
    return codes, column.series.iloc[first].tolist()
