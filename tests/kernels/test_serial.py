import itertools

import numpy as np
import pytest
from scipy import stats

from bayesimpute.kernels.multilevel import Clustered, MixedPrior
from bayesimpute.kernels.serial import SerialGibbs, bridge, draw_path

TIMES = np.array([0.0, 1.0, 3.0, 3.5, 5.0, 6.0])


def test_missing_errors_have_their_joint_conditional_distribution():
    rng, copies = np.random.default_rng(0), 20_000
    one = np.array([np.nan, 1.5, np.nan, np.nan, -1.0, np.nan])
    errors, lags = np.tile(one, copies), np.tile(np.diff(TIMES, prepend=-np.inf), copies)
    bridge(errors, np.tile(TIMES, copies), lags, 0.7, lambda _, mean, sd: rng.normal(mean, sd))
    open_, full = np.isnan(one), 0.7 ** abs(np.subtract.outer(TIMES, TIMES))
    slopes = np.linalg.solve(full[~open_][:, ~open_], full[~open_][:, open_])
    drawn, error = errors.reshape(copies, -1)[:, open_], 4 / np.sqrt(copies)
    np.testing.assert_allclose(drawn.mean(axis=0), one[~open_] @ slopes, atol=error)
    covariance = full[open_][:, open_] - full[open_][:, ~open_] @ slopes
    np.testing.assert_allclose(np.cov(drawn.T), covariance, atol=error)


def test_a_path_of_levels_has_its_exact_distribution():
    rng, copies = np.random.default_rng(0), 20_000
    chances = rng.dirichlet(np.ones(3), (3, 3))
    chances[2, :, [0, 2]] = 0
    is_first = np.tile([True, False, False], copies)
    paths = draw_path(np.tile(chances, (copies, 1, 1)), is_first, rng.random(3 * copies))
    paths = paths.reshape(copies, 3)
    exact = np.array(
        [
            chances[0, 0, a] * chances[1, a, b] * chances[2, b, 1]
            for a, b in itertools.product(range(3), repeat=2)
        ]
    )
    assert (paths[:, 2] == 1).all()
    seen = np.bincount(3 * paths[:, 0] + paths[:, 1], minlength=9)
    assert stats.chisquare(seen, copies * exact / exact.sum()).pvalue > 1e-3


def test_the_serial_correlation_has_its_exact_posterior():
    rng, people = np.random.default_rng(0), 25
    apart = abs(np.subtract.outer(TIMES, TIMES))
    y = rng.multivariate_normal(np.zeros(6), 0.5 + 0.5**apart, people)
    data = Clustered(np.ones((150, 1)), y.ravel(), np.arange(150) // 6, np.array([0]), people)
    prior = MixedPrior(np.zeros(1), np.eye(1) * 1e10, 0.0, 0.0, 1.0)
    gibbs = SerialGibbs(data, prior, np.tile(np.diff(TIMES, prepend=-np.inf), people))
    state, draws = gibbs.advance(data.start(rng), rng, 20), []
    for _ in range(1200):
        state = gibbs.advance(state, rng)
        draws.append([state.correlation, state.root[0, 0], state.variance**0.5])

    middles = (np.arange(36) + 0.5) / 36
    grid = np.array(list(itertools.product(middles, 1.6 * middles, 0.5 + 1.5 * middles)))
    rho, tau, sigma = grid.T[:, :, None, None]
    covariances = tau**2 + sigma**2 * rho**apart
    log_p = -people * np.linalg.slogdet(covariances)[1] / 2 - grid[:, 1] ** 2 / 2
    log_p -= np.sum(np.linalg.inv(covariances) * (y.T @ y), axis=(1, 2)) / 2 + np.log(grid[:, 2])
    exact = np.average(grid, axis=0, weights=np.exp(log_p - log_p.max()))
    batches = np.reshape(draws, (20, -1, 3)).mean(axis=1)
    for chain, mean in zip(batches.T, exact, strict=True):
        assert chain.mean() == pytest.approx(mean, abs=4 * stats.sem(chain))
