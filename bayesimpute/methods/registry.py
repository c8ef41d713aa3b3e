"""Methods by name, and the default for each kind of column."""

import re
from collections.abc import Hashable

import bayesimpute

from .._errors import BayesImputeError, suggestion
from ..tables.columns import Column
from .base import Method

_CLASSES = (
    "BlockPMM",
    "Buck",
    "DataAugmentation",
    "Fractional",
    "HierarchicalHotDeck",
    "HotDeck",
    "Logistic",
    "Loglinear",
    "Mean",
    "Multilevel",
    "Multinomial",
    "MultivariateNormal",
    "NearestNeighbor",
    "Normal",
    "Ordinal",
    "PMM",
    "Program",
    "Ratio",
    "Regression",
    "Selection",
    "SequentialHotDeck",
    "Smoothing",
)
NAMES = {re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower(): name for name in _CLASSES}

#: Past this many levels a logit model has too many coefficients, and matching takes over.
MOST_LOGIT_LEVELS = 15
_DEFAULTS = {
    "numeric": "pmm",
    "binary": "logistic",
    "ordered": "ordinal",
    "unordered": "multinomial",
}


def method_class(name: str) -> type[Method]:
    if name not in NAMES:
        raise BayesImputeError(f"There is no method {name!r}. {suggestion(name, NAMES)}")
    return getattr(bayesimpute, NAMES[name])


def as_method(method: object) -> Method:
    """A method from itself, its class or its snake-case name."""
    if isinstance(method, str):
        method = method_class(method)
    if isinstance(method, type) and issubclass(method, Method):
        method = method()
    if not isinstance(method, Method):
        raise BayesImputeError(
            f"{method!r} is not a method. Give one such as bi.PMM(), or its name, such as 'pmm'."
        )
    return method


def default_method(column: Column, clusters: Hashable | None = None) -> Method:
    """By the column's kind; `clusters` names the column of a design's sampling units."""
    if clusters is not None and column.kind in bayesimpute.Multilevel.kinds:
        return bayesimpute.Multilevel(group=clusters)
    many = len(column.levels) > MOST_LOGIT_LEVELS
    return as_method("pmm" if many else _DEFAULTS[column.kind])
