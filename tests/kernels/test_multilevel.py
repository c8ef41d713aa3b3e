import numpy as np
import pytest
from scipy import stats

from bayesimpute.kernels.multilevel import Clustered, LinearGibbs, MixedPrior
from bayesimpute.kernels.polya_gamma import polya_gamma

PRIOR = MixedPrior(np.zeros(1), np.eye(1) / 100, 0.01, 1e-10, 1.0)


@pytest.mark.parametrize("tilt", [0.0, 1.0, -3.0, 4.0, 60.0])
def test_polya_gamma_has_its_laplace_transform(tilt):
    draws = polya_gamma(np.full(100_000, tilt), np.random.default_rng(0))
    for t in (0.5, 5.0, 30.0):
        values, exact = (
            np.exp(-t * draws),
            np.cosh(tilt / 2) / np.cosh(np.sqrt(tilt**2 / 4 + t / 2)),
        )
        assert values.mean() == pytest.approx(exact, abs=4 * stats.sem(values))


@pytest.mark.parametrize("tau", [0.0, 0.1, 2.0])
def test_the_variances_have_their_exact_posterior_and_mix_at_any_size(tau):
    rng, clusters, size = np.random.default_rng(0), 30, 6
    y = tau * rng.normal(size=(clusters, 1)) + rng.normal(size=(clusters, size))
    cluster = np.arange(y.size) // size
    data = Clustered(np.ones((y.size, 1)), y.ravel(), cluster, np.array([0]), clusters)
    gibbs = LinearGibbs(data, PRIOR)
    state, draws = gibbs.advance(data.start(rng), rng, 20), []
    for _ in range(2000):
        state = gibbs.advance(state, rng)
        draws.append([state.root[0, 0], state.variance**0.5])

    # One-way analysis of variance on a grid, with the all but flat intercept integrated out.
    t, s = np.meshgrid(np.linspace(1e-3, 4, 800), np.linspace(0.5, 1.6, 200))
    mean_square = s**2 + size * t**2
    log_p = (
        -(y.size - clusters + 1) * np.log(s) - y.var(axis=1).sum() * size / (2 * s**2) - t**2 / 2
    )
    log_p -= (
        (clusters - 1) * np.log(mean_square) + y.size * y.mean(axis=1).var() / mean_square
    ) / 2
    p = np.exp(log_p - log_p.max())
    for chain, grid in zip(np.transpose(draws), (t, s), strict=True):
        assert np.corrcoef(chain[1:], chain[:-1])[0, 1] < 0.5
        error = chain.std() * np.sqrt(3 / len(chain))
        assert chain.mean() == pytest.approx(np.sum(p * grid) / p.sum(), abs=4 * error)
