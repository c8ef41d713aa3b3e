"""What `.assign`, `.query` and `.merge` do to one completed set."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._errors import BayesImputeError, check_choice, listing
from ..tables.frames import as_frame, own_copy

_PLACE = "__row_of_the_set__"


@dataclass(frozen=True)
class Change:
    """`apply` gives the new set, and the positions in the old one of its rows (None: the same)."""

    text: str
    apply: Callable[[pd.DataFrame], tuple[pd.DataFrame, np.ndarray | None]]
    #: Whether it holds a value for each row, which would not follow rows that are resampled.
    by_position: bool = False
    #: The columns that it computes from others.
    computed: tuple[Hashable, ...] = ()

    def __call__(self, frame: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray | None]:
        try:
            return self.apply(frame)
        except (ValueError, KeyError, NameError, AttributeError, TypeError, SyntaxError) as error:
            raise BayesImputeError(
                f"{self.text} failed with {type(error).__name__}: {error}. The columns are "
                f"{listing(frame.columns, limit=20)}."
            ) from error


def assigning(columns: Mapping[str, Any]) -> Change:
    given = [name for name, value in columns.items() if not callable(value)]
    by_position = any(pd.api.types.is_list_like(columns[name]) for name in given)
    return Change(
        f".assign({', '.join(f'{name}=...' for name in columns)})",
        lambda frame: (own_copy(frame).assign(**columns), None),
        by_position,
        tuple(name for name in columns if name not in given),
    )


def querying(condition: Any, variables: Mapping[str, Any]) -> Change:
    if not (isinstance(condition, str) or callable(condition)):
        raise BayesImputeError(
            "Give .query a condition as text, such as 'age >= 65', or a function of one "
            "completed data set. A fixed mask would not follow the imputed values."
        )
    mentioned = {k: v for k, v in variables.items() if f"@{k}" in str(condition)}

    def apply(frame: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
        if callable(condition):
            kept = pd.Series(condition(own_copy(frame)))
        else:
            kept = pd.Series(frame.eval(condition, local_dict=mentioned, global_dict={}))
        if len(kept) != len(frame) or not pd.api.types.is_bool_dtype(kept):
            raise ValueError("the condition must be true or false for each row")
        if callable(condition) and not kept.index.equals(frame.index):
            kept = kept if isinstance(kept.index, pd.RangeIndex) else kept.reindex(frame.index)
        rows = np.flatnonzero(kept.to_numpy(dtype=bool, na_value=False))
        if not len(rows):
            raise BayesImputeError(
                f"No row of one of the completed data sets meets {condition!r}. Use a wider "
                "condition."
            )
        return frame.take(rows), rows

    shown = condition if isinstance(condition, str) else getattr(condition, "__name__", "...")
    return Change(f".query({shown!r})".replace("'<lambda>'", "..."), apply)


def merging(right: Any, options: dict[str, Any]) -> Change:
    how = options.get("how", "inner")
    if how in ("right", "outer", "cross"):
        raise BayesImputeError(
            f"how={how!r} would add rows that were neither sampled nor imputed. Use 'left' or "
            "'inner', or merge before imputing."
        )
    check_choice("how", how, ("inner", "left"))
    other = own_copy(as_frame(right.to_frame() if isinstance(right, pd.Series) else right))

    def apply(frame: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
        merged = frame.assign(**{_PLACE: np.arange(len(frame))}).merge(other, **options)
        if merged.empty:
            raise BayesImputeError("The merge matches no row. Check the keys and their types.")
        merged.attrs = dict(frame.attrs)
        return merged.drop(columns=_PLACE), merged[_PLACE].to_numpy()

    return Change(".merge(...)", apply, by_position=bool(options.get("left_index")))
