import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from bayesimpute import BayesImputeError
from bayesimpute.weighting import rake, regression


def test_raked_weights_equal_r(survey, margins):
    # weights(rake(des, list(~sex,~age), m, control=ctl))[1:12]
    expected = [
        *[6.122265056, 27.814301631, 10.525798705, 17.224034245, 7.346718067, 11.632303606],
        *[21.269760071, 13.983183508, 31.349714351, 20.094706619, 9.183397583, 13.468983122],
    ]
    assert_allclose(rake(survey, margins, "w").weights[:12], expected, rtol=0, atol=1e-6)


def test_ratios_within_cells_survive_and_margins_are_reached(survey, margins):
    result = rake(survey, margins, "w", responded="r")
    factors = (result.weights / survey.w)[survey.r].groupby([survey.sex, survey.age])
    assert_allclose(factors.max(), factors.min())
    assert (result.weights[~survey.r] == 0).all()
    for column, totals in margins.items():
        assert result.weights.groupby(survey[column]).sum().to_dict() == pytest.approx(totals)
    assert_allclose(result.margins.reached, result.margins.target)


def test_a_list_of_columns_rakes_to_the_whole_sample(survey):
    weights = rake(survey, ["sex", "age"], "w", responded="r").weights
    for column in ["sex", "age"]:
        assert_allclose(weights.groupby(survey[column]).sum(), survey.groupby(column).w.sum())


def test_joint_margin(survey, margins):
    joint = {"f": {0: 100, 1: 200, 2: 220}, "m": {0: 180, 1: 150, 2: 150}}
    weights = rake(survey, {("sex", "stratum"): joint, "age": margins["age"]}).weights
    assert weights[(survey.sex == "m") & (survey.stratum == 0)].sum() == pytest.approx(180)


def test_levels_may_be_text_as_toml_keys_are(survey):
    typed = {"stratum": {0: 1, 1: 2, 2: 3}, "r": {True: 4, False: 2}}
    text = {"stratum": {"0": 1, "1": 2, "2": 3}, "r": {"true": 4, "false": 2}}
    assert_allclose(
        rake(survey.astype({"stratum": float}), text).weights, rake(survey, typed).weights
    )


def test_a_total_of_zero_is_reached(survey):
    weights = rake(survey, {"sex": {"f": 5, "m": 0, "x": 0}}).weights
    assert weights.groupby(survey.sex).sum().tolist() == pytest.approx([5, 0])


@pytest.mark.parametrize(
    ("sex", "message"),
    [
        ({"f": 500, "m": 480, "other": 20}, "no respondent in 'other' of 'sex'"),
        ({"f": 520, "m": 481}, "different totals: 'sex' to 1,001, 'age' to 1,000"),
        ({"f": 1000}, "No total is given for 'm' of 'sex'"),
        ({"f": 1001, "m": -1}, "not negative"),
        ({"f": 1000, "m": np.nan}, "not negative"),
        ([520, 480], "must be {level: total}"),
    ],
)
def test_bad_margins_are_named(survey, margins, sex, message):
    with pytest.raises(BayesImputeError, match=message):
        rake(survey, margins | {"sex": sex})


def test_contradictory_margins_raise():
    data = pd.DataFrame({"a": list("xxyy"), "b": list("ppqq")})
    with pytest.raises(BayesImputeError, match="cannot reach the margins"):
        rake(data, {"a": {"x": 6, "y": 4}, "b": {"p": 5, "q": 5}})


def test_only_respondents_need_the_margin_columns(survey, margins):
    blanked = survey.assign(age=survey.age.where(survey.r))
    assert rake(blanked, margins, responded="r").weights.sum() == pytest.approx(1000)
    with pytest.raises(BayesImputeError, match="'age' is missing in 21 rows"):
        rake(blanked, margins)


def test_regression_weights_give_littles_estimator(survey):
    seen = survey[survey.r]
    slope = np.polyfit(seen.x, seen.y, 1)[0]
    weights = regression(survey, "x", responded="r").weights
    expected = seen.y.mean() + slope * (survey.x.mean() - seen.x.mean())
    assert np.average(survey.y, weights=weights) == pytest.approx(expected)


def test_regression_weights_equal_r(survey):
    # weights(calibrate(svydesign(~1, weights=~w, data=d[d$r==1,]), ~x+sex,
    #                   colSums(model.matrix(~x+sex, d)*d$w)))[1:5]
    expected = [27.119172194, 6.441373527, 16.788170900, 11.714802475, 31.450818690]
    weights = regression(survey, ["x", "sex"], responded="r", base="w").weights
    assert_allclose(weights[survey.r][:5], expected, rtol=0, atol=1e-6)


def test_regression_refuses_what_it_cannot_reach(survey):
    with pytest.raises(BayesImputeError, match="negative weight"):
        regression(survey, "x", responded=survey.x > 10)
    with pytest.raises(BayesImputeError, match="nonrespondents alone"):
        regression(survey, "age", responded=survey.age != "old")
