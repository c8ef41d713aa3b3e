import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayesimpute as bi

DATA = pd.DataFrame(
    {"x": [1, np.nan, 3, 4], "y": [1.0, 2, 2, 5], "unused": [np.nan, 1, 2, 3], "empty": np.nan}
)


@pytest.mark.parametrize(
    ("data", "predictor"),
    [
        (DATA, lambda data: data["x"].to_numpy()),
        (DATA, lambda data: pm.Data("held", data["x"])),
        (DATA.astype({"x": "Int64"}), lambda data: data["x"].astype(int).to_numpy()),
    ],
)
def test_missing_values_that_break_the_model_are_named(data, predictor):
    def model(data):
        with pm.Model() as program:
            pm.Normal("y", pm.Flat("slope") * predictor(data), 1, observed=data["y"])
        return program

    with pytest.raises(bi.BayesImputeError, match="because 'x' has 1 missing value in the data"):
        bi.estimate(data).fit_pymc(model, seed=1)


def test_another_fault_is_not_blamed_on_the_missing_values():
    with pytest.raises(KeyError, match="typo"):
        bi.estimate(DATA).fit_pymc(lambda data: data["typo"], seed=1)
