import pickle
import tomllib

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from bayesimpute import BayesImputeError, BayesImputeWarning, weighting
from bayesimpute.weighting import classes, propensity, rake, trim


def chain(data, margins):
    adjusted = propensity(data, ["x"], responded="r", base="w")
    return rake(data, margins, trim(data, base=adjusted, upper=40))


@pytest.mark.parametrize(
    "index",
    [
        [f"id{60 - i}" for i in range(60)],
        [7] * 60,
        pd.MultiIndex.from_product([range(6), list("abcdefghij")]),
    ],
)
def test_any_index_comes_back_and_the_input_is_untouched(survey, margins, index):
    data = survey.convert_dtypes().astype({"age": "category"}).set_axis(index)
    before = data.copy()
    weights = chain(data, margins).weights
    pd.testing.assert_frame_equal(data, before)
    assert weights.index.equals(data.index)
    assert_allclose(weights, chain(survey, margins).weights)


def test_kish_and_effective_size(survey):
    result = classes(survey, "age", responded="r")
    sizes, factors = survey.groupby("age").r.sum(), 1 / survey.groupby("age").r.mean()
    shares = survey.groupby("age").size() / 60
    assert result.kish == pytest.approx((shares * factors).sum() * (shares / factors).sum())
    assert result.effective_size == pytest.approx(sizes.sum() / result.kish)


def test_a_series_base_is_aligned_by_label(survey, margins):
    assert_allclose(
        rake(survey, margins, survey.w[::-1]).weights, rake(survey, margins, "w").weights
    )
    with pytest.raises(BayesImputeError, match="not on the data's index"):
        rake(survey, margins, survey.w[1:])
    with pytest.raises(BayesImputeError, match="other rows"):
        rake(survey[::-1], margins, rake(survey, margins))


@pytest.mark.parametrize("value", [np.nan, -1, np.inf, "heavy"])
def test_a_bad_base_weight_names_its_row(survey, margins, value):
    with pytest.raises(BayesImputeError, match=r"1 row \(first: 4\)"):
        rake(survey, margins, survey.w.astype(object).mask(survey.index == 4, value))


def test_every_way_to_say_who_responded(survey):
    data = survey.assign(y=survey.y.where(survey.r), status=np.where(survey.r, "done", "refused"))
    expected = classes(data, "age", responded="r").weights
    for responded in (["y"], {"status": "done"}, {"status": ["done"]}, data.r.astype(int)):
        assert_allclose(classes(data, "age", responded=responded).weights, expected)
    with pytest.raises(BayesImputeError, match=r"Write responded=\['y'\]"):
        classes(data, "age", responded="y")
    with pytest.raises(BayesImputeError, match="Did you mean 'done'"):
        classes(data, "age", responded={"status": "dome"})


def test_adjusting_twice_for_the_same_nonresponse_warns(survey):
    with pytest.warns(BayesImputeWarning, match="changes nothing"):
        classes(survey, "age", responded="r", base=classes(survey, "sex", responded="r"))


def test_steps_can_be_stated_in_toml(survey, margins):
    steps = """
        [[step]]
        method = "propensity"
        predictors = ["x"]
        responded = "r"
        [[step]]
        method = "trim"
        upper = 40
        [[step]]
        method = "rake"
        margins = {sex = {f = 520, m = 480}, age = {young = 300, mid = 450, old = 250}}
    """
    result = "w"
    for step in tomllib.loads(steps)["step"]:
        result = getattr(weighting, step.pop("method"))(survey, base=result, **step)
    assert_allclose(result.weights, chain(survey, margins).weights)


def test_display_and_pickling(survey, margins):
    result = pickle.loads(pickle.dumps(chain(survey, margins)))
    assert list(result.table.index) == ["start", "propensity", "trim", "rake"]
    assert "effective_size" in repr(result)
    assert "margins of rake are reached" in repr(result)
    marked = classes(
        survey.assign(age="<b>" + survey.age), "age", responded="r", min_respondents=12
    )
    assert "&lt;b&gt;" in marked._repr_html_()
    assert "<b>" not in marked._repr_html_()
