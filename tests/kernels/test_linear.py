import numpy as np
import pytest
from scipy import stats

from bayesimpute.kernels.linear import LinearPosterior, LinearPrior, Moments, truncated_normal


def test_weak_prior_gives_the_textbook_posterior_with_n_minus_p_degrees_of_freedom():
    rng = np.random.default_rng(0)
    n, p = 20, 8
    x = np.column_stack([np.ones(n), rng.normal(size=(n, p - 1))])
    y = x @ rng.normal(size=p) / 4 + rng.normal(size=n) / 2
    prior = LinearPrior(np.zeros(p), 10 * np.eye(p), 0.01, 1e-10)
    posterior = LinearPosterior(Moments.of(x, y), prior)
    betas, _, sigmas = map(np.array, zip(*(posterior.draw(rng) for _ in range(4000)), strict=True))

    estimate, (rss,), *_ = np.linalg.lstsq(x, y)
    scale = np.sqrt(rss / (n - p) * np.linalg.inv(x.T @ x)[1, 1])
    assert stats.kstest(rss / sigmas**2, stats.chi2(n - p).cdf).pvalue > 0.001
    assert stats.kstest(betas[:, 1], stats.t(n - p, estimate[1], scale).cdf).pvalue > 0.001
    assert stats.kstest(rss / sigmas**2, stats.chi2(n).cdf).pvalue < 1e-10


def test_strong_prior_matches_numerical_integration():
    rng = np.random.default_rng(1)
    y = rng.normal(2, 1, size=6)
    prior = LinearPrior(np.array([0.5]), np.array([[0.4]]), 3.0, 2.0)
    posterior = LinearPosterior(Moments.of(np.ones((6, 1)), y), prior)
    draws = np.array([(b[0], s) for b, _, s in (posterior.draw(rng) for _ in range(4000))])

    mean, variance = np.meshgrid(np.linspace(-2, 4, 300), np.linspace(0.02, 20, 1000))
    weight = stats.norm.pdf(mean, 0.5, 0.4) * stats.invgamma.pdf(variance, 3, scale=2)
    weight *= stats.norm.pdf(y[:, None, None], mean, np.sqrt(variance)).prod(axis=0)
    exact = [np.average(grid, weights=weight) for grid in (mean, np.sqrt(variance))]
    assert (np.abs(draws.mean(axis=0) - exact) < 4 * stats.sem(draws)).all()


@pytest.mark.parametrize("limits", [(-1, 0.5), (30, np.inf), (-np.inf, -30), (-np.inf, np.inf)])
def test_truncated_normal_is_exact_far_in_the_tails(limits):
    lower, upper = (np.full(3000, 2 + 3.0 * limit) for limit in limits)
    drawn = truncated_normal(np.random.default_rng(2), np.full(3000, 2.0), 3.0, lower, upper)
    assert stats.kstest(drawn, stats.truncnorm(*limits, 2, 3).cdf).pvalue > 0.001
