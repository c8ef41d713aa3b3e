"""Methods by name, and the default for each kind of column."""

import dataclasses
import re
from importlib.metadata import entry_points
from typing import Any, TypeVar

import bayesimpute

from .._errors import BayesImputeError, suggestion
from ..tables.columns import Column
from .base import Method

#: Methods from outside the package. Its own are the public subclasses of `Method`.
_REGISTERED: dict[str, type[Method]] = {}
_Class = TypeVar("_Class", bound=type[Method])

#: Past this many levels a logit model has too many coefficients, and matching takes over.
MOST_LOGIT_LEVELS = 15


def snake_case(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()


def register(method: _Class) -> _Class:
    """Register a method of your own, so that it can be named, saved and loaded.

    The name of the method is the name of its class in snake case. An installed package can also
    list the class under that name in the entry point group ``bayesimpute.methods``. It is then
    found without being imported first, also by the command line.

    Parameters
    ----------
    method : type
        A subclass of `Method` that is decorated with `options`.

    Returns
    -------
    type
        The class itself, so that this function can be used as a decorator.

    Raises
    ------
    BayesImputeError
        If `method` is not such a class, or if bayesimpute has a class of the same name.

    Examples
    --------
    >>> from bayesimpute.extend import Fill, Method, Sampler, options, register
    >>> class FirstSampler(Sampler):
    ...     model, proper = "the first observed value", False
    ...     def fill(self, view, parameters, rng):
    ...         return Fill(donors=np.full(len(view.recipients), view.respondents[0]))
    >>> @register
    ... @options
    ... class FirstValue(Method):
    ...     def prepare(self, task):
    ...         return FirstSampler()
    >>> data = pd.DataFrame({"pay": [4, 7, None, 9]})
    >>> bi.impute(data, method="first_value", m=1)[0]["pay"].tolist()
    [4.0, 7.0, 4.0, 9.0]
    """
    is_method = isinstance(method, type) and issubclass(method, Method)
    if not is_method or "__dataclass_fields__" not in vars(method):
        raise BayesImputeError(f"{method!r} must be a subclass of Method, declared with @options.")
    if (name := snake_case(method.__name__)) in _public():
        raise BayesImputeError(f"bayesimpute has its own {name!r}. Give your class another name.")
    _REGISTERED[name] = method
    return method


def _public() -> dict[str, str]:
    return {snake_case(name): name for name in dir(bayesimpute) if name[0].isupper()}


def option_class(name: str) -> Any:
    """The public or registered dataclass of this snake-case name, or None."""
    if public := _public().get(name):
        found = getattr(bayesimpute, public)
        return found if dataclasses.is_dataclass(found) else None
    if name not in _REGISTERED:
        for entry in entry_points(group="bayesimpute.methods", name=name):
            register(entry.load())
    return _REGISTERED.get(name)


def method_class(name: str) -> type[Method]:
    found: Any = option_class(name) or object
    if not issubclass(found, Method):
        known = (
            n for n in [*_public(), *_REGISTERED] if issubclass(option_class(n) or object, Method)
        )
        raise BayesImputeError(f"There is no method {name!r}. {suggestion(name, known)}")
    return found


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


def default_method(column: Column) -> Method:
    """For rows that are in no clusters."""
    return bayesimpute.Tree()
