"""The protocol between the engine and an imputation method.

A `Method` is the user's frozen statement of a model. Given a `Task` it checks that it can serve,
and returns a `Sampler`. The engine then alternates `Sampler.fit`, which draws parameters, and
`Sampler.fill`, which draws missing values given them. Keeping the two apart lets one fit serve
many fills: for rules, for new rows, and for sensitivity analysis.
"""

import dataclasses
import functools
import inspect
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, NamedTuple, TypeVar, dataclass_transform

import numpy as np

from .._errors import BayesImputeError, suggestion
from ..tables.columns import KINDS, Column, Kind
from ..tables.terms import Terms
from .view import View

Predictors = Sequence[Hashable] | str | None
#: Arrays of any shape, which may differ from draw to draw, or lists and dicts of them.
Parameters = dict[str, Any]
Variables = dict[str, tuple[tuple[str, ...], np.ndarray]]

_Class = TypeVar("_Class", bound=type)


@dataclass_transform(frozen_default=True, kw_only_default=True, field_specifiers=(field,))
def options(cls: _Class) -> _Class:
    """A frozen, keyword-only dataclass that suggests the near match for a misspelt option.

    Lists become tuples and dicts are copied, so that the caller cannot change them afterwards.
    """
    made: Any = dataclass(frozen=True, kw_only=True, repr=False)(cls)
    initialise = made.__init__
    names = [item.name for item in dataclasses.fields(made)]

    @functools.wraps(initialise)
    def checked(self: object, *values: Any, **named: Any) -> None:
        for name in named.keys() - set(names):
            raise BayesImputeError(
                f"{cls.__name__} has no option {name!r}. {suggestion(name, names)}"
            )
        try:
            inspect.signature(initialise).bind(self, *values, **named)
        except TypeError as error:
            raise BayesImputeError(f"{cls.__name__}: {error}. Give options by name.") from None
        initialise(self, *values, **{name: _frozen(value) for name, value in named.items()})

    made.__init__, made.__repr__ = checked, _changed_options
    return made


def _frozen(value: Any) -> Any:
    if isinstance(value, list) or type(value).__name__ == "Index":
        return tuple(value)
    return dict(value) if isinstance(value, Mapping) else value


def _changed_options(self: Any) -> str:
    pairs = ((item, getattr(self, item.name)) for item in dataclasses.fields(self))
    shown = (
        f"{item.name}={getattr(value, '__name__', None) or repr(value)}"
        for item, value in pairs
        if repr(value) != repr(item.default) and not (isinstance(value, dict) and not value)
    )
    return f"{type(self).__name__}({', '.join(shown)})"


@dataclass(frozen=True, eq=False)
class Task:
    """What a method is told before any sampling.

    `term_sets` answers `Method.term_sets`, and `reads` answers `Method.reads`. `weights` are the
    design's. A method appends a sentence to `notes` for each decision that it takes, and to
    `doubts` for each reason to warn.
    """

    columns: tuple[Column, ...]
    term_sets: Mapping[str, Terms]
    reads: dict[Hashable, Column]
    m: int
    weights: np.ndarray | None = None
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    #: Whether the design has sampling units of several rows.
    clustered: bool = False
    #: The whole table, for a method that learns in `prepare` what it reads, and adds to `reads`.
    frame: Any = None
    #: What `Sampler.learn` returned, once it has been asked.
    learnt: Parameters | None = None
    #: For what is costly to work out, and the same each time the method is prepared.
    memo: dict[Hashable, Any] = field(default_factory=dict)

    def quietly(self, **changes: Any) -> "Task":
        """The task for preparing a method again, whose notes have been made already."""
        return dataclasses.replace(self, notes=[], doubts=[], **changes)

    @property
    def column(self) -> Column:
        return self.columns[0]

    @property
    def terms(self) -> Terms:
        return self.term_sets["predictors"]


class Fill(NamedTuple):
    """New values for the recipients: one each, or for a block, a row each.

    `values` are numbers or level codes. `donors` are row positions; give them alone when the
    values are the donors' own. In a block, entries for observed cells are not read.
    """

    values: np.ndarray | None = None
    donors: np.ndarray | None = None


@dataclass(frozen=True)
class Draws:
    """Parameters for each imputation; the xarray Dataset they came from; reasons to warn."""

    parameters: list[Parameters]
    posterior: Any = None
    doubts: Sequence[str] = ()


