import numpy as np
import pandas as pd
import pytest
from scipy.special import logit

import bayesimpute as bi

ROWS = 20_000


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    x, z, noise = rng.normal(size=(3, ROWS))
    return pd.DataFrame({"x": x, "z": z, "y": 5 - x + noise}, index=np.arange(ROWS) // 2)


@pytest.mark.parametrize(
    ("options", "slopes"),
    [
        ({}, [0, 0, 0]),
        ({"mechanism": "mar"}, [-1, 0, 0]),
        ({"mechanism": "mar", "drivers": {"x": 3, "z": -4}, "strength": 2}, [1.2, -1.6, 0]),
        ({"mechanism": "mnar"}, [0, 0, 0.5**0.5]),
    ],
)
def test_a_logistic_regression_recovers_the_mechanism(data, options, slopes):
    holed = bi.ampute(data, "y", share=0.25, seed=1, **options)
    holes = holed["y"].isna()
    assert holes.mean() == pytest.approx(0.25, abs=4 * (0.25 * 0.75 / ROWS) ** 0.5)
    pd.testing.assert_frame_equal(holed.assign(y=data["y"]), data)
    fit = bi.estimate(data.assign(hole=holes)).fit("hole ~ x + z + y", "logistic").table
    assert (np.abs(fit["estimate"][1:] - slopes) < 4 * fit["std_error"][1:]).all()
    assert options or abs(fit["estimate"].iloc[0] - logit(0.25)) < 4 * fit["std_error"].iloc[0]


def test_together_keeps_dtypes_whole_and_a_seed_repeats():
    data = pd.DataFrame({"k": np.arange(60) % 7, "b": [True, False] * 30, "u": list("abc") * 20})
    holed = bi.ampute(data, together=True, seed=3)
    assert holed.dtypes.tolist() == ["Int64", "boolean", data["u"].dtype]
    assert set(holed.isna().sum(axis=1)) == {0, 3}
    pd.testing.assert_frame_equal(holed, bi.ampute(data, together=True, seed=3))


def test_real_patterns_move_to_the_nearest_complete_records():
    levels = np.arange(10.0)
    complete = pd.DataFrame({"a": levels, "b": levels, "c": levels})
    real = pd.DataFrame({"a": [2.1, None], "b": [None, None], "c": [1.8, 7.2]})
    data = pd.concat([complete, real])
    holed = bi.ampute(data, mechanism="transfer", share=0.2, seed=1)
    assert np.argwhere(holed[:10].isna()).tolist() == [[2, 1], [7, 0], [7, 1]]
    pd.testing.assert_frame_equal(holed[10:], real.astype(data.dtypes))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"share": 30}, "between 0 and 1"),
        ({"mechanism": "marr"}, "Did you mean 'mar'"),
        ({"strength": 2}, "no effect"),
        ({"mechanism": "mar"}, "needs a complete column"),
        ({"mechanism": "mar", "columns": "y", "drivers": "y"}, "would not be missing at random"),
        ({"mechanism": "transfer"}, "both complete and incomplete"),
        ({"columns": "yy"}, "Did you mean 'y'"),
    ],
)
def test_bad_requests(data, options, message):
    with pytest.raises(bi.BayesImputeError, match=message):
        bi.ampute(data, **options)
