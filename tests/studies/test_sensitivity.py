import pickle

import numpy as np
import pandas as pd
import pytest

import bayesimpute as bi
from benchmarks.scenarios.nonignorable import selected, selected_binary

DATA = selected(np.random.default_rng(0), 300)
SHARE = DATA["y"].isna().mean()
MROZ = bi.datasets.mroz()


def vary(data=DATA, column="y", **options):
    return bi.sensitivity(data, column, **{"m": 5, "seed": 1, **options})


@pytest.fixture(scope="module")
def shifted():
    return vary(delta=np.arange(-1, 0.6, 0.1))


@pytest.mark.filterwarnings("ignore:.*negative")
@pytest.mark.parametrize("grid", [{"delta": [-1, 0, 2]}, {"scale": [0.5, 2]}])
def test_the_short_cut_for_a_mean_is_exact(grid):
    long_way = vary(**grid, estimand=lambda imp: imp.mean("y", ci_prob=0.9), workers=2)
    short_cut = vary(**grid, ci_prob=0.9)
    pd.testing.assert_frame_equal(short_cut.table, long_way.table)
    pd.testing.assert_frame_equal(short_cut.shifts, long_way.shifts)


@pytest.mark.parametrize(
    ("grid", "method"),
    [
        ({"delta": [0, 0.5]}, bi.Tree(delta=0.5)),
        ({"tilt": [0.3], "method": bi.PMM(donors=40)}, bi.PMM(tilt=0.3, donors=40)),
        (
            {"rho": [0.5], "method": bi.Selection(draws=50)},
            bi.Selection(rho=0.5, sampler="hmc", draws=50),
        ),
    ],
)
def test_a_point_is_what_impute_gives(grid, method):
    table = vary(**grid, formula="y ~ x").table.tail(2).set_index("term")
    expected = bi.impute(DATA, method=method, m=5, seed=1).fit("y ~ x").table
    pd.testing.assert_frame_equal(table[expected.columns], expected)


def test_zero_is_missing_at_random(shifted):
    expected = bi.impute(DATA, m=5, seed=1).mean("y").table
    assert list(shifted.table.columns) == ["delta", "term", *expected.columns]
    pd.testing.assert_frame_equal(shifted.at_random, expected)
    np.testing.assert_allclose(shifted.table.query("delta == 0")[expected.columns], expected)


def test_a_rho_curve_falls_smoothly():
    method = bi.Selection(predictors=["x"], response=["x", "z"], draws=50)
    result = vary(rho=np.linspace(-0.4, 0.4, 9), method=method)
    rho, estimates = result.table["rho"], result.table["estimate"]
    assert estimates.is_monotonic_decreasing
    wiggles = estimates - np.polynomial.Polynomial.fit(rho, estimates, 3)(rho)
    assert wiggles.std() < 0.1 * result.table["mc_error"].mean()
    assert "less than similar respondents" in result.shifts["meaning"].iloc[-1]


def test_a_copy_of_the_column_is_no_predictor():
    result = vary(MROZ, "lwage", delta=[-0.5, 0])
    assert "'wage'" in result.notes[0]
    assert list(result._start.plan.index) == ["lwage"]
    assert "wage" not in result._start.plan.loc["lwage", "predictors"]


def test_tipping_points(shifted):
    middle = shifted.at_random["estimate"].item()
    found = shifted.tipping_point(middle - 0.25 * SHARE, on="estimate")
    assert found.at == pytest.approx(-0.25)
    assert "0.25 less than similar respondents" in repr(found)
    at = shifted.tipping_point(middle - 0.3).at
    assert vary(delta=[at]).table["ci_low"].item() == pytest.approx(middle - 0.3, abs=1e-3)
    none = shifted.tipping_point(-5)
    assert none.at is None
    assert "stays above -5 for delta from -1 to 0.5: there is no tipping point" in repr(none)


def test_a_scale_is_told_as_a_percentage():
    assert "(12%) less than similar" in vary(MROZ, "wage", scale=[0.88]).shifts["meaning"].item()


def test_the_grid_applies_to_the_groups_that_a_delta_names():
    data = DATA.assign(arm=np.where(np.arange(300) % 2, "new", "old"))
    method = bi.PMM(delta=bi.Delta(shift={"new": 0}, by="arm"))
    result = vary(data, delta=[0, 1], method=method, estimand=lambda imp: imp.mean("y", by="arm"))
    change = result.table.groupby("term")["estimate"].agg(np.ptp)
    expected = data["y"][data["arm"] == "new"].isna().mean()
    assert change.to_dict() == pytest.approx({"y | arm=new": expected, "y | arm=old": 0})


def test_worst_case_bounds(shifted):
    data = selected_binary(np.random.default_rng(0), 300)
    yes, unknown = (data["y"] == "yes").mean(), data["y"].isna().mean()
    result = vary(data, delta=[-30, 30])
    assert result.worst_case()["estimate"].tolist() == pytest.approx([yes, yes + unknown])
    assert result.table["estimate"].tolist() == pytest.approx([yes, yes + unknown])
    assert np.ptp(shifted.worst_case(-5, 6)["estimate"]) == pytest.approx(11 * SHARE)
    with pytest.raises(bi.BayesImputeError, match="beyond the limits"):
        shifted.worst_case(0, 1)


def test_two_columns():
    data = DATA.assign(x=DATA["x"].mask(np.arange(300) % 5 == 0))
    grids = {"delta": {"y": [-2, 0, 2]}, "tilt": {"x": [0, 0.3]}}
    result = vary(data, ["y", "x"], **grids, iterations=3)
    assert list(result.table.columns[:3]) == ["delta[y]", "tilt[x]", "term"]
    value = result.at_random["estimate"].item() - SHARE
    boundary = result.tipping_point(value, on="estimate").at
    assert boundary.index.tolist() == [0, 0.3]
    assert boundary.between(-1.3, -0.6).all()
    assert "Tipping" in result.plot(value).legends[0].texts[1].get_text()


def test_a_doubt_is_told_once_with_its_points():
    with pytest.warns(bi.BayesImputeWarning, match="At delta = -4 and 1 more") as caught:
        vary(MROZ, "wage", delta=[-4, -2, 0])
    assert len(caught) == 1


def test_display(shifted):
    value = shifted.at_random["estimate"].item() - 0.3
    figure = pickle.loads(pickle.dumps(shifted)).plot(value)
    lines = {line.get_label(): line.get_xydata() for line in figure.axes[0].lines}
    assert lines["Tipping point"].tolist() == [[shifted.tipping_point(value).at, value]]
    assert lines["Missing at random"].tolist() == [[0, shifted.at_random["estimate"].item()]]
    assert "delta = -1: nonrespondents average 1 less" in repr(shifted)
    assert "<b>" not in vary(DATA.rename(columns={"y": "<b>"}), "<b>", delta=[1])._repr_html_()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "exactly one of"),
        ({"rho": [0], "delta": [0]}, "exactly one of"),
        ({"delta": []}, "no values"),
        ({"rho": [0, 1]}, "strictly between"),
        ({"rho": [0], "method": "pmm"}, "Use Selection"),
        ({"delta": [0], "column": "x"}, "no holes"),
        ({"delta": [0], "column": "yy"}, "mean 'y'"),
        ({"delta": [0], "ignor": "x"}, "mean 'ignore'"),
        ({"delta": [0], "estimand": len}, "pooled result"),
    ],
)
def test_bad_calls(options, message):
    with pytest.raises(bi.BayesImputeError, match=message):
        vary(**options)
