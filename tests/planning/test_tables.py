"""Ordinary tables that are hard for imputation."""

import datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import bayesimpute as bi


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    x = rng.normal(size=300)
    y = x + rng.normal(size=300)
    return pd.DataFrame({"x": x, "y": np.where(rng.random(300) < 0.2, np.nan, y)})


def impute(data, **options):
    return bi.impute(data, **{"m": 3, "seed": 1, **options})


def noted(imp, *words):
    return any(all(word in note for word in words) for note in imp.notes)


@pytest.mark.parametrize(("noise", "method"), [(0.03, "pmm"), (0, "pmm"), (0, "normal")])
def test_near_copies_with_holes_keep_their_relation(data, noise, method):
    pair = pd.DataFrame(
        {"a": data.x, "b": data.x + noise * np.random.default_rng(1).normal(size=300)}
    )
    pair.loc[:29, "a"] = pair.loc[30:59, "b"] = np.nan
    for completed in impute(pair, method=method):
        assert completed.iloc[:60].corr().loc["a", "b"] > 0.97


def test_constant_columns(data):
    data = data.assign(one=1.0, same=np.where(data.index < 9, np.nan, 7.0), word=[None, "a"] * 150)
    imp = impute(data, method={"same": "normal"})
    assert (imp[0]["same"] == 7).all()
    assert (imp[0]["word"] == "a").all()
    assert imp.plan.loc["y", "predictors"] == ("x",)
    assert noted(imp, "'one'", "constant")
    assert noted(imp, "'same'", "Every observed value")


@pytest.mark.parametrize("dtype", [float, "category", pd.CategoricalDtype([0, 1, 2], ordered=True)])
def test_no_usable_predictor(dtype):
    imp = impute(pd.DataFrame({"y": [0, 1, 2, None] * 10}).astype(dtype))
    assert imp[0].notna().all(axis=None)
    assert noted(imp, "'y'", "no predictor")


def test_an_empty_column_is_left_and_changes_nothing(data):
    with pytest.warns(bi.BayesImputeWarning, match="'void' has no observed value"):
        imp = impute(data.assign(void=np.nan))
    assert imp[0]["void"].isna().all()
    assert not imp.missing["void"].any()
    pd.testing.assert_frame_equal(imp[0][["x", "y"]], impute(data)[0])


@pytest.mark.parametrize("method", ["pmm", "normal"])
def test_more_columns_than_rows(method):
    rng = np.random.default_rng(2)
    wide = pd.DataFrame(rng.normal(size=(15, 20))).mask(rng.random((15, 20)) < 0.1)
    with pytest.warns(bi.BayesImputeWarning) as caught:
        imp = impute(wide, method=method, iterations=5)
    assert any("slopes are shrunk" in str(one.message) for one in caught)
    assert (imp[0].abs() < 10).all(axis=None)


TIMES = {
    "zoned": lambda t: t.dt.tz_localize("UTC").dt.tz_convert("Europe/Berlin"),
    "nanoseconds": lambda t: t.dt.as_unit("ns") + pd.Timedelta(1, "ns"),
    "durations": lambda t: t - t.min(),
    "dates": lambda t: t.dt.date,
    "arrow": lambda t: t.astype(pd.ArrowDtype(pa.timestamp("us", "UTC"))),
}


@pytest.mark.parametrize("method", ["pmm", "normal"])
@pytest.mark.parametrize("kind", TIMES)
def test_times_keep_their_dtype_and_follow_their_predictor(data, kind, method):
    hours = pd.to_timedelta((data.y * 2400).round(), unit="h")
    data = data.assign(y=TIMES[kind](pd.Timestamp("2020-01-01") + hours))
    data.loc[:4, "x"] = np.nan
    imp = impute(data, method=method)
    assert imp[0].y.dtype == data.y.dtype
    assert imp[0].y.notna().all()
    filled = imp[0][data.y.isna()]
    assert filled.y.rank().corr(filled.x) > 0.3
    if kind == "dates":
        assert {type(value) for value in imp[0].y} == {datetime.date}
    if method == "pmm":
        assert imp[0].y.isin(data.y).all()
        imp.plot()


