import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from bayesimpute import BayesImputeError, BayesImputeWarning
from bayesimpute.weighting import bartholomew, drew_fuller, politz_simmons


def returns(by_class, unreached):
    """One weighted row for each class and call."""
    rows = [(c, call, n) for c, counts in by_class.items() for call, n in enumerate(counts, 1)]
    return pd.DataFrame([*rows, (None, None, unreached)], columns=["class", "call", "n"])


def test_politz_simmons_restores_those_who_were_out():
    # Of 60 people at home on k + 1 of the 6 evenings, 10 (k + 1) are found.
    data = pd.DataFrame({"home": np.repeat(np.arange(6), 10 * np.arange(1, 7))})
    assert_allclose(politz_simmons(data, "home").weights.groupby(data.home).sum(), 60)
    with pytest.raises(BayesImputeError, match="whole numbers from 0 to 3"):
        politz_simmons(data, "home", evenings=3)


def test_bartholomew_weights_up_late_respondents_only():
    data = pd.DataFrame({"call": [1, 2, 3, None, 1, 3, None], "g": list("aaaabbb"), "w": 2})
    assert bartholomew(data, "call", by="g", base="w").weights.tolist() == [2, 3, 3, 0, 2, 4, 0]
    assert bartholomew(data, "call", late=3).weights.tolist() == [1, 1, 2, 0, 1, 2, 0]
    with pytest.raises(BayesImputeError, match="Only late respondents"):
        bartholomew(data, "call", late=4)


def test_drew_fuller_recovers_the_model_from_its_expected_counts():
    sizes, chances = {"a": 600, "b": 400}, {"a": 0.5, "b": 0.2}
    counts = {c: 0.9 * sizes[c] * q * (1 - q) ** np.arange(3) for c, q in chances.items()}
    data = returns(counts, 1000 - np.sum(list(counts.values())))
    result = drew_fuller(data, "call", "class", base="n")
    assert result.weights.groupby(data["class"]).sum().to_dict() == pytest.approx(sizes)
    assert "0.500 for a, 0.200 for b" in result.notes[0]
    assert "10.0%" in result.notes[1]


def test_drew_fuller_maximises_the_likelihood_when_there_is_no_hard_core():
    counts = np.array([[50, 30, 10], [20, 18, 17]])

    def deviance(theta):
        share, *chance, willing = theta
        q = np.array(chance)[:, None]
        p = willing * np.array([[share], [1 - share]]) * q * (1 - q) ** np.arange(3)
        return -(counts * np.log(p)).sum() - 40 * np.log(1 - p.sum())

    bounds = [(0.01, 0.99)] * 3 + [(0.1, 1)]
    best = minimize(deviance, [0.5, 0.4, 0.4, 0.9], bounds=bounds, tol=1e-14).x
    data = returns(dict(zip("ab", counts, strict=True)), 40)
    weights = drew_fuller(data, "call", "class", base="n").weights
    assert best[3] == 1
    assert weights[:3].sum() / weights.sum() == pytest.approx(best[0], abs=1e-5)


def test_drew_fuller_doubts_and_errors():
    with pytest.warns(BayesImputeWarning, match="In 'b' of 'class'"):
        drew_fuller(returns({"a": [50, 20], "b": [10, 15]}, 30), "call", "class", base="n")
    with pytest.raises(BayesImputeError, match="one call only"):
        drew_fuller(returns({"a": [50]}, 30), "call", "class")