class Sampler:
    """A method made ready for one task. Chains share it, so what changes belongs in `memory`."""

    #: The model really fitted, in a few words, for the plan.
    model: str
    #: Whether Rubin's rules are valid for its imputations.
    proper: bool = True
    #: Whether two chains may use it at once.
    parallel: bool = True
    #: Whether its donors come from wide pools, not the nearest few: replication needs to know.
    wide_pools: bool = False
    #: Whether each chain keeps an assumption of its own, so that chains are meant to differ.
    chains_differ: bool = False
    #: False if its terms only choose among donors or levels, for which seven digits are enough.
    exact_terms: bool = True
    #: Whether it can impute observed rows that it is not shown, for `Imputations.check`.
    checkable: bool = False
    #: Whether it chooses the form of its model from the data, by `learn`.
    learns: bool = False
    #: What `fit` draws parameters with, for the plan, if that is not a kernel of our own.
    algorithm: str = ""
    #: How many rows share one value, on average over the rows, as in a column of clusters.
    rows_per_value: float = 1.0
    #: Labels along the dimensions that `variables` names.
    coords: Mapping[str, Sequence[Any]] = {}

    def learn(self, view: View) -> Parameters:
        """The form of the model, or nothing to keep the plain one.

        It is asked in a short pilot run, and the method is prepared again with `Task.learnt`.
        """
        return {}

    def fit(self, view: View, rng: np.random.Generator, memory: dict[str, Any]) -> Parameters:
        """One draw of the parameters.

        `memory` is this chain's own, and is new at the start of each round of sweeps; warm up
        then. From the second round on it starts with the chain's last parameters, as "resumed".
        """
        return {}

    def sample(self, view: View, m: int, rng: np.random.Generator) -> Draws:
        """Independent draws for all imputations at once, used when nothing it reads has holes."""
        return Draws([self.fit(view, rng, {}) for _ in range(m)])

    def fill(self, view: View, parameters: Parameters, rng: np.random.Generator) -> Fill:
        """Values for `view.recipients`. A draw that breaks a rule is asked for again."""
        raise NotImplementedError

    def review(self, view: View, parameters: Parameters, fill: Fill) -> list[str]:
        """Reasons to doubt the imputations, asked once, at the end of the first chain."""
        return []

    def lag(self, view: View, parameters: Parameters) -> float:
        """What its donors take from the column's total by being unlike their recipients."""
        return 0.0

    def variables(self, parameters: Parameters) -> Variables:
        """One draw in the data's units, as ``{name: (dims, array)}``."""
        return {}

    def program(self, view: View) -> Any:
        """The ``pymc.Model``, or None for a method that has none."""
        return None


class Wrapper(Sampler):
    """A sampler around another. It has all the inner one's traits unless it changes them."""

    def __init__(self, inner: Sampler) -> None:
        self.inner = inner
        for trait in Sampler.__annotations__:
            setattr(self, trait, getattr(inner, trait))

    def inner_view(self, view: View) -> View:
        return view

    def learn(self, view: View) -> Parameters:
        return self.inner.learn(self.inner_view(view))

    def fit(self, view: View, rng: np.random.Generator, memory: dict[str, Any]) -> Parameters:
        return self.inner.fit(self.inner_view(view), rng, memory)

    def sample(self, view: View, m: int, rng: np.random.Generator) -> Draws:
        return self.inner.sample(self.inner_view(view), m, rng)

    def fill(self, view: View, parameters: Parameters, rng: np.random.Generator) -> Fill:
        return self.inner.fill(self.inner_view(view), parameters, rng)

    def review(self, view: View, parameters: Parameters, fill: Fill) -> list[str]:
        return self.inner.review(self.inner_view(view), parameters, fill)

    def lag(self, view: View, parameters: Parameters) -> float:
        return self.inner.lag(self.inner_view(view), parameters)

    def variables(self, parameters: Parameters) -> Variables:
        return self.inner.variables(parameters)

    def program(self, view: View) -> Any:
        return self.inner.program(self.inner_view(view))


@options
class Method:
    """The base of all imputation methods."""

    #: The kinds of column it imputes. Numbers are retyped to the first, if theirs is not listed.
    kinds: ClassVar[tuple[Kind, ...]] = KINDS
    #: Whether it takes a tuple of columns. As the one method for a table, "always" takes them all.
    block: ClassVar[Literal["never", "optional", "always"]] = "never"
    #: Whether it has its own model of clusters, and so needs no terms for the design's.
    models_clusters: ClassVar[bool] = False
    #: Whether it models who responded, which the other columns' models must then see.
    models_response: ClassVar[bool] = False
    #: Whether it is fitted to its own imputations too, and so needs a chain even when alone.
    reads_itself: ClassVar[bool] = False
    #: The name of its technique, where a paper should give that before its model.
    technique: ClassVar[str] = ""

    def is_ignorable(self) -> bool:
        """Whether it assumes that values are missing at random."""
        return True

    def units(self) -> Sequence[Hashable]:
        """The columns that tie rows into records or clusters, which are resampled whole."""
        return self.reads() if self.models_clusters else ()

    def term_sets(self) -> Mapping[str, Predictors]:
        """The sets of regression terms that it needs, by option name; None means all usable."""
        return {}

    def reads(self) -> Sequence[Hashable]:
        """Other columns whose values it reads as they are: classes, groups, a sort order."""
        return ()

    def prepare(self, task: Task) -> Sampler:
        """Check everything that can be checked, and sample nothing."""
        raise NotImplementedError


@options
class RegressionMethod(Method):
    """A method with one set of `predictors`."""

    predictors: Predictors = None

    def term_sets(self) -> Mapping[str, Predictors]:
        return {"predictors": self.predictors}


def are_negligible(missing: int, observed: int) -> bool:
    """Whether imputing all of them half an sd too high moves a mean by under 1/8 of its error."""
    return 16 * missing**2 < observed
