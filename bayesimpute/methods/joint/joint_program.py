"""One PyMC model of several incomplete columns, as an imputation method."""

from collections.abc import Callable, Hashable
from dataclasses import field
from typing import Any

import numpy as np

from ... import _compat
from ..._errors import BayesImputeError, check_columns, check_count, counted, listing
from ...tables.columns import Column, as_numbers, is_number_like
from ...tables.inference import type_table
from ..base import Draws, Fill, Method, Parameters, Sampler, Task, options
from ..view import View

_CHAINS = 4
_GAP = 10


@options
class JointProgram(Method):
    """Impute several columns from the posterior of one PyMC model of your own.

    The missing values are unknowns of the model, as PyMC makes them when ``observed=`` holds NaN,
    and each imputation is one posterior draw of them all. `Imputations.posterior` gives the
    model's parameters from the same run.

    Parameters
    ----------
    function : callable
        Called inside a ``pm.Model`` with one argument, ``data``. ``data[name]`` is any column as
        an array of floats, NaN where missing; for a category it has the positions, from 0, in
        ``data.levels[name]``. Each incomplete column needs a variable of the same name, with
        ``observed=data[name]``; use that variable wherever the column is a predictor.
    draws, tune : int, default 500
        For each of four chains.
    target_accept : float, default 0.8
        NUTS's target; raise it if there are divergences.

    Raises
    ------
    BayesImputeError
        If the model does not observe one of its incomplete columns as it is, or computes with an
        array that has NaN.

    Examples
    --------
    >>> def wages(data):
    ...     import pymc as pm
    ...
    ...     slope = pm.Normal("slope", 0, 1)
    ...     mu = pm.Normal("intercept", 1, 2) + slope * (data["educ"] - 12)
    ...     pm.Normal("lwage", mu, pm.HalfNormal("sigma", 1), observed=data["lwage"])
    >>> bi.JointProgram(wages, draws=1000)
    JointProgram(function=wages, draws=1000)
    """

    block = "always"

    function: Callable[[Any], Any] = field(kw_only=False)
    draws: int = 500
    tune: int = 500
    target_accept: float = 0.8

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise BayesImputeError(
                f"JointProgram takes a function that declares a PyMC model, not {self.function!r}."
            )
        check_count("draws", self.draws, 50)
        check_count("tune", self.tune, 50)
        if not (isinstance(self.target_accept, float) and 0 < self.target_accept < 1):
            raise BayesImputeError(
                f"target_accept must lie between 0 and 1, not {self.target_accept!r}."
            )

    def prepare(self, task: Task) -> Sampler:
        if task.column.has_new_rows:
            raise BayesImputeError(
                "A JointProgram's missing values are part of its posterior, so it cannot impute "
                "new rows. Add them to the data and impute again."
            )
        return _JointProgramSampler(self, task)


class JointData:
    """What the function of a `JointProgram` is given; see there."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self.asked_for: dict[Hashable, Column] = {}
        self.levels = _Levels(self)

    def __len__(self) -> int:
        return len(self._task.column.values)

    def __getitem__(self, name: Hashable) -> np.ndarray:
        return _array(self.column(name))

    def column(self, name: Hashable) -> Column:
        frame, own = self._task.frame, {column.name: column for column in self._task.columns}
        assert frame is not None
        check_columns([name], frame.columns, "The program")
        if name not in own and (count := int(frame[name].isna().sum())):
            raise BayesImputeError(
                f"The program reads {name!r}, which has {counted(count, 'missing value')} and is "
                f"not among its columns, {listing(own)}. Add it to them, and give it a variable."
            )
        column = self.asked_for.pop(name, None) or own.get(name)
        column = column or type_table(frame[[name]], keep=[name]).columns.get(name)
        if column is None:
            raise BayesImputeError(f"The program reads {name!r}, which holds no numbers or levels.")
        self.asked_for[name] = column
        return column


class _Levels:
    def __init__(self, data: JointData) -> None:
        self._data = data

    def __getitem__(self, name: Hashable) -> tuple[Any, ...]:
        return self._data.column(name).levels


def _array(column: Column) -> np.ndarray:
    """Numbers stay themselves, even if they have only two values."""
    return np.array(as_numbers(column.series) if is_number_like(column.series) else column.values)


class _JointProgramSampler(Sampler):
    checkable = False

    def __init__(self, method: JointProgram, task: Task) -> None:
        self._method, self._task = method, task
        self.model = f"the PyMC program {getattr(method.function, '__name__', 'given')}"
        data = JointData(task)
        self._build(data)
        # Only now is it known which columns the model takes into account.
        task.reads.update(data.asked_for)

    def _build(self, data: JointData) -> Any:
        arrays = {c.name: _array(c) for c in self._task.columns if len(c.missing_rows)}
        with _compat.quiet():
            from ...models.user_joint import UserJointModel

            return UserJointModel(self._method.function, data, arrays)

    def program(self, view: View) -> Any:
        return self._build(JointData(self._task)).model

    def fit(self, view: View, rng: np.random.Generator, memory: dict[str, Any]) -> Parameters:
        raise BayesImputeError(
            "A JointProgram is sampled once, so no rule may tie its columns to others that are "
            "imputed. Compute such a column afterwards, or state the tie within the model."
        )

    def sample(self, view: View, m: int, rng: np.random.Generator) -> Draws:
        from ...models import sampling

        method, user = self._method, self._build(JointData(self._task))
        unknowns = list(user.unknowns.values())
        idata = sampling.sample_user_model(
            user.model,
            seed=rng,
            chains=_CHAINS,
            draws=max(method.draws, _GAP * -(-m // _CHAINS)),
            tune=method.tune,
            target_accept=method.target_accept,
            var_names=[*unknowns, *user.reported],
        )
        posterior = _compat.group(idata, "posterior")
        parameters = [
            {
                "cells": np.concatenate(
                    [self._coded(name, one[key]) for name, key in user.unknowns.items()]
                )
            }
            for one in sampling.spaced_draws(posterior, unknowns, m)
        ]
        # One cell of a rare level may never move, so the cells are judged by their mean.
        means = {key: posterior[key].mean(posterior[key].dims[2:]) for key in unknowns}
        judged = _compat.inference_data(
            posterior=posterior[user.parameters].assign(means),
            sample_stats=_compat.group(idata, "sample_stats"),
        )
        doubts = sampling.convergence_doubts(judged, [*user.parameters, *means], m)
        return Draws(parameters, posterior[user.reported], doubts)

    def _coded(self, name: Hashable, drawn: np.ndarray) -> np.ndarray:
        column = next(column for column in self._task.columns if column.name == name)
        if not column.is_categorical:
            return drawn.astype(float)
        possible = _array(column)[column.example_rows]
        if not np.isin(drawn, possible).all():
            raise BayesImputeError(
                f"The program must draw {listing(possible)} for {name!r}, which stand for its "
                "observed levels. Use pm.Bernoulli, pm.Categorical or pm.OrderedLogistic, with "
                f"len(data.levels[{name!r}]) levels."
            )
        return (drawn[:, None] == possible).argmax(axis=1).astype(float)

    def fill(self, view: View, parameters: Parameters, rng: np.random.Generator) -> Fill:
        values = np.array([column.values for column in self._task.columns])
        values[np.isnan(values)] = parameters["cells"]
        return Fill(values.T[view.recipients])
