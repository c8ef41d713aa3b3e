import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ks_2samp

import bayesimpute as bi
from bayesimpute.studies.comparison_measures import Truth, distance
from bayesimpute.tables.columns import Column


@pytest.fixture(scope="module")
def data():
    x, noise = np.random.default_rng(0).normal(size=(2, 400))
    return pd.DataFrame({"x": x, "y": x + noise, "u": np.where(x + noise > 1, "<b>", "low")})


def by_method(result, target, measure):
    table = result.table.set_index(["target", "measure", "method"]).sort_index()
    return table.loc[target, measure]


def test_complete_cases_have_their_known_variance_and_coverage(data):
    result = bi.compare(data, "complete_cases", columns="y", share=0.5, repetitions=200, seed=1)
    variance = data["y"].var() / 400
    expected = {"bias": 0, "variance": variance, "rmse": variance**0.5, "coverage": 0.95}
    for measure, value in expected.items():
        found = by_method(result, "mean of y", measure).iloc[0]
        assert abs(found["value"] - value) < 4 * found["mc_error"]


def test_it_tells_good_methods_from_bad(data):
    methods = {"<mean>": "mean", "pmm": "default"}
    options = {"columns": "y", "ignore": "u", "mechanism": "mar", "replicates": 8, "m": 5}
    result = bi.compare(data, methods, repetitions=6, seed=1, **options)
    coverage = by_method(result, "mean of y", "coverage")["value"]
    assert coverage["<mean>"] < 0.5 < 0.8 < coverage["pmm"]
    assert by_method(result, "y", "distance")["value"].idxmin() == "pmm"
    assert "coverage" in repr(result)
    assert "<mean>" not in result._repr_html_()
    assert len(result.plot().axes) == 4
    with pytest.raises(bi.BayesImputeError, match="Did you mean 'bias'"):
        result.plot("bais")


def test_every_form_of_estimand_whatever_the_workers(data):
    holed = bi.ampute(data, ["y", "u"], share=0.05, seed=1)
    estimands = ["u", "y ~ x", {"quantile": "y", "q": 0.9}, lambda a: a.cdf("y", 0)]
    one, two = (
        bi.compare(holed, ["hot_deck"], estimands=estimands, repetitions=2, m=2, seed=1, workers=k)
        for k in (1, 2)
    )
    pd.testing.assert_frame_equal(one.table, pickle.loads(pickle.dumps(two)).table)
    assert {"u[low]", "y ~ x: x", "y[q=0.9]", "y[<=0]", "u", "y"} <= set(one.table["target"])
    assert f"leaves out {holed.isna().any(axis=1).sum()} rows with real missing" in one.notes[0]


def test_a_method_that_fails_is_reported(data):
    methods = ["mean", bi.HotDeck(classes="x")]
    with pytest.warns(bi.BayesImputeWarning, match="failed in 2 of 2.*no respondent"):
        result = bi.compare(data, methods, columns="y", repetitions=2, replicates=0, seed=1)
    assert set(result.table["method"]) == {"mean"}
    assert "coverage" not in set(result.table["measure"])


@pytest.mark.parametrize("long", [False, True])
def test_huggins_measures_by_hand(long):
    true, filled = np.array([[10.0, 20, 40], [5, 5, 5]]), np.array([[10.0, 25, 40], [5, 5, 4]])
    if long:
        keys, panel = {"i": [0, 0, 0, 1, 1, 1], "t": [1, 2, 3] * 2}, {"id": "i", "time": "t"}
        frames, names = [pd.DataFrame({"y": v.ravel(), **keys}) for v in (true, filled)], ["y"]
    else:
        names = panel = list("abc")
        frames = [pd.DataFrame(v, columns=names) for v in (true, filled)]
    cells = Truth(frames[0], [Column.of(n, frames[0][n], "numeric") for n in names], panel)
    hidden = (true != filled).reshape(-1, len(names))
    found = {measure: value for _, measure, value in cells.measure(frames[1], hidden)}
    for name, errors in {
        "error": [-5, 1],
        "relative_error": [-0.25, 0.2],
        "ratio_error": [0.1, -0.125, -0.25],
        "relative_ratio_error": [0.2, -0.25, -0.25],
    }.items():
        expected = [sum(errors), np.dot(errors, errors), np.mean(errors), np.var(errors)]
        statistics = ("sum", "sum_of_squares", "mean", "variance")
        assert [found[f"{name}_{one}"] for one in statistics] == pytest.approx(expected)


def test_distances(data):
    numbers, levels = Column.of("y", data["y"], "numeric"), Column.of("u", data["u"], "unordered")
    first, second = data["x"].round(1).to_numpy(), data["y"].round(1).to_numpy()
    assert distance(numbers, first, second) == pytest.approx(ks_2samp(first, second).statistic)
    assert distance(levels, np.array([0, 2, 0, 2]), np.array([1, 3, 0, 2])) == 0.5


@pytest.mark.parametrize(
    ("methods", "options", "message"),
    [
        ([], {}, "empty"),
        (["pmm", "pmm"], {}, "twice"),
        (["pnm"], {}, "Did you mean 'pmm'"),
        ([bi.HotDeck(classes="sex")], {}, "Method .*not a column"),
        (["pmm"], {"m": {"mean": 1}}, "m names 'mean'"),
        (["pmm"], {"estimands": {"median": "y"}}, "one of the keys"),
        (["pmm"], {"estimands": {"cdf": "y"}}, "'at'"),
        (["pmm"], {"panel": ["y"]}, "two or more"),
    ],
)
def test_bad_requests(data, methods, options, message):
    with pytest.raises(bi.BayesImputeError, match=message):
        bi.compare(data, methods, columns="y", **options)
