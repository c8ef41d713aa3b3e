import datetime
import warnings

import numpy as np
import pandas as pd
import pytest

import bayesimpute as bi

QUICK = {"m": 2, "iterations": 4, "seed": 1}


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def stays(rng, rows=600):
    severe = rng.random(rows) < 0.5
    came = pd.Timestamp("2020") + pd.to_timedelta(rng.integers(1500, size=rows), "D")
    left = came + pd.to_timedelta(rng.poisson(np.where(severe, 12, 3)), "D")
    seen = left + pd.to_timedelta(rng.integers(20, 40, rows), "D")
    return pd.DataFrame({"severe": severe, "came": came, "left": left, "seen": seen})


def test_dates_keep_their_order_and_their_gaps(rng, tmp_path):
    whole = stays(rng)
    data = whole.mask((rng.random(whole.shape) < 0.25) & [False, True, True, True])
    imp = bi.impute(data, **QUICK)
    imp.save(tmp_path / "a.bimp")
    new = bi.load(tmp_path / "a.bimp").apply(data[:50])
    for done in [*imp, *new]:
        assert ((done.came <= done.left) & (done.left <= done.seen)).all()
        assert (done.left == done.left.dt.normalize()).all()
    rows = data[["came", "left"]].isna().any(axis=1)
    gaps = (imp[0].left - imp[0].came).dt.days[rows].groupby(whole.severe)
    # About 130 rows in each group, with an sd of 2 to 3.5 days.
    assert gaps.mean().to_numpy() == pytest.approx([3, 12], abs=1.5)
    assert gaps.max().max() < 35
    assert any("in the order that every observed row has" in note for note in imp.notes)


def test_a_length_of_stay_is_found_and_agrees_with_its_dates(rng):
    data = stays(rng).drop(columns="seen").assign(days=lambda d: (d.left - d.came).dt.days)
    data = data.mask((rng.random(data.shape) < 0.3) & [False, True, True, True])
    suggested = bi.inspect(data).suggested
    assert suggested["rules"].derived == {"days": "left - came"}
    done = bi.impute(data, **suggested, **QUICK)[0]
    assert (done.days == (done.left - done.came).dt.days).all()
    assert done.days.between(0, 30).all()


@pytest.mark.parametrize("last", ["2023-06-30", datetime.date(2023, 6, 30)])
@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_bounds_on_dates(rng, last, zone):
    data = stays(rng)[["came", "left"]].query("left <= '2023-06-30'")
    data = data.apply(lambda dates: dates.dt.tz_localize(zone))
    data["left"] = data.left.mask(rng.random(len(data)) < 0.3)
    data["x"] = np.where(rng.random(len(data)) < 0.1, np.nan, rng.normal(size=len(data)))
    rules = bi.Rules(bounds={"left": ("came", last)}, checks=["came >= '2020-01-01'"])
    done = bi.impute(data, method="normal", rules=rules, **QUICK)[0]
    assert done.left.between(done.came, pd.Timestamp("2023-06-30", tz=zone)).all()


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ({"left": (0, None)}, "holds dates, and '0' is not one"),
        ({"left": (None, "31/12/2020")}, "Write it as '2020-12-31'"),
        ({"x": (None, "2020-12-31")}, "does not hold dates"),
    ],
)
def test_bounds_of_the_wrong_type(rng, bounds, message):
    with pytest.raises(bi.BayesImputeError, match=message):
        bi.impute(stays(rng).assign(x=rng.normal(size=600)), rules=bi.Rules(bounds=bounds))


@pytest.mark.parametrize("formula", ["{}", "round({}, 1)"])
def test_a_rounded_column_raises_no_alarm_and_gives_back_its_inputs(rng, formula):
    whole = pd.DataFrame(rng.integers(1, 6, (200, 3)) * 1.0, columns=["a", "b", "c"])
    whole["kg"], whole["cm"] = rng.normal([75, 170], [12, 9], (200, 2)).round(1).T
    whole["mean"] = whole[["a", "b", "c"]].mean(axis=1).round(1)
    whole["bmi"] = (1e4 * whole.kg / whole.cm**2).round(1)
    data = whole.copy()
    data.loc[:19, ["a", "kg"]] = data.loc[15:24, ["b", "cm"]] = np.nan
    data.loc[30:39, ["mean", "bmi"]] = np.nan
    derived = {"mean": "(a + b + c) / 3", "bmi": "10000 * kg / cm ** 2"}
    bounds = dict.fromkeys("abc", (1, 5))
    rules = bi.Rules(derived={k: formula.format(v) for k, v in derived.items()}, bounds=bounds)
    done = bi.impute(data, rules=rules, **QUICK)[0]
    assert done.a[:15].equals(whole.a[:15])
    assert done[["a", "b"]].isin(range(1, 6)).all(axis=None)
    assert np.abs(done.bmi - 1e4 * done.kg / done.cm**2).max() <= 0.0501
    assert done.bmi.equals(whole.bmi) is ("round" in formula)


def test_an_exact_sum_has_no_slack(rng):
    data = pd.DataFrame(rng.integers(1, 50, (100, 2)) * 1.0, columns=["a", "b"])
    data["total"] = data.a + data.b + (data.index == 7)
    with pytest.warns(bi.BayesImputeWarning, match=r"1 row \(first in row 7\) break"):
        bi.impute(data, rules=bi.Rules(derived={"total": "a + b"}), **QUICK)


def test_a_total_that_skipped_missing_items_is_caught(rng):
    items = pd.DataFrame(rng.integers(0, 4, (300, 3)) * 1.0, columns=["a", "b", "c"])
    answered, derived = items.mask(rng.random((300, 3)) < 0.05), {"total": "a + b + c"}
    data = answered.assign(total=answered.sum(axis=1))
    with warnings.catch_warnings(action="ignore"):
        imp = bi.impute(data, rules=bi.Rules(derived=derived), **QUICK)
    assert "'total': This total skipped missing parts" in imp.diagnose().reasons[0]
    bi.impute(data, rules=bi.Rules(derived=derived, as_is=["total"]), **QUICK)
    right = bi.impute(
        data.assign(total=items.sum(axis=1)), rules=bi.Rules(derived=derived), **QUICK
    )
    assert not any("skipped" in reason for reason in right.diagnose().reasons)
