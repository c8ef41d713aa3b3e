import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from bayesimpute import BayesImputeError
from bayesimpute.weighting import classes, population

AGES = ["young", "mid", "old"]


def table(cells, columns=("age",)):
    """From {cell: (respondents, sampled)}."""
    rows = [(*np.atleast_1d(c), unit < m) for c, (m, n) in cells.items() for unit in range(n)]
    data = pd.DataFrame(rows, columns=[*columns, "r"])
    return data.astype({"age": pd.CategoricalDtype(AGES)})


def test_factor_is_the_inverse_weighted_response_rate(survey):
    keys = [survey.sex, survey.age]
    rate = (survey.w * survey.r).groupby(keys).transform("sum") / survey.w.groupby(keys).transform(
        "sum"
    )
    weights = classes(survey, ["sex", "age"], responded="r", base="w").weights
    assert_allclose(weights, survey.w * survey.r / rate)


@pytest.mark.parametrize("by", ["class", ["class", "sex"]])
def test_weighting_keeps_the_gap_that_imputing_by_class_halves(kalton, by):
    weights = classes(kalton, by, responded=["has"]).weights
    shares = (weights * kalton.has).groupby(kalton.sex).sum() / weights.groupby(kalton.sex).sum()
    assert shares.to_dict() == pytest.approx({"M": 0.7, "F": 0.3})


def test_population_weights_equal_r(survey, margins):
    # weights(postStratify(des, ~age, m[[2]]))[1:6]
    expected = [8.426966292, 17.346938776, 14.102564103, 23.076923077, 10.112359551, 16.011235955]
    weights = population(survey, "age", margins["age"], base="w").weights
    assert_allclose(weights[:6], expected, rtol=0, atol=1e-6)


def test_totals_as_series_tuples_or_nested_dicts(survey):
    totals = survey.groupby(["sex", "age"]).w.sum()
    nested = {sex: totals[sex].to_dict() for sex in "fm"}
    for form in (totals, totals.to_dict(), nested):
        weights = population(survey, ["sex", "age"], form, responded="r").weights
        assert_allclose(weights.groupby([survey.sex, survey.age]).sum(), totals)


def test_an_empty_class_is_named_or_merged_in_the_order_of_the_levels():
    data = table({"young": (0, 2), "mid": (4, 6), "old": (5, 5)})
    with pytest.raises(
        BayesImputeError, match=r"no respondent in 'young' of 'age'.*min_respondents"
    ):
        classes(data, "age", responded="r")
    result = classes(data, "age", responded="r", min_respondents=1)
    assert result.weights[data.r].tolist() == [2] * 4 + [1] * 5
    assert "young + mid" in result.notes[0]


def test_population_merges_a_class_with_no_row():
    data = table({"mid": (2, 2), "old": (2, 2)})
    totals = {"old": 10, "young": 4, "mid": 6}
    assert population(data, "age", totals, min_respondents=1).weights.tolist() == [5] * 4


def test_merging_stays_within_the_leading_column():
    cells = {("f", "mid"): (9, 9), ("f", "old"): (1, 3), ("m", "young"): (4, 12)}
    data = table(cells, ["sex", "age"])
    weights = classes(data, ["sex", "age"], responded="r", min_respondents=3).weights
    assert_allclose(weights[data.r], [1.2] * 10 + [3] * 4)


def test_max_factor_merges_with_the_more_alike_neighbour():
    data = table({"young": (10, 10), "mid": (2, 6), "old": (6, 10)})
    assert classes(data, "age", responded="r", max_factor=2).weights.max() == 2
    with pytest.raises(BayesImputeError, match="Even a single class"):
        classes(data, "age", responded="r", max_factor=1.1)


def test_population_max_factor_is_relative_to_the_overall_factor():
    data = table({"young": (1, 1), "mid": (4, 4), "old": (5, 5)})
    totals = {"young": 300, "mid": 200, "old": 500}
    assert_allclose(population(data, "age", totals, max_factor=2).weights, 100)


def test_smoothing_brings_factors_nearer_the_truth():
    rng = np.random.default_rng(0)
    rates, area = rng.beta(12, 8, 400), np.repeat(np.arange(400), 20)
    data = pd.DataFrame({"area": area, "r": rng.random(8000) < rates[area]})
    raw, smooth = (classes(data, "area", responded="r", smooth=s) for s in (False, True))
    assert smooth.weights.sum() == pytest.approx(8000)
    assert smooth.kish < raw.kish
    # Beta(12, 8) and 20 units keep half of a class's departure; moments err by about 0.04.
    kept = np.polyfit(1 / raw.weights[data.r], 1 / smooth.weights[data.r], 1)[0]
    assert kept == pytest.approx(0.5, abs=0.12)


def test_smoothing_equal_rates_and_full_response():
    data = table({"young": (2, 4), "mid": (3, 6)})
    assert_allclose(classes(data, "age", responded="r", smooth=True).weights[data.r], 2)
    assert_allclose(classes(data[data.r], "age", responded="r", smooth=True).weights, 1)
