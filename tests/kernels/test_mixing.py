import numpy as np

from bayesimpute import _compat
from bayesimpute.kernels import mixing


def autoregression(rng, rho, chains=20, sweeps=10, statistics=20):
    traces = rng.normal(size=(chains, sweeps, statistics))
    for sweep in range(1, sweeps):
        traces[:, sweep] = rho * traces[:, sweep - 1] + np.sqrt(1 - rho**2) * traces[:, sweep]
    return traces


def fires(traces):
    leverage = np.ones(traces.shape[2])
    return (mixing.disagree(traces, leverage) | mixing.is_drifting(traces, leverage)).any()


def test_split_r_hat_is_arvizs():
    traces = autoregression(np.random.default_rng(0), 0.6, sweeps=9, statistics=1)
    expected = _compat.arviz().rhat(traces[..., 0], method="split")
    np.testing.assert_allclose(mixing.split_r_hat(traces), expected)


def test_rarely_fires_on_quick_chains_however_few():
    rng = np.random.default_rng(1)
    for chains in (2, 5, 20, 100):
        assert np.mean([fires(autoregression(rng, 0.2, chains)) for _ in range(200)]) <= 0.04


def test_fires_on_slow_chains_and_on_a_common_drift():
    rng = np.random.default_rng(2)
    assert all(fires(autoregression(rng, 0.9, statistics=1)) for _ in range(50))
    assert fires(autoregression(rng, 0.0) + 300 * 0.55 ** np.arange(10)[:, None])
