"""Matching on a predicted mean, for every method that ends in it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from .._errors import BayesImputeError, check_choice, check_count, counted
from ..kernels import matching
from ..tables.columns import Column
from .base import Task
from .view import View

Pool = Literal["nearest", "around", "classes"]
DEFAULT_DONORS = 5


def check_pool(pool: str, donors: int, classes: int | None, option: str = "pool") -> None:
    check_choice(option, pool, ("nearest", "around", "classes"))
    check_count("donors", donors)
    if classes is not None:
        check_count("classes", classes)
    if classes is not None and pool != "classes":
        raise BayesImputeError(f'classes= has no effect without {option}="classes".')
    if donors != DEFAULT_DONORS and pool == "classes":
        raise BayesImputeError(f'donors= has no effect with {option}="classes". Set classes=.')


@dataclass(frozen=True, eq=False)
class Matcher:
    """`size` counts the donors (on each side, for "around") or the classes."""

    column: Column
    pool: Pool
    size: int
    replace: bool = True

    @classmethod
    def of(
        cls,
        task: Task,
        pool: Pool = "nearest",
        donors: int = DEFAULT_DONORS,
        classes: int | None = None,
        replace: bool = True,
    ) -> "Matcher":
        column, available = task.column, len(task.column.observed_rows)
        if pool == "classes":
            return cls(column, pool, classes or max(1, round(available**0.5)), replace)
        if available < donors:
            task.doubts.append(
                f"Column {column.name!r} has only {counted(available, 'respondent')}, so each pool "
                f"has {available} donors, not {donors}. Its imputations rest on very little."
            )
        return cls(column, pool, min(donors, available))

    @property
    def description(self) -> str:
        return {
            "nearest": f"the {self.size} nearest donors",
            "around": f"{self.size} donors above and {self.size} below",
            "classes": f"up to {self.size} classes of the prediction",
        }[self.pool]

    def match(
        self,
        view: View,
        donor_means: np.ndarray,
        recipient_means: np.ndarray,
        rng: np.random.Generator,
        weights: np.ndarray | None = None,
    ) -> np.ndarray:
        """Each recipient's donor, as a place in `view.respondents`.

        Means are on a scale where the outcome's sd is about 1. Donors are chosen in proportion to
        `weights`: by default those of a Bayesian bootstrap, which is what keeps ties proper.
        """
        pools = _POOLS[self.pool](donor_means, recipient_means, self.size)
        if weights is None:
            weights = rng.standard_exponential(len(donor_means))
        if self.replace:
            chosen = matching.choose(pools, weights, rng)
        else:
            chosen = matching.choose_without_replacement(pools, rng)
        if view.lower is not None and view.upper is not None:
            values = self.column.values[view.respondents]
            unfit = np.flatnonzero((values[chosen] < view.lower) | (values[chosen] > view.upper))
            if len(unfit):
                limits = view.lower[unfit], view.upper[unfit]
                again = matching.choose_within_limits(
                    donor_means, values, weights, recipient_means[unfit], *limits, self._k, rng
                )
                chosen[unfit] = np.where(again < 0, chosen[unfit], again)
        return chosen

    @property
    def _k(self) -> int:
        return DEFAULT_DONORS if self.pool == "classes" else self.size


_POOLS = {
    "nearest": matching.nearest_pools,
    "around": matching.surrounding_pools,
    "classes": matching.class_pools,
}


def matching_doubts(
    donor_means: np.ndarray, recipient_means: np.ndarray, donors: np.ndarray | None
) -> list[str]:
    """Say when the donors cannot stand in for the recipients; means as for `Matcher.match`."""
    count = len(recipient_means)
    if count < 10 or donors is None:
        return []
    excess = recipient_means - np.clip(recipient_means, donor_means.min(), donor_means.max())
    outside = np.mean(np.abs(excess) > 1e-6)
    # What the lack of donors takes from the column's mean, in complete-data standard errors.
    shortfall = np.abs(excess).sum() / np.sqrt(count + len(donor_means))
    if (outside > 0.1 and shortfall > 0.2) or shortfall > 0.5:
        return [
            f"{outside:.0%} of its recipients lie outside the donors' range of predictions, and "
            "matching cannot extrapolate. Use Normal, with a transform if the column is skewed."
        ]
    uses = np.sort(np.unique(donors, return_counts=True)[1])[::-1]
    busiest = int(np.searchsorted(np.cumsum(uses), count / 2)) + 1
    if busiest <= 0.04 * min(count, len(donor_means)):
        return [
            f"Only {counted(busiest, 'donor')} served half of its {count:,} recipients, so "
            "respondents like them are scarce. Use Normal, or more donors."
        ]
    return []
