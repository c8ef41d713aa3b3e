"""`--assign` and `--query`: text from a flag or a config file, which must not run as code."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._errors import BayesImputeError
from ..analysis.base import columns_of
from ..tables.formulas import parse_formula, term_columns
from ..tables.matrices import ModelMatrix


def assignments(stated: Any) -> dict[str, str]:
    """From a config's table, or from flags such as ``bmi=weight / height**2``."""
    if isinstance(stated, Mapping):
        return {str(name): str(text) for name, text in stated.items()}
    pairs = [str(one).partition("=") for one in (stated if isinstance(stated, list) else [stated])]
    if not all(name.strip() and text.strip() and text[0] != "=" for name, _, text in pairs):
        raise BayesImputeError(f'Write an assignment as "obese = bmi >= 30", not {stated!r}.')
    return {name.strip(): text for name, _, text in pairs}


def selected(source: Any, assign: Mapping[str, str], query: str | None) -> Any:
    for name, text in assign.items():
        source = source.assign(**{name: _computed(text, columns_of(source))})
    if query is None:
        return source
    condition = _computed(query, columns_of(source))

    def meets(frame: pd.DataFrame) -> np.ndarray:
        values = np.nan_to_num(condition(frame))
        if not np.isin(values, (0, 1)).all():
            raise BayesImputeError(
                f'The query {query!r} must be a comparison, such as "age >= 65".'
            )
        return values == 1

    # The result's notes show this in place of the function.
    meets.__name__ = query
    return source.query(meets)


def _computed(text: str, columns: Sequence[Hashable]) -> Callable[[pd.DataFrame], np.ndarray]:
    """An expression of the kind that a formula may hold. It is missing where a column of it is."""
    terms = list(getattr(parse_formula(f"I({text}) ~ 1", columns), "lhs", ()))

    def compute(frame: pd.DataFrame) -> np.ndarray:
        known = frame[list(term_columns(terms[0]))].notna().all(axis=1).to_numpy()
        values, matrix = np.full(len(frame), np.nan), ModelMatrix(terms, frame[known])
        if len(terms) > 1 or len(matrix.names) > 1:
            raise BayesImputeError(f"{text!r} must give one number for each row.")
        values[known] = matrix(frame[known])[:, 0]
        return values

    return compute
