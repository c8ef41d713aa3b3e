import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import bayesimpute as bi

DECKS = [bi.HotDeck, bi.SequentialHotDeck, bi.Fractional, bi.NearestNeighbor]


def run(data, method, m=1, **options):
    return bi.impute(data, method=method, m=m, seed=1, **options)


def given(imp, column="y"):
    return imp.donations(column)


def sample(rows=600, share=0.4, seed=0):
    rng = np.random.default_rng(seed)
    x, z, noise = rng.normal(size=(3, rows))
    y = np.where(rng.random(rows) < share, np.nan, x + 0.5 * noise)
    return pd.DataFrame({"x": x, "z": 50 * (z + x), "g": rng.choice(list("abc"), rows), "y": y})


@pytest.mark.parametrize(("classes", "shares"), [("cell", [40, 60]), (["cell", "sex"], [30, 70])])
def test_kalton_and_kasprzyk_table_1(classes, shares):
    counts = {("A", "M"): 80, ("A", "F"): 40, ("B", "M"): 60, ("B", "F"): 20}
    rows = [
        (*key, y) for key, k in counts.items() for y in [1] * k + [0] * (100 - k) + [None] * 100
    ]
    data = pd.DataFrame(rows, columns=["cell", "sex", "y"])

    def per_cent(imp):
        return 100 * pd.concat(imp).groupby("sex")["y"].mean().to_numpy()

    assert per_cent(run(data, bi.Fractional(classes=classes), 10)) == pytest.approx(shares)
    error = 100 * (200 * 0.25 / 50) ** 0.5 / 400
    drawn = run(data, bi.HotDeck(classes=classes, bootstrap=False), 50)
    assert per_cent(drawn) == pytest.approx(shares, abs=4 * error)


def test_overall_random_imputation_shrinks_a_covariance_by_the_nonresponse_rate():
    data = sample(40_000)
    completed, rate = run(data, bi.HotDeck())[0], data["y"].isna().mean()
    error = (completed["x"] * completed["y"]).sem()
    assert completed["x"].cov(completed["y"]) == pytest.approx(1 - rate, abs=4 * error)


@pytest.mark.filterwarnings("ignore:.*fewer than 10 donors")
@pytest.mark.parametrize("deck", [*DECKS, bi.HierarchicalHotDeck])
def test_a_class_with_one_donor_and_leading_holes(deck):
    data = pd.DataFrame({"g": list("aaabbb"), "x": range(6), "y": [None, None, 7, 1, 2, 3]})
    assert run(data, deck(classes="g"), 2)[1]["y"].tolist() == [7, 7, 7, 1, 2, 3]


@pytest.mark.parametrize("deck", [*DECKS, bi.Mean])
def test_a_class_with_no_donor_is_named(deck):
    data = pd.DataFrame({"g": list("aabbb"), "x": range(5), "y": [None, None, 1, 2, 3]})
    with pytest.raises(bi.BayesImputeError, match="no respondent for 'y' in the class g='a', so 2"):
        run(data, deck(classes="g"), 2)


@pytest.mark.parametrize("deck", [*DECKS, bi.HierarchicalHotDeck])
def test_linked_columns_share_a_donor_from_the_class(deck):
    data = sample().assign(v=lambda d: 10 - d["y"])
    imp = run(data, {("y", "v"): deck(classes="g")}, 2)
    np.testing.assert_allclose(imp[1]["y"] + imp[1]["v"], 10)
    table, classes = given(imp), data["g"].to_numpy()
    pd.testing.assert_frame_equal(table, given(imp, "v"))
    assert (classes[table["donor"]] == classes[table["recipient"]]).all()
    if deck is not bi.HotDeck:
        with pytest.raises(bi.BayesImputeError, match="not a proper"):
            imp.mean("y")


def test_the_bootstrap_has_the_variance_of_its_theory():
    data = sample(200, share=0.6)[["y"]]
    donors, holes, m = data["y"].dropna(), data["y"].isna(), 1000
    simple = donors.var(ddof=0) / holes.sum()
    resampled = simple * (1 + (holes.sum() - 1) / len(donors))
    for bootstrap, variance in ((None, resampled), (False, simple)):
        rows = run(data, bi.HotDeck(bootstrap=bootstrap), m).donors("y").to_numpy()
        means = data["y"].to_numpy()[rows].mean(axis=0)
        assert means.var() == pytest.approx(variance, rel=4 * (2 / m) ** 0.5)


