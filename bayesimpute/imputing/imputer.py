"""Imputation as a step of a scikit-learn pipeline."""

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._errors import BayesImputeError
from .._names import Names
from ..analysis.survey.design import Design
from ..methods.base import Method
from ..results.imputations import Imputations, result_of
from ..results.scoring import RowScorer
from ..rules.stated import Rules
from ..tables.frames import MissingCodes, apply_missing_codes, as_frame
from .impute import impute

# The name must exist without the extra, or ``from bayesimpute import *`` would fail.
_BASES: Any = ()
with contextlib.suppress(ImportError):
    from sklearn.base import BaseEstimator, TransformerMixin

    _BASES = (TransformerMixin, BaseEstimator)


class _InputError(BayesImputeError, ValueError):
    """scikit-learn's tools expect a ValueError."""


class Imputer(*_BASES):  # type: ignore[misc]
    """A scikit-learn transformer: `fit` learns the models, and `transform` fills new rows.

    Each missing value gets one random draw. That serves prediction; for standard errors use
    `impute`. The target is never used, and new rows are never learnt from. A row's draw follows
    from the seed, its index label and its values, so it is the same in any batch. The rows of an
    array have no label: equal rows get equal draws. Needs ``bayesimpute[sklearn]``.

    Parameters
    ----------
    method, ignore, iterations, seed, missing_codes, rules, design, by
        As for `impute`.

    Attributes
    ----------
    imputations_ : Imputations
        The training rows' result, with its `plan` and `notes`.

    Examples
    --------
    >>> data = bi.datasets.mroz()[["wage", "educ", "exper"]]
    >>> imputer = bi.Imputer(seed=1).fit(data[::2])
    >>> int(imputer.transform(data[1::2]).isna().sum().sum())
    0
    """

    def __init__(
        self,
        *,
        method: Method | str | Mapping[Any, Method | str] | None = None,
        ignore: Names = (),
        iterations: int | None = None,
        seed: int | None = None,
        missing_codes: MissingCodes = None,
        rules: Rules | None = None,
        design: Design | None = None,
        by: Names = None,
    ) -> None:
        if not _BASES:
            raise BayesImputeError(
                "Imputer needs scikit-learn. Install it with: pip install scikit-learn"
            )
        self.method, self.ignore, self.iterations, self.seed = method, ignore, iterations, seed
        self.missing_codes, self.rules, self.design, self.by = missing_codes, rules, design, by

    def fit(self, X: Any, y: Any = None) -> "Imputer":
        """Learn a model of each column from the rows of `X`."""
        frame = _table(X)
        options = self.get_params(deep=False)
        self.imputations_: Imputations = impute(frame, m=1, progress=False, **options)
        self._scorer = RowScorer(result_of(self.imputations_))
        self.n_features_in_ = frame.shape[1]
        self.__dict__.pop("feature_names_in_", None)
        if all(isinstance(name, str) for name in frame.columns):
            self.feature_names_in_ = frame.columns.to_numpy(dtype=object)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Fit, and return `X` as the fit itself completed it."""
        return _like(X, self.fit(X).imputations_[0])

    def transform(self, X: Any) -> Any:
        """Fill the new rows: a DataFrame for a table, and an array for an array."""
        from sklearn.utils.validation import check_is_fitted

        check_is_fitted(self)
        frame, names = _table(X), self.imputations_.data.columns
        if not _is_table(X) and frame.shape[1] == self.n_features_in_:
            frame = frame.set_axis(names[: self.n_features_in_], axis=1)
        if set(frame.columns) != set(names[: self.n_features_in_]):
            raise _InputError(
                f"X has {frame.shape[1]} features, but Imputer is expecting {self.n_features_in_} "
                f"features as input: the {self.n_features_in_} columns that it was fitted to."
            )
        frame, _ = apply_missing_codes(frame, self.missing_codes)
        # Columns that the rules add start empty.
        labels = frame.index if _is_table(X) else [None] * len(frame)
        return _like(X, self._scorer(frame.reindex(columns=names), list(labels)))

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """The fitted columns, then any that `rules` derive."""
        from sklearn.base import OneToOneFeatureMixin

        own = OneToOneFeatureMixin.get_feature_names_out(self, input_features)
        derived = self.imputations_.data.columns[self.n_features_in_ :]
        return pd.Index([*own, *map(str, derived)]).to_numpy(dtype=object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.categorical = tags.input_tags.string = True
        tags.non_deterministic = self.seed is None
        return tags


def _is_table(X: Any) -> bool:
    return hasattr(X, "columns")


def _table(X: Any) -> pd.DataFrame:
    from sklearn.utils import check_array

    if _is_table(X):
        return as_frame(X)
    rows = np.array(X, dtype=object) if isinstance(X, list) else X
    try:
        array = check_array(rows, dtype=None, ensure_all_finite=False)
    except (TypeError, ValueError) as error:
        raise _InputError(str(error)) from None
    return (
        pd.DataFrame(X) if isinstance(X, list) else as_frame(X if np.ma.isMaskedArray(X) else array)
    )


def _like(X: Any, completed: pd.DataFrame) -> Any:
    return completed if _is_table(X) else completed.to_numpy()
