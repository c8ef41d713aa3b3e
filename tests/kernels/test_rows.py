import numpy as np
import pytest

from bayesimpute.kernels.rows import cross_product, gather, predict, take


@pytest.mark.parametrize("width", [0, 1, 2, 3, 4, 7, 8, 9, 31, 64, 65])
@pytest.mark.parametrize("count", [0, 1, 513, 4099])
def test_each_pass_equals_numpy_at_every_remainder(width, count):
    rng = np.random.default_rng([width, count])
    matrix, weights = rng.normal(size=(width, count)), rng.random(count)
    terms, rows = rng.permutation(width)[: (width + 1) // 2], np.flatnonzero(weights < 0.3)
    beta = rng.normal(size=len(terms))

    assert np.array_equal(gather(matrix, terms, rows), matrix[terms][:, rows])
    assert np.array_equal(take(weights, rows), weights[rows])
    np.testing.assert_allclose(predict(matrix, terms, beta), beta @ matrix[terms], atol=1e-12)
    np.testing.assert_allclose(cross_product(matrix), matrix @ matrix.T, atol=1e-10)
    weighted = (matrix * weights) @ matrix.T
    np.testing.assert_allclose(cross_product(matrix, weights), weighted, atol=1e-10)


def test_equal_rows_get_exactly_equal_predictions():
    row, beta = np.random.default_rng(0).normal(size=(2, 13))
    assert np.ptp(predict(np.outer(row, np.ones(4099)), np.arange(13), beta)) == 0
