"""The default learns what the data show, and nothing where a linear model is right."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import bayesimpute as bi
from tests.methods.cases import hide, is_near


def curved(rng, rows=2000):
    age, group = rng.uniform(18, 70, rows), rng.choice(["a", "b"], rows)
    pay = 10 - ((age - 45) / 12) ** 2 + rng.normal(size=rows)
    return pd.DataFrame({"age": age, "group": group, "pay": hide(rng, pay, 0.4)}), pay


def gap(imp, name, truth, rows, of=lambda values: values):
    """The imputed mean less the true one among some missing rows, in the latter's errors."""
    rows = (rows & imp.data[name].isna()).to_numpy()
    right = of(truth[rows])
    found = np.mean([of(one[name].to_numpy()[rows]) for one in imp])
    return abs(found - right.mean()) / (right.std() / np.sqrt(rows.sum()))


@pytest.mark.parametrize("options", [{}, {"by": "group"}, {"design": bi.Design(strata="group")}])
def test_a_curve_is_learnt(options):
    data, pay = curved(np.random.default_rng(0))
    imp = bi.impute(data, m=5, seed=1, **options)
    assert gap(imp, "pay", pay, data.age < 25) < 4
    assert all("curves in 'age'" in model for model in imp.plan["model"])
    assert gap(bi.impute(data, method="normal", m=5, seed=1), "pay", pay, data.age < 25) > 10


def test_an_interaction_of_incomplete_columns_is_learnt():
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=(2, 3000))
    y = x + z + 0.7 * x * z + rng.normal(size=3000)
    data = pd.DataFrame({"x": hide(rng, x, 0.05), "z": z, "y": hide(rng, y, 0.4)})
    imp = bi.impute(data, m=5, seed=1)
    assert "'x:z'" in imp.plan.loc["y", "model"]
    assert gap(imp, "y", y, (data.x > 0.5) & (data.z > 0.5)) < 4


def test_unequal_spread_is_learnt():
    rng = np.random.default_rng(0)
    x, wide = rng.normal(size=3000), rng.random(3000) < 0.3
    y = x + np.where(wide, 3, 0.5) * rng.normal(size=3000)
    data = pd.DataFrame({"x": x, "wide": wide, "y": hide(rng, y, 0.4)})
    imp = bi.impute(data, m=5, seed=1)
    assert "leaves split by 'wide'" in imp.plan.loc["y", "model"]
    assert gap(imp, "y", y, data.wide, np.abs) < 4 and gap(imp, "y", y, ~data.wide, np.abs) < 4


@pytest.mark.parametrize("kind", ["binary", "ordered", "unordered"])
def test_levels_that_peak_in_the_middle(kind):
    rng = np.random.default_rng(0)
    x = rng.normal(size=3000)
    middle = rng.random(3000) < expit(2 - 2 * x**2)
    labels = np.where(middle, "b", "a" if kind == "binary" else rng.choice(["a", "c"], 3000))
    y = pd.Categorical(labels, ordered=kind == "ordered")
    data = pd.DataFrame({"x": x, "y": hide(rng, y, 0.4)})
    imp = bi.impute(data, m=5, seed=1)
    assert gap(imp, "y", labels, data.x.abs() < 0.7, lambda values: values == "b") < 4


def test_a_right_linear_model_is_seldom_added_to():
    plain = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(500, 4))
        data = pd.DataFrame(x).assign(y=hide(rng, x.sum(axis=1) + rng.normal(size=500), 0.3))
        plain += bi.impute(data, m=1, seed=1).plan.loc["y", "model"].endswith("linear regression")
    assert plain >= 30


def test_donors_reach_beyond_the_observed_predictions():
    rng = np.random.default_rng(0)
    x = rng.normal(size=4000)
    y = 0.6 * x + rng.normal(size=4000)
    data = pd.DataFrame({"x": x, "y": hide(rng, y, x > 0.3)})
    imp = bi.impute(data, seed=1)
    # The least-squares line, extended to these rows, would give an error of 0.028.
    assert is_near(imp.mean("y"), "y", y.mean(), 2 * 0.028) and imp[0].y.isin(data.y).all()


