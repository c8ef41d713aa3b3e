import numpy as np
import pandas as pd
import pytest

import bayesimpute as bi


@pytest.fixture(scope="module")
def data():
    """Two columns that are seldom observed together, among twelve easy ones."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(1500, 12))).add_prefix("x")
    frame = frame.mask(rng.random(frame.shape) < 0.05)
    a, rows = rng.normal(size=1500), np.arange(1500)
    b = 0.8 * a + 0.6 * rng.normal(size=1500)
    return frame.assign(a=np.where(rows < 800, a, np.nan), b=np.where(rows >= 700, b, np.nan))


def test_columns_that_have_mixed_rest_while_slow_ones_go_on(data, tmp_path):
    imp = bi.impute(data, m=5, seed=1)
    (traces,) = imp._result.record.traces.values()
    moves = dict(zip(traces.names, np.diff(traces.values[0, ..., 0], axis=0).T != 0, strict=True))
    assert imp.iterations > 10 and moves["a"].all() and moves["b"].all()
    assert moves["x0"].sum() <= 9 + 2 * 3 and moves["x0"][-2:].all()
    assert abs(np.mean([one.a.corr(one.b) for one in imp]) - data.a.corr(data.b)) < 0.08
    table = imp.diagnose().table
    assert "too slow" not in set(table["mixing"]) and table.loc["x0", "r_hat"] < 1.3
    imp.save(tmp_path / "a.bimp")
    pd.testing.assert_frame_equal(bi.load(tmp_path / "a.bimp").diagnose().table, table)


@pytest.mark.filterwarnings("ignore:.*not mixed")
def test_no_column_rests_when_the_iterations_are_stated(data):
    (traces,) = bi.impute(data, m=2, seed=1, iterations=14)._result.record.traces.values()
    assert np.all(np.diff(traces.values[..., 0], axis=1) != 0)
