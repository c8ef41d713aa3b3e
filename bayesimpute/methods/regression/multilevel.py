"""Imputation of clustered rows, with random intercepts and slopes."""

import math
from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any

from ..._errors import BayesImputeError, check_choice, check_count
from ..._names import as_names
from ...tables.columns import Column
from ...tables.terms import MOST_LEVELS, Terms
from ..base import Method, Predictors, Sampler, Task, options
from ..donors.matcher import DEFAULT_DONORS, Matcher
from ..multilevel.levels import MixedLevels, SerialLevels
from ..multilevel.numbers import MixedNumbers, SerialNumbers
from ..multilevel.occasions import Occasions
from ..multilevel.terms import MixedTerms
from ..nonignorable.adjustment import adjusted, groups_of
from ..outcome import Outcome
from ..registry import MOST_LOGIT_LEVELS
from .clusters import Clusters, PerClusterSampler, nested
from .linear import AdjustableMethod
from .logistic import Logistic
from .multinomial import Multinomial
from .normal import Normal
from .ordinal import Ordinal
from .pmm import PMM

# With fewer second respondents than this, the variances within and between cannot be told apart.
_FEWEST_REPEATS = 5


@options
class Multilevel(AdjustableMethod):
    """Draw from a regression whose intercept, and any `slopes`, vary from cluster to cluster.

    The default under ``cluster=``, and under a design with PSUs. Assumes that the column is missing
    at random and that cluster effects are normal. The model is linear for numbers, logistic for two
    levels, a proportional-odds model for ordered levels, and a sequence of logistic models for
    unordered ones. A cluster with no respondent gets a fresh effect. Unless `predictors` or `time`
    is given, it learns curves and interactions as `Tree` does.

    Parameters
    ----------
    group : column or list of columns
        The cluster labels, of any type; for nested clusters, a list from the outermost in.
    time : column, optional
        The occasion within the innermost cluster. Each cluster then has its own trend, and a value
        depends on the neighbouring occasions of its own column and of the predictors.
    slopes : column or list of columns, default ()
        Columns whose coefficients vary by cluster, at every level.
    matching : bool, default True
        For numbers, True takes an observed value from one of the `donors` whose predictions are
        nearest; False draws from the normal distribution.
    donors : int, default 5
        The size of a pool of donors. With a `tilt`, the default widens as for `PMM`.
    means : bool, default True
        Add the predictors' cluster means, so that effects within and between clusters may differ.
    per_cluster : bool, optional
        Whether the column describes a cluster itself, and so has one value in each. By default,
        yes if its respondents clearly agree within every cluster of some level.
    delta : float or Delta, optional
        Not missing at random: added to imputed numbers, or to the log-odds of later levels.
    tilt : float, default 0
        As for `Tree`, among the rows of one cluster.
    predictors, transform, prior, sampler, draws
        As for `Normal`.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> school = np.arange(200) // 10
    >>> score = pd.Series(3 * rng.normal(size=20)[school] + rng.normal(size=200))
    >>> data = pd.DataFrame({"school": school, "score": score.mask(rng.random(200) < 0.2)})
    >>> imp = bi.impute(data, method=bi.Multilevel(group="school", matching=False), m=5, seed=1)
    >>> imp.plan.loc["score", "model"]
    "normal regression with random intercepts by 'school'"
    """

    models_clusters = True

    group: Hashable | Sequence[Hashable]
    time: Hashable = None
    slopes: Sequence[Hashable] | Hashable = ()
    matching: bool = True
    donors: int = DEFAULT_DONORS
    means: bool = True
    per_cluster: bool | None = None
    draws: int = 250

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("matching", self.matching, (True, False))
        check_choice("means", self.means, (True, False))
        check_choice("per_cluster", self.per_cluster, (None, True, False))
        check_count("donors", self.donors)
        if self.donors != DEFAULT_DONORS and not self.matching:
            raise BayesImputeError("donors= has no effect with matching=False.")
        if not self.units():
            raise BayesImputeError("Multilevel needs group=, the column of cluster labels.")
        for option, names in (("slopes", as_names(self.slopes)), ("time", [self.time])):
            for name in (name for name in names if name in self.units()):
                raise BayesImputeError(f"{option} names the group, {name!r}. Take it out.")

    def term_sets(self) -> Mapping[str, Predictors]:
        slopes = as_names(self.slopes)
        return {"predictors": self.predictors, **({"slopes": slopes} if slopes else {})}

    def units(self) -> Sequence[Hashable]:
        return as_names(self.group)

    def reads(self) -> Sequence[Hashable]:
        return (*self.units(), *([] if self.time is None else [self.time]), *groups_of(self.delta))

    def prepare(self, task: Task) -> Sampler:
        self._check(task.column)
        levels = nested([task.reads[name] for name in self.units()], task.notes)
        occasions = None if self.time is None else Occasions(task.reads[self.time], levels[0])
        depth = self.level_described(task.column, levels)
        if depth is None:
            return self._of_rows(task, levels, occasions)
        clusters, name = levels[depth], task.column.name
        if as_names(self.slopes):
            raise BayesImputeError(
                f"Column {name!r} has one value in each cluster, so it cannot have random slopes. "
                "Give it a Multilevel without slopes=."
            )
        task.notes.append(
            f"Column {name!r} has one value in each cluster of {clusters.name!r}, and is imputed "
            "so, from the cluster means of its predictors."
        )
        outer = [level.of_units(clusters) for level in levels[depth + 1 :]]
        times = occasions.standardised if occasions else None
        prepare = partial(self._of_rows, levels=outer, occasions=None)
        return PerClusterSampler(prepare, task, clusters, groups_of(self.delta), times)

    def level_described(self, column: Column, levels: Sequence[Clusters]) -> int | None:
        """Which of `levels` has the largest clusters in which the column has one value each."""
        if self.per_cluster is False:
            return None
        found = [depth for depth, one in enumerate(levels) if one.has_one_value_each(column)]
        return max(found, default=0 if self.per_cluster else None)

    def _check(self, column: Column) -> None:
        Outcome.of(column, self.transform)
        if column.kind == "unordered" and not self.is_ignorable():
            raise BayesImputeError(
                f"The levels of {column.name!r} have no order, so they cannot be shifted or "
                "tilted. Use Multinomial(prior_odds=)."
            )

    def _of_rows(
        self, task: Task, levels: Sequence[Clusters], occasions: Occasions | None
    ) -> Sampler:
        column = task.column
        while levels and levels[0].repeats(column) < _FEWEST_REPEATS:
            task.notes.append(
                f"Column {column.name!r} has hardly any cluster of {levels[0].name!r} with two "
                "respondents, so its model has no cluster effects at that level."
            )
            levels, occasions = levels[1:], None
        if not levels:
            return self._single_level(column).prepare(task)
        if column.is_categorical and len(column.levels) > MOST_LEVELS:
            raise BayesImputeError(
                f"Column {column.name!r} has {len(column.levels):,} levels, past the limit of "
                f"{MOST_LEVELS} for a multilevel logit model. Merge levels, or use PMM."
            )
        stated = task.term_sets.get("slopes", Terms()).blocks
        slopes = [block for block in stated if block.label in as_names(self.slopes)]
        terms = MixedTerms(task, levels, occasions, slopes)
        if self.means:
            terms.add_means()
        terms.add_time()
        # Two occasions have one covariance, which the random effects take up.
        is_serial = occasions is not None and occasions.most > 2
        if self.predictors is None and not is_serial:
            terms.add_learned()
        if column.is_categorical:
            sampler: Sampler = (SerialLevels if is_serial else MixedLevels)(self, terms)
        else:
            matcher = self._matcher(task, tilted=bool(self.tilt) and not is_serial)
            sampler = (SerialNumbers if is_serial else MixedNumbers)(self, terms, matcher)
        return adjusted(sampler, self.delta, task)

    @property
    def _stated_donors(self) -> int | None:
        return None if self.donors == DEFAULT_DONORS else self.donors

    def _matcher(self, task: Task, *, tilted: bool) -> Matcher | None:
        return (
            Matcher.of(task, donors=self._stated_donors, tilted=tilted) if self.matching else None
        )

    def _single_level(self, column: Column) -> Method:
        shared: dict[str, Any] = {"prior": self.prior, "sampler": self.sampler, "draws": self.draws}
        if column.kind == "unordered":
            return (PMM if len(column.levels) > MOST_LOGIT_LEVELS else Multinomial)(**shared)
        if column.is_categorical:
            odds = {level: math.exp(self.tilt * k) for k, level in enumerate(column.levels)}
            shared |= {"delta": self.delta, "prior_odds": odds if self.tilt else None}
            return (Ordinal if len(column.levels) > 2 else Logistic)(**shared)
        shared |= {"transform": self.transform, "delta": self.delta, "tilt": self.tilt}
        return PMM(donors=self._stated_donors, **shared) if self.matching else Normal(**shared)
