"""A formula's terms as blocks, which follow the imputed values of their columns."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._errors import BayesImputeError
from .columns import Column, ValuesAt
from .expressions import Expression
from .formulas import code_of, factor_columns, term_columns
from .matrices import ModelMatrix
from .terms import MOST_LEVELS, Block, Computed


class _Factor(NamedTuple):
    names: Sequence[str]
    compute: Callable[[ValuesAt, np.ndarray], np.ndarray]


def formula_blocks(
    terms: Sequence[Any], columns: Mapping[Hashable, Column], main_effect: Callable[[Column], Block]
) -> list[Block]:
    """The blocks of one side of a parsed formula. Every model has an intercept of its own."""
    present = {frozenset[Any](), *(frozenset(term.factors) for term in terms)}
    blocks = []
    for term in terms:
        sources = [columns[name] for name in term_columns(term)]
        if len(term.factors) == 1 and sources and _is_as_typed(term.factors[0], sources[0]):
            blocks.append(main_effect(sources[0]))
        elif sources:
            # Dummies leave out their first level only where a lower term stands in for it.
            factors = [
                _factor(factor, columns, reduced=frozenset(term.factors) - {factor} in present)
                for factor in term.factors
            ]
            names = [":".join(parts) for parts in product(*(one.names for one in factors))]
            rows = sources[0].learning_rows
            blocks.append(Computed(str(term), names, sources, partial(_product, factors), rows))
    return blocks


def _is_as_typed(factor: Any, column: Column) -> bool:
    functions = code_of(factor).functions
    return not functions or (_is_categories(factor) and column.is_categorical)


def _is_categories(factor: Any) -> bool:
    code = code_of(factor)
    return "C" in code.functions and code.aliases[0][0].endswith("c_")


def _factor(factor: Any, columns: Mapping[Hashable, Column], reduced: bool) -> _Factor:
    sources = [columns[name] for name in factor_columns(factor)]
    functions, first = code_of(factor).functions, sources[0]
    if _is_categories(factor) or (not functions and first.is_categorical):
        return _dummies(factor.expr, first, reduced)
    if not functions:
        return _Factor([str(first.name)], lambda values_at, rows: values_at(first, rows)[:, None])
    if functions <= {"center", "scale", "standardize"}:
        mean = first.observed.mean()
        sd = 1.0 if functions == {"center"} or first.is_constant else first.observed.std(ddof=1)
        return _Factor([factor.expr], lambda at, rows: (at(first, rows)[:, None] - mean) / sd)
    if not any(len(source.missing_rows) for source in sources):
        return _fixed(factor, sources)
    try:
        expression = Expression.parse(factor.expr, columns)
    except BayesImputeError:
        return _following(factor, sources)
    return _Factor([factor.expr], lambda values_at, rows: expression.at(values_at, rows)[:, None])


def _dummies(label: str, column: Column, reduced: bool) -> _Factor:
    values = np.unique(column.observed)
    if len(values) > MOST_LEVELS:
        raise BayesImputeError(
            f"The term {label} has {len(values):,} levels, which is more than the limit of "
            f"{MOST_LEVELS}. Merge some levels, or use it as a number."
        )
    values, mark = (values[1:], "T.") if reduced else (values, "")
    levels = [column.levels[int(v)] if column.is_categorical else f"{v:g}" for v in values]

    def compute(values_at: ValuesAt, rows: np.ndarray) -> np.ndarray:
        current = values_at(column, rows)[:, None]
        return np.where(np.isnan(current), np.nan, current == values)

    return _Factor([f"{label}[{mark}{level}]" for level in levels], compute)


def _fixed(factor: Any, sources: Sequence[Column]) -> _Factor:
    from formulaic.parser.types import Term

    frame = pd.DataFrame({c.name: c.series.reset_index(drop=True) for c in sources})
    matrix = ModelMatrix([Term([factor])], frame.iloc[: sources[0].learning_rows], [frame])
    values = matrix(frame)
    return _Factor(matrix.names, lambda _, rows: values[rows])


def _following(factor: Any, sources: Sequence[Column]) -> _Factor:
    """A spline or the like, fixed from the observed rows. It is flat beyond their range."""
    from formulaic.parser.types import Term

    def frame_of(values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(
            {
                c.name: c.series.array.take(c.example_rows[own.astype(np.intp)])
                if c.is_categorical
                else own.clip(c.observed.min(), c.observed.max())
                for c, own in zip(sources, values.T, strict=True)
            }
        )

    seen = np.column_stack([c.values[: c.learning_rows] for c in sources])
    matrix = ModelMatrix([Term([factor])], frame_of(seen[~np.isnan(seen).any(axis=1)]))

    def compute(values_at: ValuesAt, rows: np.ndarray) -> np.ndarray:
        values = np.column_stack([values_at(column, rows) for column in sources])
        known = ~np.isnan(values).any(axis=1)
        result = np.full((len(rows), len(matrix.names)), np.nan)
        if known.any():
            result[known] = matrix(frame_of(values[known]))
        return result

    return _Factor(matrix.names, compute)


def _product(factors: Sequence[_Factor], values_at: ValuesAt, rows: np.ndarray) -> np.ndarray:
    result = np.ones((len(rows), 1))
    for factor in factors:
        width = result.shape[1] * len(factor.names)
        result = result[:, :, None] * factor.compute(values_at, rows)[:, None, :]
        result = result.reshape(len(rows), width)
    return result