@pytest.mark.filterwarnings("ignore:.*predicted to lie beyond")
def test_a_curve_that_may_be_chance_is_left_out_of_some_draws():
    covered = []
    for seed in range(150):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=400)
        data = pd.DataFrame({"x": x, "y": hide(rng, 0.6 * x + rng.normal(size=400), x > 0.3)})
        imp = bi.impute(data, seed=seed)
        if "curves" in (model := imp.plan.model["y"]):
            row = imp.mean("y").table.loc["y"]
            covered.append((row.ci_low < 0 < row.ci_high, "of the draws" in model))
    assert len(covered) > 4 and np.mean(covered, axis=0).min() > 0.7


def test_new_rows_get_the_curve_of_a_column_that_was_complete():
    data, pay = curved(np.random.default_rng(0))
    data["pay"], new = pay, pd.DataFrame({"age": [45.0] * 200, "group": data.group[0]})
    data["rich"], new["rich"], new["pay"] = np.where(pay > 9, "yes", "no"), None, np.nan
    top = pay[data.age.between(43, 47)]
    imp = bi.impute(data, m=2, seed=1, ignore="rich")
    assert abs(imp.apply(new)[0].pay.mean() - top.mean()) < 0.4
    scored = bi.Imputer(seed=1).fit(data[["age", "rich"]]).transform(new[["age", "rich"]])
    assert abs(np.mean(np.asarray(scored)[:, 1] == "yes") - np.mean(top > 9)) < 0.15


def test_units_and_origin_change_nothing():
    data, _ = curved(np.random.default_rng(0))
    moved = data.assign(age=1e6 + 12 * data.age, pay=1000 * data.pay - 7)
    first, second = (bi.impute(one, m=2, seed=1).donors("pay") for one in (data, moved))
    pd.testing.assert_frame_equal(first, second)


def test_what_was_learnt_is_saved_and_applied(tmp_path):
    data, _ = curved(np.random.default_rng(0))
    imp = bi.impute(data, m=3, seed=1)
    imp.save(tmp_path / "a.bimp")
    new = pd.DataFrame({"age": np.repeat([20.0, 45.0], 200), "group": "a", "pay": np.nan})
    ours, loaded = imp.apply(new), bi.load(tmp_path / "a.bimp").apply(new)
    pd.testing.assert_frame_equal(ours[2], loaded[2])
    means = pd.concat(ours).groupby("age").pay.mean()
    assert np.allclose(means, 10 - ((means.index - 45) / 12) ** 2, atol=0.5)
    assert "ramp(age)" in str(imp.posterior("pay", draws=4).posterior["term"].values)


def test_bounds_hold_beside_a_curve():
    data, _ = curved(np.random.default_rng(0))
    rules = bi.Rules(bounds={"pay": (None, "age / 2")}, applies={"pay": "age > 19"})
    data = data[~(data.pay > data.age / 2)].assign(pay=lambda d: d.pay.where(d.age > 19))
    done = bi.impute(data, rules=rules, m=2, seed=1)[0]
    assert (done.pay.isna() == (done.age <= 19)).all() and not (done.pay > done.age / 2).any()


def test_delta_and_tilt_move_the_imputations_as_stated():
    data, _ = curved(np.random.default_rng(0), 6000)
    data["rich"] = hide(np.random.default_rng(1), np.arange(6000) % 2 * 1.0, 0.5)

    def means(name, **options):
        imp = bi.impute(data[["age", name]], method=bi.Tree(**options), m=10, seed=1)
        return np.mean([one[name][data[name].isna()] for one in imp])

    assert means("pay", delta=-1) - means("pay") == pytest.approx(-1)
    # Normal errors of variance 1 shift by the tilt.
    assert means("pay", tilt=0.3) - means("pay") == pytest.approx(0.3, abs=0.06)
    assert means("rich", delta=1) == pytest.approx(expit(1), abs=0.03)
    assert means("rich", tilt=1) == pytest.approx(expit(1), abs=0.03)
    with pytest.raises(bi.BayesImputeError, match="no order"):
        bi.impute(pd.DataFrame({"u": [*"abc" * 5, None]}), method=bi.Tree(delta=1))


def test_predictions_beyond_every_donor_are_warned_of_and_the_advice_works():
    rng = np.random.default_rng(0)
    x = rng.normal(size=1000)
    y = x + 0.2 * rng.normal(size=1000)
    data = pd.DataFrame({"x": x, "y": hide(rng, y, x > 0.7)})
    with pytest.warns(bi.BayesImputeWarning, match="beyond every observed.*use Normal"):
        bi.impute(data, seed=1)
    advised = bi.impute(data, method="normal", seed=1)
    assert advised.diagnose().ok and is_near(advised.mean("y"), "y", y.mean())
