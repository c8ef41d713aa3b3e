import numpy as np
import pytest

from bayesimpute.kernels.rows import cross_product, gather, predict, times


@pytest.mark.parametrize("width", [0, 1, 2, 3, 4, 7, 8, 9, 31, 64, 65])
@pytest.mark.parametrize("count", [0, 1, 513, 4099])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_each_pass_equals_numpy_at_every_remainder(width, count, dtype):
    rng = np.random.default_rng([width, count])
    stored, weights = rng.normal(size=(width, count)).astype(dtype), rng.random(count)
    matrix = stored.astype(float)
    terms, rows = rng.permutation(width)[: (width + 1) // 2], np.flatnonzero(weights < 0.3)
    beta = rng.normal(size=len(terms))

    assert np.array_equal(gather(stored, terms, rows), matrix[terms][:, rows])
    np.testing.assert_allclose(predict(stored, terms, beta), beta @ matrix[terms], atol=1e-12)
    np.testing.assert_allclose(cross_product(stored), matrix @ matrix.T, atol=1e-10)
    np.testing.assert_allclose(times(stored, weights), matrix @ weights, atol=1e-10)
    weighted = (matrix * weights) @ matrix.T
    rounding = 10 * np.finfo(dtype).eps * max(count, 1)
    np.testing.assert_allclose(cross_product(stored, weights), weighted, atol=rounding)


def test_equal_rows_get_exactly_equal_predictions():
    row, beta = np.random.default_rng(0).normal(size=(2, 13))
    assert np.ptp(predict(np.outer(row, np.ones(4099)), np.arange(13), beta)) == 0
