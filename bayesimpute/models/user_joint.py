"""A user's PyMC model of several incomplete columns: built, checked, and read."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import ancestors

from .._errors import BayesImputeError, listing


class UserJointModel:
    """PyMC splits a variable observed with NaN into ``name_observed`` and ``name_unobserved``.

    `arrays` are the block's incomplete columns, and `unknowns` names the second part of each.
    """

    def __init__(
        self, function: Callable[[Any], Any], data: Any, arrays: Mapping[Hashable, np.ndarray]
    ) -> None:
        try:
            with pm.Model() as self.model:
                function(data)
        except NotImplementedError as error:
            if "nan" not in str(error).lower():
                raise
            names = [name for name in data.asked_for if name in arrays]
            raise BayesImputeError(
                f"The program puts missing values in pm.Data, probably those of "
                f"{listing(names[-1:])}. Give the array itself to observed=, and use the variable "
                "that this returns."
            ) from None
        self.unknowns = {name: self._unknown(name, values) for name, values in arrays.items()}
        self._check_start(arrays)
        free = [v.name for v in self.model.free_RVs if v.name not in self.unknowns.values()]
        columns = set(map(str, arrays))
        self.parameters = free
        self.reported = free + [v.name for v in self.model.deterministics if v.name not in columns]

    def _unknown(self, name: Hashable, values: np.ndarray) -> str:
        model = self.model
        if f"{name}_unobserved" not in model.named_vars:
            raise BayesImputeError(
                f"The program never observes {name!r}, which has missing values. Give it a "
                f"variable of its own name, as in pm.Normal({str(name)!r}, mu, sigma, "
                f"observed=data[{name!r}]); or put it in ignore; or name the program's columns, as "
                "in method={('a', 'b'): bi.JointProgram(...)}."
            )
        seen = model.rvs_to_values[model[f"{name}_observed"]].eval(mode="FAST_COMPILE")
        if not np.array_equal(seen, values[~np.isnan(values)]):
            raise BayesImputeError(
                f"The variable {str(name)!r} must have observed=data[{name!r}], unchanged, since "
                "its draws become the column's values. For logarithms use pm.LogNormal; for "
                "levels counted from 0, make the column a category."
            )
        return f"{name}_unobserved"

    def _check_start(self, arrays: Mapping[Hashable, np.ndarray]) -> None:
        """An array with NaN that is used as a predictor makes every density NaN."""
        model = self.model
        for node in ancestors([*model.basic_RVs, *model.potentials]):
            values = np.asarray(node.data) if isinstance(node, Constant) else np.empty(0)
            if values.dtype.kind != "f" or not values.ndim or not np.isnan(values).any():
                continue
            gaps: Any = np.isnan(values).reshape(len(values), -1).any(axis=1)
            within = [
                name
                for name, array in arrays.items()
                if len(array) == len(gaps) and gaps[np.isnan(array)].all()
            ]
            raise BayesImputeError(
                f"The program computes with the array of {listing(within or arrays)}, which has "
                "NaN. Use the model's variable in its place: x = pm.Normal('x', ..., "
                "observed=data['x']), and then x."
            )
