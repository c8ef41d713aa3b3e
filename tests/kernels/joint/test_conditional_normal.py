import numpy as np

from bayesimpute.kernels.joint.conditional_normal import (
    RowGroups,
    distances,
    fill_draws,
    fill_means,
)
from bayesimpute.kernels.joint.convergence_rate import steps_to_forget
from bayesimpute.kernels.joint.normal_em import fit_normal


def covariance(rng, width):
    return np.cov(rng.normal(size=(width, 2 * width)))


def conditional(sigma, row):
    lost = np.isnan(row)
    slopes = np.linalg.solve(sigma[np.ix_(~lost, ~lost)], sigma[np.ix_(~lost, lost)])
    return row[~lost] @ slopes, sigma[np.ix_(lost, lost)] - sigma[np.ix_(lost, ~lost)] @ slopes


def test_means_equal_the_partitioned_covariance_formulas():
    rng = np.random.default_rng(1)
    sigma = covariance(rng, 11)
    rows = np.where(rng.random((60, 11)) < rng.random((60, 1)), np.nan, rng.normal(size=(60, 11)))
    rows = np.r_[rows, rows[:9] * 2]
    filled, expected, precision = rows.copy(), np.zeros((11, 11)), np.linalg.inv(sigma)
    spread, _ = fill_means(filled, RowGroups.of(np.isnan(rows)), precision)
    for row, done, distance in zip(rows, filled, distances(filled, precision), strict=True):
        lost, (mean, variance) = np.isnan(row), conditional(sigma, row)
        expected[np.ix_(lost, lost)] += variance
        np.testing.assert_allclose(done[lost], mean, atol=1e-10)
        own = row[~lost] @ np.linalg.solve(sigma[np.ix_(~lost, ~lost)], row[~lost])
        np.testing.assert_allclose(distance, own, atol=1e-9)
    np.testing.assert_allclose(spread, expected, atol=1e-10)


def test_draws_have_the_conditional_mean_and_covariance():
    rng, count = np.random.default_rng(2), 40_000
    sigma, row = covariance(rng, 5), np.array([np.nan, 1, np.nan, -2, np.nan])
    drawn = np.tile(row, (count, 1))
    fill_draws(drawn, RowGroups.of(np.isnan(drawn)), np.linalg.inv(sigma), rng)
    mean, variance = conditional(sigma, row)
    white = np.linalg.solve(np.linalg.cholesky(variance), (drawn[:, ::2] - mean).T)
    assert np.abs(white.mean(axis=1)).max() < 4 / np.sqrt(count)
    assert np.abs(np.cov(white) - np.eye(3)).max() < 4 * np.sqrt(2 / count)


def test_the_rate_of_em_is_the_fraction_of_missing_information():
    rng = np.random.default_rng(3)
    y = rng.normal(size=(20_000, 2)) + 1
    y[:14_000, 1] = np.nan
    rate = fit_normal(y).rate
    assert abs(rate - 0.7) < 0.02
    assert rate ** steps_to_forget(rate) < 0.02
