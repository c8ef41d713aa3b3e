"""Imputation of clustered rows, with random intercepts and slopes."""

import dataclasses
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ... import _compat
from ..._errors import BayesImputeError, check_choice, check_count, counted, listing
from ..._names import as_names
from ...kernels.categorical import draw_levels, softmax_probabilities
from ...kernels.linear import LinearPrior
from ...kernels.multilevel import (
    Clustered,
    LinearGibbs,
    LogitGibbs,
    MixedPrior,
    State,
    cluster_part,
)
from ...models.units import Units
from ...tables.terms import Block, Layout, Terms
from ..base import Draws, Fill, Method, Parameters, Predictors, Sampler, Task, Variables, options
from ..donors.matcher import DEFAULT_DONORS, Matcher, matching_doubts
from ..outcome import Outcome
from ..view import View
from .bayesian import CHAINS, ProgramSampler
from .clusters import Clusters, PerClusterSampler
from .linear import LinearMethod, normal_draws
from .logistic import Logistic
from .logit import precision
from .normal import Normal
from .pmm import PMM
from .prior import linear_prior, logit_prior

#: The prior sd of the spread between clusters: in the outcome's sd, or in log-odds.
LINEAR_SPREAD, LOGIT_SPREAD = 1.0, 1.5
_WARM_UP, _MOVES = 20, 2
# With fewer second respondents than this, the variances within and between cannot be told apart.
_FEWEST_REPEATS = 5
_CLUSTERS_PER_MEAN = 4


@options
class Multilevel(LinearMethod):
    """Draw from a regression whose intercept, and any `slopes`, vary from cluster to cluster.

    The default for numbers and two-level columns under a design with PSUs. Assumes that the column
    is missing at random and that cluster effects are normal. The model is linear for numbers and
    logistic for two levels. A cluster with no respondent gets a fresh effect.

    Parameters
    ----------
    group
        The column of cluster labels, of any type.
    slopes
        Columns whose coefficients vary by cluster.
    matching
        For numbers, True takes an observed value from one of the `donors` whose predictions are
        nearest; False draws from the normal distribution.
    means
        Add the predictors' cluster means, so that effects within and between clusters may differ.
    per_cluster
        Whether the column describes the cluster itself, and so has one value in each. By default,
        yes if its respondents clearly agree within every cluster.
    predictors, transform, prior, sampler, draws
        As for `Normal`.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> school = np.arange(200) // 10
    >>> score = pd.Series(3 * rng.normal(size=20)[school] + rng.normal(size=200))
    >>> data = pd.DataFrame({"school": school, "score": score.mask(rng.random(200) < 0.2)})
    >>> imp = bi.impute(data, method=bi.Multilevel(group="school"), m=5, seed=1)
    >>> bool(imp[0]["score"].corr(score) > 0.9)
    True
    """

    kinds = ("numeric", "binary")
    models_clusters = True

    group: Hashable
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
        if self.group in as_names(self.slopes):
            raise BayesImputeError(f"slopes names the group, {self.group!r}. Take it out.")

    def term_sets(self) -> Mapping[str, Predictors]:
        slopes = as_names(self.slopes)
        return {"predictors": self.predictors, **({"slopes": slopes} if slopes else {})}

    def reads(self) -> Sequence[Hashable]:
        return (self.group,)

    def prepare(self, task: Task) -> Sampler:
        column, clusters = task.column, Clusters(task.reads[self.group])
        if self.per_cluster or (self.per_cluster is None and clusters.has_one_value_each(column)):
            if self.slopes not in ((), None):
                raise BayesImputeError(
                    f"Column {column.name!r} has one value in each cluster, so it cannot have "
                    "random slopes. Give it a Multilevel without slopes=."
                )
            task.notes.append(
                f"Column {column.name!r} has one value in each cluster of {self.group!r}, and is "
                "imputed so, from the cluster means of its predictors."
            )
            return PerClusterSampler(self._single_level(task), task, clusters)
        if clusters.repeats(column) < _FEWEST_REPEATS:
            task.notes.append(
                f"Column {column.name!r} has hardly any cluster of {self.group!r} with two "
                "respondents, so its model has no cluster effects."
            )
            return self._single_level(task).prepare(task)
        return (_LogitSampler if column.is_categorical else _LinearSampler)(self, task, clusters)

    def _single_level(self, task: Task) -> Method:
        shared: dict[str, Any] = {"prior": self.prior, "sampler": self.sampler, "draws": self.draws}
        if task.column.is_categorical:
            Outcome.of(task.column, self.transform)
            return Logistic(**shared)
        if self.matching:
            return PMM(donors=self.donors, transform=self.transform, **shared)
        return Normal(transform=self.transform, **shared)


