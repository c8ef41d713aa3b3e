import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from bayesimpute import BayesImputeError
from bayesimpute.weighting import classes, rake, trim


@pytest.fixture
def skewed():
    return pd.DataFrame({"w": np.append(np.random.default_rng(0).lognormal(size=200), 0)})


def test_bounds_sum_and_inner_ratios_hold(skewed):
    weights = trim(skewed, base="w", lower=0.5, upper=3).weights
    assert (weights[:-1].min(), weights.max(), weights.iloc[-1]) == (0.5, 3, 0)
    assert weights.sum() == pytest.approx(skewed.w.sum())
    factors = (weights / skewed.w)[weights.between(0.5, 3, inclusive="neither")]
    assert factors.max() == pytest.approx(factors.min())


def test_one_bound_or_no_redistribution(skewed):
    assert trim(skewed, base="w", lower=1).weights.sum() == pytest.approx(skewed.w.sum())
    assert_allclose(trim(skewed, base="w", upper=1e9).weights, skewed.w)
    assert_allclose(
        trim(skewed, base="w", upper=2, redistribute=False).weights, skewed.w.clip(0, 2)
    )


def test_relative_bounds(skewed, survey):
    weights = trim(skewed, base="w", upper=2, relative_to="mean").weights
    assert weights.max() == pytest.approx(2 * skewed.w[:-1].mean())
    adjusted = classes(survey, ["sex", "age"], responded="r", base="w")
    capped = trim(survey, base=adjusted, upper=1.6, relative_to="start").weights
    assert (capped / survey.w).max() == pytest.approx(1.6)


def test_margins_that_trimming_moved_are_reported(survey, margins):
    result = trim(survey, base=rake(survey, margins, "w"), upper=25)
    assert "margins of rake are missed" in result.notes[-1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs a bound"),
        ({"upper": 0.5}, "cannot be kept"),
        ({"upper": -1}, "positive number"),
        ({"lower": 3, "upper": 2}, "Exchange"),
        ({"upper": 2, "relative_to": "start"}, "earlier result"),
    ],
)
def test_bad_bounds(skewed, options, message):
    with pytest.raises(BayesImputeError, match=message):
        trim(skewed, base="w", **options)
