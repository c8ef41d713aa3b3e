"""One file for each check of the verdict: a function from a `Result` to its reasons for doubt."""

from collections.abc import Callable, Iterable
from functools import partial

from ...engine.result import Result
from .censoring import bounds_that_censor
from .enough import enough_imputations
from .fit import fit, lags
from .plausible import observed_together, possible_values
from .sampling import sampling
from .structure import structure

# These plan the models again, so their answers are kept, and saved under these keys.
_COSTLY = {"censoring": bounds_that_censor, "fit": fit, "matching": lags}


def _kept(key: str, result: Result) -> list[str]:
    if key not in result.memo:
        result.memo[key] = list(_COSTLY[key](result))
    return result.memo[key]


def kept_answers(result: Result) -> dict[str, list[str]]:
    return {key: _kept(key, result) for key in _COSTLY}


def loaded_answers(saved: dict[str, list[str]]) -> dict[str, list[str]]:
    """A check that is newer than the file has nothing to say of it."""
    return {key: list(saved.get(key, ())) for key in _COSTLY}


CHECKS: tuple[Callable[[Result], Iterable[str]], ...] = (
    structure,
    sampling,
    partial(_kept, "censoring"),
    possible_values,
    partial(_kept, "fit"),
    partial(_kept, "matching"),
    observed_together,
    enough_imputations,
)