def test_a_large_offset_is_harmless(data):
    np.testing.assert_allclose(impute(data + 1e9)[0] - 1e9, impute(data)[0], atol=1e-5)


def test_identifiers_and_free_text_pass_through(data):
    text = [None, *(f"remark {i}" for i in range(299))]
    extra = {
        "id": np.random.default_rng(0).permutation(300) + 5000,
        "code": data.index.map("P{}".format),
    }
    imp = impute(data.assign(**extra, remark=text))
    assert imp.plan.loc["y", "predictors"] == ("x",)
    assert noted(imp, "'id'", "identifier")
    assert noted(imp, "'remark'", "1 missing value left empty")


def test_a_running_number_that_predicts_is_kept(data):
    trend = data.assign(year=data.index + 1700, y=data.y + data.index / 50)
    imp = impute(trend)
    assert "year" in imp.plan.loc["y", "predictors"]
    assert noted(imp, "'year'", "related to 'y'")


def test_a_code_of_500_levels_is_matched_and_makes_no_giant_matrix():
    rng = np.random.default_rng(3)
    codes = rng.integers(500, size=4000)
    data = pd.DataFrame(
        {"job": [f"j{c}" for c in codes], "pay": codes + 40 * rng.normal(size=4000)}
    )
    data.loc[:399, "job"] = data.loc[400:449, "pay"] = None
    imp = impute(data, iterations=5)
    assert imp.plan.loc["job", "method"] == "Tree()"
    assert np.corrcoef(imp[0].job[:400].str[1:].astype(int), codes[:400])[0, 1] > 0.85
    assert len(imp.posterior("pay", draws=4).posterior["term"]) == 31
    assert noted(imp, "'job'", "too many")


def test_levels_seen_once_or_never(data):
    values = ["a", "b"] * 130 + ["once"] + [None] * 39
    imp = impute(data.assign(g=pd.Categorical(values, ["never", "b", "once", "a"])), m=10)
    imputed = pd.concat([completed.g[261:] for completed in imp])
    assert list(imputed.cat.categories) == ["never", "b", "once", "a"]
    assert (imputed == "never").sum() == 0
    assert (imputed == "once").mean() < 0.05
    assert noted(imp, "'never'")


def test_every_dtype_survives(data):
    def holed(values, dtype):
        return pd.Series(values, dtype=dtype).mask(data.index % 11 == len(str(dtype)) % 11)

    whole, flag = (data.x * 3).round().astype(int), data.x + np.sin(data.index) > 0
    words = np.where(flag, "yes", "no")[::-1]
    frame = pd.DataFrame(
        {
            "Int64": holed(whole + 2**60, "Int64"),
            "UInt8": holed(whole.abs().to_numpy()[::-1], "UInt8"),
            "float32": data.y.astype("float32"),
            "boolean": holed(flag, "boolean"),
            "string": holed(words, "string"),
            "arrow int": holed(np.roll(whole, 1), "int32[pyarrow]"),
            "arrow float": holed(np.roll(data.x, 2), "double[pyarrow]"),
            "arrow bool": holed(np.roll(flag, 3), "bool[pyarrow]"),
            "arrow text": holed(np.roll(words, 4), pd.ArrowDtype(pa.string())),
            "objects": pd.Series([None, np.nan, pd.NA, *np.roll(words, 5)[3:]], dtype=object),
            "object numbers": pd.Series(
                [None, np.nan, pd.NA, *np.roll(data.x, 6)[3:]], dtype=object
            ),
        }
    )
    completed = impute(frame, iterations=2)[0]
    pd.testing.assert_series_equal(completed.dtypes, frame.dtypes)
    for name in frame:
        assert set(completed[name]) == set(frame[name].dropna())