def test_small_classes_put_the_bootstrap_in_doubt():
    data = pd.DataFrame({"g": np.arange(90) // 3, "y": np.tile([1.0, 2.5, np.nan], 30)})
    with pytest.warns(bi.BayesImputeWarning, match="too narrow"):
        run(data.assign(y=data["y"] + data["g"]), bi.HotDeck(classes="g"), 5)


def test_without_replacement_donors_serve_evenly():
    data = sample(share=0.7)
    table = given(run(data, bi.HotDeck(classes="g", replace=False)))
    uses = table["donor"].value_counts().reindex(data.dropna().index, fill_value=0)
    assert (uses.groupby(data["g"]).agg(np.ptp) <= 1).all()


@pytest.mark.parametrize(
    ("method", "error"),
    [
        (bi.HotDeck(bootstrap=False), 4 * (0.25 / 4000) ** 0.5),
        (bi.HierarchicalHotDeck(levels=[[]]), 4 * (0.25 / 4000) ** 0.5),
        (bi.HotDeck(replace=False), 1e-12),
        (bi.Fractional(), 1e-12),
    ],
)
def test_donors_are_drawn_by_weight(method, error):
    data = pd.DataFrame({"w": [0, 1, 3, 6] + [1] * 400, "y": [1, 2, 3, 4] + [None] * 400})
    table = given(run(data, method, 10, design=bi.Design(weights="w")))
    shares = table.groupby("donor")["weight"].sum() / 400
    assert shares.to_dict() == pytest.approx({1: 0.1, 2: 0.3, 3: 0.6}, abs=error)


@pytest.mark.parametrize("score", ["prediction", "propensity"])
def test_classes_of_a_score_remove_the_bias(score):
    full = sample(5000, share=0)
    data = bi.ampute(full, "y", mechanism="mar", drivers="x", seed=1)
    found = run(data, bi.HotDeck(score=score), 5).mean("y").table.iloc[0]
    assert abs(found["estimate"] - full["y"].mean()) < 2 * found["std_error"]
    assert full["y"].mean() - data["y"].mean() > 10 * found["std_error"]


def test_fractional_donors_surround_the_prediction_and_reproduce_the_estimate():
    data = pd.DataFrame({"x": [*range(10), 4.5], "y": [*range(10), None]})
    imp = run(data, bi.Fractional(score="prediction", pool="around"), 4)
    table = given(imp)
    assert sorted(table["donor"]) == [3, 4, 5, 6]
    total = data["y"].sum() + table["weight"] @ data["y"].to_numpy()[table["donor"]]
    assert imp.replicate(replicates=5).total("y").table["estimate"].item() == pytest.approx(total)


def test_sequential_equals_a_forward_fill_of_the_sorted_file():
    data = sample()
    by_class = data.sort_values("x").groupby("g")["y"]
    expected = by_class.ffill().fillna(by_class.bfill()).sort_index()
    completed = run(data, bi.SequentialHotDeck(classes="g", order="x"))[0]
    pd.testing.assert_series_equal(completed["y"], expected)


def test_a_cold_deck_starts_each_class(tmp_path):
    data = pd.DataFrame(
        {
            "g": list("aaabbcb"),
            "y": [None, 2, None, None, 5, None, 6],
            "u": [None, "p", None, None, "q", None, "q"],
        }
    )
    method = bi.SequentialHotDeck(classes="g", start={"a": [1.5, "q"], "c": [9, "p"]})
    run(data, {("y", "u"): method}).save(tmp_path / "saved.zip")
    imp = bi.load(tmp_path / "saved.zip")
    assert imp[0]["y"].tolist() == [1.5, 2, 2, 5, 5, 9, 6]
    assert "".join(imp[0]["u"]) == "qppqqpq"
    assert given(imp)["recipient"].tolist() == [2, 3]
    assert imp.apply(data.iloc[[5]])[0]["y"].tolist() == [9]


@pytest.mark.parametrize("by", [None, "year"])
def test_hierarchical_levels_are_reported_and_saved(by, tmp_path):
    rows = [("f", "a", 1), ("f", "a", 2), ("f", "b", 3), ("m", "a", 4)]
    rows += [("f", "a", None), ("f", "b", None), ("m", "a", None)]
    one = pd.DataFrame(rows, columns=["sex", "job", "y"])
    data = pd.concat([one.assign(year=1), one.assign(year=2)], ignore_index=True) if by else one
    method = bi.HierarchicalHotDeck(classes=["sex", "job"], minimum=2)
    run(data, method, 40, by=by).save(tmp_path / "saved.zip")
    table = given(bi.load(tmp_path / "saved.zip")).groupby("recipient")
    assert table["level"].agg(set).tolist() == [{1}, {2}, {3}] * (2 if by else 1)
    assert table["donor"].agg(set).tolist()[:3] == [{0, 1}, {0, 1, 2}, {0, 1, 2, 3}]


def test_stated_levels_do_not_fall_back_unasked():
    data = pd.DataFrame({"age": [21, 22, 45], "band": list("yyo"), "y": [3, None, None]})
    with pytest.raises(bi.BayesImputeError, match=r"band='o'.*coarser level"):
        run(data, bi.HierarchicalHotDeck(levels=[["age"], ["band"]]))
    imp = run(data, bi.HierarchicalHotDeck(levels=["age", "band", []]))
    assert given(imp)["level"].tolist() == [2, 3]


@pytest.mark.parametrize("metric", ["euclidean", "mahalanobis", "gower"])
def test_nearest_neighbours_equal_a_search_of_all_pairs(metric):
    data = sample()
    x, holes, g = data[["x", "z"]].to_numpy(), data["y"].isna().to_numpy(), data["g"].to_numpy(str)
    unlike = g[:, None] != g
    every = np.column_stack([x, g == "a", g == "b"])
    distances = {
        "euclidean": cdist(x, x, "seuclidean", V=x.var(axis=0)) ** 2 + unlike,
        "mahalanobis": cdist(every, every, "mahalanobis"),
        "gower": cdist(x, x, "minkowski", p=1, w=1 / np.ptp(x, axis=0)) + unlike,
    }[metric]
    expected = np.flatnonzero(~holes)[distances[holes][:, ~holes].argmin(axis=1)]
    assert (given(run(data, bi.NearestNeighbor(metric=metric)))["donor"] == expected).all()


def test_a_cap_holds_within_classes_or_is_refused():
    table = given(run(sample(), bi.NearestNeighbor(classes="g", cap=1)))
    assert table["donor"].is_unique
    with pytest.raises(bi.BayesImputeError, match="too few for cap=1"):
        run(sample(share=0.7), bi.NearestNeighbor(cap=1))


@pytest.mark.parametrize("deck", [*DECKS, bi.HierarchicalHotDeck])
def test_skip_patterns_and_new_rows(deck):
    data = sample()
    data.loc[data["g"] == "c", "y"] = None
    imp = run(data, deck(classes="g"), 2, rules=bi.Rules(applies={"y": "g != 'c'"}))
    assert (imp[0]["y"].isna() == (data["g"] == "c")).all()
    new = imp.apply(data.iloc[:30].assign(y=np.nan))[0]
    assert (new["y"].isin(data["y"].dropna()) == (new["g"] != "c")).all()


@pytest.mark.parametrize("deck", [*DECKS, bi.HierarchicalHotDeck])
def test_donors_keep_within_bounds(deck):
    data = sample().assign(top=lambda d: np.where(d["y"].isna(), -0.5, 9.0))
    imp = run(data, deck(classes="g"), 2, rules=bi.Rules(bounds={"y": (None, "top")}))
    assert (imp[0]["y"] <= data["top"]).all()
    assert imp[0]["y"].isin(data["y"].dropna()).all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bi.HotDeck(replace=False, bootstrap=True), "with replacement"),
        (lambda: bi.HotDeck(bins=4), "needs score"),
        (lambda: bi.HotDeck(classes="g", score="prediction"), "not both"),
        (lambda: bi.Fractional(pool="around"), "needs score"),
        (lambda: bi.Fractional(), "m = 1"),
        (lambda: bi.HierarchicalHotDeck(), "either classes"),
        (lambda: bi.SequentialHotDeck(start="many"), "start= has 'many'"),
        (lambda: bi.SequentialHotDeck(classes="g", start={"d": 1}), "one of 'a', 'b' and 'c'"),
        (lambda: bi.NearestNeighbor(penalty=-1), "at least 0"),
        (lambda: bi.NearestNeighbor(predictors=[]), "no predictor"),
    ],
)
def test_bad_requests(make, message):
    with pytest.raises(bi.BayesImputeError, match=message):
        run(sample(), make())
