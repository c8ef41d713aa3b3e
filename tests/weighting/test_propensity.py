import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from bayesimpute import BayesImputeError, BayesImputeWarning
from bayesimpute.weighting import attrition, classes, propensity


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        # The positive values of (d$w*d$r/f(link, d$w))[1:8], and of the same with f(link, 1)
        ({}, [21.301430948, 18.497954476, 14.012537068, 13.989335778, 24.529325743]),
        (
            {"link": "probit"},
            [21.927815476, 18.395217311, 14.281868784, 14.048618901, 25.156711548],
        ),
        (
            {"weighted": False},
            [21.075347871, 18.794307656, 14.688160879, 14.055084571, 25.873499922],
        ),
    ],
)
@pytest.mark.parametrize("predictors", [["x", "sex"], "x + sex"])
def test_weights_equal_r(survey, predictors, options, expected):
    weights = propensity(survey, predictors, responded="r", base="w", **options).weights
    assert_allclose(weights[survey.r][:5], expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_saturated_model_is_class_weighting_even_with_full_response_in_a_class(survey, link):
    data = survey.assign(r=survey.r | (survey.age == "old"))
    fitted = propensity(data, "age * sex", responded="r", base="w", link=link)
    assert_allclose(fitted.weights, classes(data, ["age", "sex"], responded="r", base="w").weights)


def test_units_names_and_redundant_predictors_change_nothing(survey):
    data = survey.assign(**{"net income": survey.x * 1e9 + 1e12, "twice": 2 * survey.x, "one": 1})
    weights = propensity(data, ["net income", "twice", "one"], responded="r").weights
    assert_allclose(weights, propensity(survey, "x", responded="r").weights)


def test_classes_are_quantiles_of_the_propensity():
    x = np.arange(100)
    data = pd.DataFrame({"x": x, "r": x % 5 <= x // 25, "quarter": x // 25})
    weights = propensity(data, "x", responded="r", classes=4).weights
    assert_allclose(weights, classes(data, "quarter", responded="r").weights)


def test_a_group_with_no_chance_of_responding_raises(survey):
    for responded in (survey.r & (survey.age != "old"), survey.x > 5):
        with pytest.raises(BayesImputeError, match="no chance of responding"):
            propensity(survey, ["x", "age"], responded=responded)


def test_a_very_low_propensity_warns():
    data = pd.DataFrame({"g": np.repeat([0, 1], 100), "r": np.arange(200) > 98})
    with pytest.warns(BayesImputeWarning, match="below 2% in 100 rows"):
        propensity(data, "g", responded="r")


def test_bad_predictors_are_named(survey):
    with pytest.raises(BayesImputeError, match="'x' is missing"):
        propensity(survey.assign(x=survey.x.where(survey.r)), ["x"], responded="r")
    with pytest.raises(BayesImputeError, match="Did you mean 'age'"):
        propensity(survey, ["agee"], responded="r")
    with pytest.raises(BayesImputeError, match="Did you mean 'logit'"):
        propensity(survey, ["x"], responded="r", link="logitt")


@pytest.fixture
def panel(survey):
    stays = survey.r & (survey.index % 4 > 0)
    return survey.assign(y1=survey.y.where(survey.r), y2=survey.x.where(stays))


def test_attrition_is_the_product_of_each_waves_weights(panel):
    chained = attrition(panel, ["y1", ["y2"]], ["sex"], base="w")
    first = propensity(panel, ["sex"], responded=["y1"], base="w")
    rest = panel.assign(w=first.weights)[panel.r]
    second = propensity(rest, ["sex", "y1"], responded=["y2"], base="w")
    assert_allclose(chained.history["wave 1"], first.weights)
    assert_allclose(chained.weights, second.weights.reindex(panel.index, fill_value=0))


def test_attrition_refuses_other_patterns(panel):
    with pytest.raises(BayesImputeError, match="not monotone"):
        attrition(panel, ["y2", "y1"], ["sex"])
    with pytest.raises(BayesImputeError, match="Only some of 'y1' and 'y2'"):
        attrition(panel, [["y1", "y2"]], ["sex"])