def _blocks_with_means(task: Task, fixed: Terms, clusters: Clusters) -> list[Block]:
    """The most clustered predictors first, as far as there are clusters to estimate them from."""
    shares = {block: round(clusters.share_between(block), 9) for block in fixed.blocks}
    varying = sorted((b for b in fixed.blocks if shares[b] < 1), key=lambda b: -shares[b])
    answering = len(task.column.observed_rows) - clusters.repeats(task.column)
    between = len(fixed) - sum(len(block.names) for block in varying)
    room, chosen = (answering - between) // _CLUSTERS_PER_MEAN, []
    for block in varying:
        if len(block.names) <= room:
            room -= len(block.names)
            chosen.append(block)
    if left_out := [block.label for block in varying if block not in chosen]:
        task.notes.append(
            f"Column {task.column.name!r} has respondents in only {counted(answering, 'cluster')}, "
            f"so its model does without the cluster means of {listing(left_out)}."
        )
    return chosen


class _MultilevelSampler(ProgramSampler):
    """Its terms are the predictors, any slopes that they lack, and then the cluster means."""

    prior: LinearPrior
    spread: float

    def __init__(
        self, method: Multilevel, task: Task, clusters: Clusters, center: float, scale: float
    ) -> None:
        super().__init__(nuts=method.sampler == "nuts", draws=method.draws)
        self.column, self.clusters, names = task.column, clusters, as_names(method.slopes)
        stated = task.term_sets.get("slopes", Terms()).blocks
        slopes = Terms(tuple(block for block in stated if block.label in names))
        self._fixed = Terms(tuple(dict.fromkeys([*task.terms.blocks, *slopes.blocks])))
        self._averaged = Terms(
            tuple(_blocks_with_means(task, self._fixed, clusters) if method.means else ())
        )
        self._random = Layout(self._fixed.blocks, 0).positions(slopes)
        terms = [*self._fixed.names, *(f"mean({name})" for name in self._averaged.names[1:])]
        to_units = Terms(self._fixed.blocks + self._averaged.blocks).to_data_units
        self.units = Units.of(terms, to_units, center, scale)
        self.effect_units = Units.of(slopes.names, slopes.to_data_units, scale=scale)
        self.coords = {"term": terms, "effect": slopes.names}
        self.free = ["effects_std", "beta_std", "root_diagonal"]
        self.free += ["root_below"] if slopes.blocks else []
        self.effects = f"random intercepts{' and slopes' * bool(slopes.blocks)} by {method.group!r}"

    def y(self, rows: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def gibbs(self, data: Clustered) -> LinearGibbs | LogitGibbs:
        raise NotImplementedError

    @cached_property
    def mixed_prior(self) -> MixedPrior:
        mean, root, shape, rate = self.prior
        return MixedPrior(mean, precision(root), shape, rate, self.spread)

    def clustered(self, view: View) -> Clustered:
        rows, (view, means) = view.respondents, self._with_means(view)
        cluster = self.clusters.of_row[rows]
        x = np.hstack([view.x(rows, "fixed"), means[cluster]])
        return Clustered(x, self.y(rows), cluster, self._random, self.clusters.learnt)

    def data(self, view: View) -> dict[str, np.ndarray]:
        data = self.clustered(view)
        return {"x": data.x, "y_observed": data.y, "cluster": data.cluster}

    def kernel(self, view: View, rng: np.random.Generator, memory: dict[str, Any]) -> Parameters:
        data = self.clustered(view)
        gibbs = self.gibbs(data)
        if "state" not in memory:
            memory["state"] = gibbs.advance(data.start(rng), rng, _WARM_UP)
        memory["state"] = gibbs.advance(memory["state"], rng, _MOVES)
        return self.parameters(gibbs, memory["state"])

    def parameters(self, gibbs: Any, state: State) -> Parameters:
        return state.by_name()

    def sample_directly(self, view: View, m: int, rng: np.random.Generator) -> Draws:
        from ...models.multilevel import MultilevelStep

        model, data = self.program(view), self.clustered(view)
        gibbs = self.gibbs(data)
        starts = [
            {"root_diagonal": data.start(rng).by_name()["root_diagonal"]} for _ in range(CHAINS)
        ]
        step = [MultilevelStep(model, gibbs)]
        draws = self.through_pymc(model, m, rng, tune=_WARM_UP, step=step, initvals=starts)
        states = [State.of(drawn) for drawn in draws.parameters]
        return dataclasses.replace(draws, parameters=[self.parameters(gibbs, s) for s in states])

    def through_pymc(
        self, model: Any, m: int, rng: np.random.Generator, *, gap: int = 10, **options: Any
    ) -> Draws:
        """The cluster effects may be thousands, so only the other variables are judged."""
        from ...models import sampling

        draws, names = max(self._draws, gap * -(-m // CHAINS)), [*self.free, *self.reported]
        idata = sampling.sample(model, seed=rng, draws=draws, var_names=names, **options)
        posterior, judged = _compat.group(idata, "posterior"), self.free[1:]
        spaced = sampling.spaced_draws(posterior, self.free, m)
        doubts = sampling.convergence_doubts(idata, judged, m)
        return Draws(spaced, posterior[list(self.reported)], doubts)

    def predict(
        self, view: View, state: State, rows: np.ndarray, rng: np.random.Generator | None = None
    ) -> np.ndarray:
        """With `rng`, clusters that came after the fit get fresh effects."""
        view, means = self._with_means(view)
        if rng is not None and (new := self.clusters.count - len(state.effects)):
            fresh = rng.standard_normal((new, len(state.root)))
            state = state._replace(effects=np.vstack([state.effects, fresh]))
        cluster, (within, between) = (
            self.clusters.of_row[rows],
            np.split(state.beta, [len(self._fixed)]),
        )
        own = cluster_part(view.x(rows, "random"), cluster, state)
        return view.predict(within, rows, "fixed") + (means @ between)[cluster] + own

    def variables(self, parameters: Parameters) -> Variables:
        state = State.of(parameters)
        return {
            "beta": (("term",), self.units.beta(state.beta)),
            "tau": (("effect",), np.linalg.norm(self.effect_units.matrix @ state.root, axis=1)),
        }

    def _with_means(self, view: View) -> tuple[View, np.ndarray]:
        """The view with this model's own sets of terms, and the current cluster means."""
        fixed, averaged = map(view.workspace.layout.positions, (self._fixed, self._averaged))
        positions = {"fixed": fixed, "random": fixed[self._random], "averaged": averaged[1:]}
        view = dataclasses.replace(view, positions=positions)
        return view, self.clusters.means(view, "averaged")


class _LinearSampler(_MultilevelSampler):
    reported = ("beta", "sigma", "tau")
    spread = LINEAR_SPREAD

    def __init__(self, method: Multilevel, task: Task, clusters: Clusters) -> None:
        self.outcome = Outcome.of(task.column, method.transform)
        super().__init__(method, task, clusters, self.outcome.center, self.outcome.scale)
        self.free = [*self.free, "variance_std"]
        self.prior = linear_prior(method.prior, task, self.units)
        self._matcher = Matcher.of(task, donors=method.donors) if method.matching else None
        self.model = f"normal regression{self.outcome.description} with {self.effects}"
        if self._matcher:
            self.model = f"values from {self._matcher.description}, matched by {self.model}"

    def y(self, rows: np.ndarray) -> np.ndarray:
        return self.outcome.encode(self.column.values[rows])

    def gibbs(self, data: Clustered) -> LinearGibbs:
        return LinearGibbs(data, self.mixed_prior)

    def parameters(self, gibbs: LinearGibbs, state: State) -> Parameters:
        return state.by_name() | ({"estimate": gibbs.estimate(state)} if self._matcher else {})

    def fill(self, view: View, parameters: Parameters, rng: np.random.Generator) -> Fill:
        state = State.of(parameters)
        means = self.predict(view, state, view.recipients, rng)
        if self._matcher is None:
            return Fill(normal_draws(view, self.outcome, means, np.sqrt(state.variance), rng))
        donor_means = self.predict(view, self._for_donors(view, parameters), view.respondents)
        return Fill(donors=view.respondents[self._matcher.match(view, donor_means, means, rng)])

    def review(self, view: View, parameters: Parameters, fill: Fill) -> list[str]:
        if self._matcher is None or self.column.has_new_rows:
            return []
        state = self._for_donors(view, parameters)
        donor_means = self.predict(view, state, view.respondents)
        doubts = matching_doubts(
            donor_means, self.predict(view, state, view.recipients), fill.donors
        )
        return [doubt.replace("Use Normal", "Use Multilevel(matching=False)") for doubt in doubts]

    def variables(self, parameters: Parameters) -> Variables:
        sigma = self.units.sigma(np.sqrt(parameters["variance_std"]))
        return super().variables(parameters) | {"sigma": ((), sigma)}

    def program(self, view: View) -> Any:
        from ...models.multilevel import multilevel_normal

        data = self.clustered(view)
        return multilevel_normal(data, self.prior, self.spread, self.units, self.effect_units)

    def _for_donors(self, view: View, parameters: Parameters) -> State:
        """Estimated coefficients, as in `PMM`, but drawn cluster effects.

        An estimated effect leans towards the donor's own value, which would shrink its residual.
        """
        state = State.of(parameters)
        if "estimate" in parameters:
            return state._replace(beta=parameters["estimate"])
        return state._replace(beta=self.gibbs(self.clustered(view)).estimate(state))


class _LogitSampler(_MultilevelSampler):
    """The model is of the rarer level, whatever its label; `beta` is reported for the second."""

    reported = ("beta", "tau")
    spread = LOGIT_SPREAD

    def __init__(self, method: Multilevel, task: Task, clusters: Clusters) -> None:
        sign = np.sign(Outcome.of(task.column, method.transform).scale)
        super().__init__(method, task, clusters, 0.0, sign)
        self.prior = LinearPrior(*logit_prior(method.prior, task, self.units), 0.0, 0.0)
        self.model = f"logistic regression with {self.effects}"

    def y(self, rows: np.ndarray) -> np.ndarray:
        return self.column.frequency_rank(self.column.values[rows])

    def gibbs(self, data: Clustered) -> LogitGibbs:
        return LogitGibbs(data, self.mixed_prior)

    def fill(self, view: View, parameters: Parameters, rng: np.random.Generator) -> Fill:
        order = self.column.by_frequency
        logits = self.predict(view, State.of(parameters), view.recipients, rng)
        weights = softmax_probabilities(logits)
        if view.allowed is not None:
            weights = (weights + 1e-300) * view.allowed[:, order]
        return Fill(order[draw_levels(weights, rng)].astype(float))

    def program(self, view: View) -> Any:
        from ...models.multilevel import multilevel_logistic

        data = self.clustered(view)
        return multilevel_logistic(data, self.prior, self.spread, self.units, self.effect_units)