def test_normal_on_an_integer_dtype_is_rounded_and_says_so(data):
    data = data.assign(y=(data.y * 10).round().astype("Int64"))
    imp = impute(data, method=bi.Normal(draws=50))
    assert imp[0].y.dtype == "Int64"
    assert noted(imp, "'y'", "rounded")
    with pytest.raises(bi.BayesImputeError, match="UInt8 cannot hold"):
        impute(data.assign(y=data.y.abs().astype("UInt8")), method=bi.Normal(draws=50))


def test_duplicate_names(data):
    with pytest.raises(bi.BayesImputeError, match="More than one column is called 'x'"):
        impute(data.set_axis(["x", "x"], axis=1))


@pytest.mark.parametrize("value", [np.inf, "refused"])
def test_infinity_or_a_stray_word_is_named(data, value):
    data = data.astype({"x": object}).set_axis(data.index + 1000)
    data.loc[1017, "x"] = value
    with pytest.raises(bi.BayesImputeError, match="'x'") as error:
        impute(data)
    assert "1017" in str(error.value)
    assert str(value) in str(error.value)
    assert impute(data, missing_codes=[value]).missing.loc[1017, "x"]


@pytest.mark.parametrize("code", [-9, 99, -999])
def test_a_code_for_no_answer_is_noticed(data, code):
    data.loc[:4, "x"] = code
    with pytest.warns(bi.BayesImputeWarning, match=rf"missing_codes=\{{'x': \[{code}\]"):
        impute(data)
    assert impute(data, missing_codes={"x": [code]})[0].x.abs().max() < 5


def test_a_predictor_with_holes_is_imputed_internally(data):
    data.loc[:49, "x"] = np.nan
    imp = impute(data, columns=["y"])
    assert imp[0].y.notna().all()
    assert imp[0].x.isna().sum() == 50
    assert not imp.missing.x.any()
    pd.testing.assert_series_equal(imp[0].y, impute(data)[0].y)


def test_fewer_donors_than_k():
    with pytest.warns(bi.BayesImputeWarning, match="each pool has 3 donors instead of 5"):
        imp = impute(pd.DataFrame({"y": [1.5, 2, 4, None]}))
    assert "3 nearest" in imp.plan.loc["y", "model"]


@pytest.mark.parametrize("method", ["logistic", "pmm", bi.DataAugmentation(draws=100)], ids=str)
def test_a_cell_with_no_ones_gets_almost_none(method):
    y = np.repeat([0, np.nan, 0, 1, np.nan], 100)
    data = pd.DataFrame({"x": np.repeat([0, 1], [200, 300]), "y": y})
    for completed in impute(data, method=method, m=20):
        assert completed.y[100:200].sum() <= 8
        assert 28 <= completed.y[400:].sum() <= 72


def test_ordered_levels_keep_their_declared_order(data):
    levels = ["low", "medium", "high"]
    imp = impute(data.assign(y=pd.cut(data.y, [-9, -0.7, 0.7, 9], labels=levels)))
    assert imp.posterior("y", draws=4).posterior["cut"].values.tolist() == [
        "low|medium",
        "medium|high",
    ]
    means = imp[0][imp.missing.y].groupby("y", observed=True).x.mean()
    assert means["low"] < means["medium"] < means["high"]


def test_a_wide_table_is_screened_but_keeps_the_analysis_columns():
    rng = np.random.default_rng(4)
    wide = pd.DataFrame(rng.normal(size=(400, 130))).add_prefix("c")
    wide["y"] = (wide.c77 + rng.normal(size=400)).mask(wide.c5 + rng.normal(size=400) > 1)
    plain, told = (impute(wide, analysis=formula) for formula in (None, "y ~ c1 + c2 + c3 + c4"))
    assert {"c77", "c5"} <= set(plain.plan.loc["y", "predictors"])
    assert len(plain.plan.loc["y", "predictors"]) <= 40
    assert {"c1", "c2", "c3", "c4", "c77"} <= set(told.plan.loc["y", "predictors"])
    assert noted(plain, "wide")
