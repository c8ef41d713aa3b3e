import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from bayesimpute.kernels.multilevel import (
    Clustered,
    LinearGibbs,
    MixedPrior,
    OrdinalGibbs,
    cutpoints,
)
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


def test_nested_levels_have_their_exact_posterior():
    rng, (schools, pupils, times) = np.random.default_rng(0), (12, 4, 3)
    y = 0.8 * rng.normal(size=(schools, 1, 1)) + rng.normal(size=(schools, pupils, 1))
    y = y + 0.3 * rng.normal(size=(schools, pupils, times))
    pupil, parents = np.arange(y.size) // times, (np.arange(schools * pupils) // pupils,)
    data = Clustered(np.ones((y.size, 1)), y.ravel(), pupil, np.array([0]), pupil[-1] + 1, parents)
    gibbs = LinearGibbs(data, PRIOR)
    state, draws, fitted = gibbs.advance(data.start(rng), rng, 20), [], []
    for _ in range(1500):
        state = gibbs.advance(state, rng)
        draws.append([state.outer[0].root[0, 0], state.root[0, 0], state.variance**0.5])
        fitted.append(data.predict(state)[0])

    # The nested analysis of variance has three independent sums of squares.
    grids = np.meshgrid(*(np.linspace(*ends, 90) for ends in ((1e-3, 3), (0.4, 2), (0.2, 0.5))))
    a, b, s = grids
    squares = [s**2, s**2 + times * b**2, s**2 + times * b**2 + times * pupils * a**2]
    spreads = [y.var(axis=2).mean(), y.mean(axis=2).var(axis=1).mean(), y.mean(axis=(1, 2)).var()]
    dfs = [schools * pupils * (times - 1), schools * (pupils - 1), schools - 1]
    log_p = -np.log(s) - (a**2 + b**2) / 2
    for square, spread, df in zip(squares, spreads, dfs, strict=True):
        log_p -= (df * np.log(square) + y.size * spread / square) / 2
    p = np.exp(log_p - log_p.max())
    means = y[0, 0].mean(), y[0].mean(), y.mean()
    first = means[2] + (1 - s**2 / squares[1]) * (means[0] - means[1])
    first += (1 - s**2 / squares[2]) * (means[1] - means[2])
    for chain, grid in zip([*np.transpose(draws), np.array(fitted)], [*grids, first], strict=True):
        error = chain.std() * np.sqrt(8 / len(chain))
        assert chain.mean() == pytest.approx(np.sum(p * grid) / p.sum(), abs=4 * error)


def test_ordered_levels_with_no_clustering_have_the_posterior_of_their_shares():
    rng, counts = np.random.default_rng(0), np.array([30, 90, 12, 50, 18])
    y = np.repeat(np.arange(5), counts)
    data = Clustered(np.ones((200, 1)), y, np.arange(200) % 4, np.array([0]), 4)
    gibbs = OrdinalGibbs(data, PRIOR._replace(spread=1e-3), 5, 1)
    state, shares = gibbs.advance(data.start(rng), rng, 20), []
    for _ in range(1000):
        state = gibbs.advance(state, rng)
        below = expit(cutpoints(state.gaps, 1) - state.beta[0])
        shares.append(np.diff(below, prepend=0, append=1))
    # Flat cutpoints are flat shares divided by the logistic's slope at each cut.
    exact = rng.dirichlet(counts + 1, 100_000)
    below = np.cumsum(exact, axis=1)[:, :-1]
    weights = 1 / np.prod(below * (1 - below), axis=1)
    mean, sd = np.average(exact, axis=0, weights=weights), exact.std(axis=0)
    assert (abs(np.mean(shares, axis=0) - mean) < 4 * sd * np.sqrt(2 / 1000)).all()
    np.testing.assert_allclose(np.std(shares, axis=0), sd, rtol=4 / np.sqrt(1000))
