"""Edit rules, as users state them."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import field
from datetime import date, timedelta
from numbers import Real
from typing import Any

from .._errors import BayesImputeError
from ..methods.base import options
from ..tables.expressions import mentions

Limit = float | str | date | timedelta | None


@options
class Rules:
    """What must hold in every completed set.

    Rules are text: columns (in back-ticks unless one plain word), numbers, quoted levels,
    ``+ - * / **``, comparisons, ``in``, ``and``, ``or``, ``not``, ``a if condition else b`` and a
    few functions such as ``log``, ``min`` and ``max``. A missing value for which the rules leave
    one choice is deduced. Observed values that break a rule are kept, with a warning.

    Parameters
    ----------
    applies : dict, optional
        ``{column: condition}``: the question was asked only where the condition holds. Elsewhere
        its cells stay empty. The condition may read imputed columns.
    bounds : dict, optional
        ``{column: (lower, upper)}``; each a number, a date, an expression or None. Values are
        drawn within them, never clipped.
    derived : dict, optional
        ``{column: expression}``: a total, a ratio or any other function of other columns. Its
        missing values are computed, and where it is observed it constrains its inputs, to within
        its own rounding. A name that is not in the data adds a column.
    checks : list of str, optional
        Further conditions. A draw that breaks one is drawn again.
    as_is : list of columns, optional
        Columns that are meant as they stand, though they look like a skip, a tick box, a cluster
        or another finding of `inspect`. The verdict does not question them.

    Raises
    ------
    BayesImputeError
        If an option has the wrong form, or a lower bound is above its upper.

    Examples
    --------
    >>> data = pd.DataFrame({"rent": [5, 6, None], "food": [3, 4, 2], "total": [8, 10, 9]})
    >>> rules = bi.Rules(derived={"total": "rent + food"})
    >>> bi.impute(data, rules=rules, seed=1)[0]["rent"].tolist()
    [5.0, 6.0, 7.0]
    """

    applies: Mapping[Hashable, str] = field(default_factory=dict)
    bounds: Mapping[Hashable, Sequence[Limit]] = field(default_factory=dict)
    derived: Mapping[Hashable, str] = field(default_factory=dict)
    checks: Sequence[str] = ()
    as_is: Sequence[Hashable] = ()

    def __post_init__(self) -> None:
        for option in ("applies", "bounds", "derived"):
            if not isinstance(getattr(self, option), Mapping):
                raise BayesImputeError(f"Rules: {option} must be a dict with columns as its keys.")
        if not isinstance(self.checks, tuple):
            raise BayesImputeError("Rules: checks must be a list of conditions.")
        if not isinstance(self.as_is, tuple):
            raise BayesImputeError("Rules: as_is must be a list of columns.")
        for name, limits in self.bounds.items():
            _check_limits(name, limits)
        # As text, a date can be saved and written to a config file.
        timed = {
            name: tuple(str(one) if isinstance(one, date | timedelta) else one for one in limits)
            for name, limits in self.bounds.items()
            if any(isinstance(one, date | timedelta) for one in limits)
        }
        object.__setattr__(self, "bounds", {**self.bounds, **timed})

    def __bool__(self) -> bool:
        return any(vars(self).values())


def computed_names(rules: Rules) -> Collection[Hashable]:
    return rules.derived.keys()


def conditional_names(rules: Rules) -> Collection[Hashable]:
    return rules.applies.keys()


def combined(first: Rules, second: Rules) -> Rules:
    """The rules of both. Where both have one of a kind for a column, the second's stands."""
    merged: dict[str, Any] = {}
    for option, own in vars(first).items():
        other = getattr(second, option)
        merged[option] = own | other if isinstance(own, dict) else [*dict.fromkeys(own + other)]
    return Rules(**merged)


def is_summand(rules: Rules, name: Hashable) -> bool:
    return mentions([t for t in rules.derived.values() if not set(str(t)) & set("=<>[")], name)


def _check_limits(name: Hashable, limits: object) -> None:
    if not (
        isinstance(limits, tuple | list)
        and len(limits) == 2
        and all(
            limit is None or isinstance(limit, Real | str | date | timedelta) for limit in limits
        )
    ):
        raise BayesImputeError(
            f"The bounds of {name!r} must be (lower, upper), each a number, a date, an expression "
            f"or None, not {limits!r}."
        )
    lower, upper = limits
    if isinstance(lower, Real) and isinstance(upper, Real) and not lower <= upper:
        raise BayesImputeError(
            f"The lower bound of {name!r}, {lower}, is above its upper, {upper}."
        )
