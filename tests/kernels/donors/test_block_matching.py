import tracemalloc

import numpy as np

from bayesimpute.kernels.donors.block_matching import choose_near, match_rows, metric_root
from bayesimpute.kernels.joint.multivariate import NormalParameters

SIGMA = np.array([[2, 0.9, 0.5], [0.9, 1, 0.3], [0.5, 0.3, 3]])


def test_one_donor_is_the_nearest_by_littles_metric_in_every_pattern():
    rng = np.random.default_rng(1)
    x, beta = rng.normal(size=(200, 4)), rng.normal(size=(4, 3))
    y = x @ beta + rng.multivariate_normal(np.zeros(3), SIGMA, 200)
    y[100:][rng.random((100, 3)) < 0.6] = np.nan
    parameters, importance = NormalParameters(beta, np.linalg.inv(SIGMA)), np.array([1, 9, 0.25])
    found = match_rows(y, x, np.arange(100), parameters, parameters, importance, 1, rng)
    for row in np.flatnonzero(np.isnan(y).any(axis=1)):
        lost = np.isnan(y[row])
        slopes = np.linalg.solve(SIGMA[np.ix_(~lost, ~lost)], SIGMA[np.ix_(~lost, lost)])
        s = SIGMA[np.ix_(lost, lost)] - SIGMA[np.ix_(lost, ~lost)] @ slopes
        s /= np.sqrt(np.outer(importance[lost], importance[lost]))
        means = (x @ beta)[:, lost] + (y - x @ beta)[:, ~lost] @ slopes
        gaps = means[:100] - means[row]
        assert found[row] == np.sum(gaps @ np.linalg.inv(s) * gaps, axis=1).argmin()


def test_importance_zero_restricts_the_metric_to_the_other_columns():
    root = metric_root(np.linalg.inv(SIGMA), np.ones(3, dtype=bool), np.array([0.0, 1, 1]))
    np.testing.assert_allclose(root @ root.T, np.pad(np.linalg.inv(SIGMA[1:, 1:]), (1, 0)))


def test_the_pool_takes_in_all_ties_and_follows_the_weights():
    offered = np.repeat([[0.0, 0], [1, 0], [0, 2]], [2, 6, 5], axis=0)
    weights, count = np.arange(1.0, 14), 50_000
    chosen = choose_near(offered, np.zeros((count, 2)), weights, 3, np.random.default_rng(2))
    expected = np.r_[weights[:8] / weights[:8].sum(), np.zeros(5)]
    errors = np.abs(np.bincount(chosen, minlength=13) / count - expected)
    assert np.all(errors <= 4 * np.sqrt(expected * (1 - expected) / count))


def test_memory_is_linear_in_the_rows():
    rng, count = np.random.default_rng(3), 20_000
    offered, wanted = rng.normal(size=(2, count, 2))
    tracemalloc.start()
    choose_near(offered, wanted, np.ones(count), 5, rng)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1000 * count < count**2
