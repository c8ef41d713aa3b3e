import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesimpute as bi


@pytest.fixture
def imp(cohort):
    data = cohort[0][["x", "y", "arm"]]
    return bi.impute(data.assign(x=data.x.mask(data.index % 4 == 0)), method="pmm", m=3, seed=1)


def test_changes_follow_the_imputed_values(imp):
    least, prices = 0.2, pd.DataFrame({"high": [False, True], "price": [3, 7]})
    changed = imp.query("x > -@least").assign(high=lambda d: d.x > d.x.mean()).merge(prices)
    by_hand = [d[d.x > -least].assign(high=lambda d: d.x > d.x.mean()).merge(prices) for d in imp]
    assert all(map(pd.DataFrame.equals, changed, by_hand)) and "high" not in imp[0]
    assert changed.mean("price").table.equals(bi.estimate(by_hand).mean("price").table)
    with pytest.warns(bi.BayesImputeWarning, match="Add 'price' to the data before imputing"):
        changed.fit("x ~ price")


@pytest.mark.parametrize("replication", [None, "jackknife"])
def test_under_a_design_a_query_is_a_domain(replication, cohort):
    design = bi.Design(weights="w", strata="stratum", psu="site", replication=replication)
    sets = bi.estimate(cohort)
    domain = sets.assign(high=lambda d: d.x > 1).total("y", by="high", design=design)
    assert_allclose(sets.query("x > 1").total("y", design=design).table, domain.table[1:])


def test_they_are_written_and_read_back(imp, tmp_path):
    changed = imp.assign(double=lambda d: 2 * d.x)
    first = changed.long().query("`.imp` == 0")
    assert first.x.isna().tolist() == imp.data.x.isna().tolist() and first.double.isna().any()
    for one in (changed, changed.query("x > 0")):
        one.write(tmp_path / "sets.csv", overwrite=True)
        back = bi.estimate(bi.read(tmp_path / "sets.csv")).mean("double")
        assert_allclose(back.table, one.mean("double").table)
    assert "expected after filtering" in back.notes[0]


def test_replicates_repeat_the_changes(imp):
    single = bi.impute(imp.data, method="hot_deck", m=1, seed=1)
    changed = single.assign(double=lambda d: 2 * d.x)
    with pytest.raises(bi.BayesImputeError, match="not a proper"):
        changed.mean("double")
    ours = changed.replicate(replicates=10).mean("double").table.iloc[0, :2]
    assert_allclose(ours, 2 * single.replicate(replicates=10).mean("x").table.iloc[0, :2])
    with pytest.raises(bi.BayesImputeError, match="row by row"):
        single.assign(z=np.arange(len(imp[0]))).replicate()


def test_misuse(imp):
    with pytest.raises(bi.BayesImputeError, match=r"imp\.assign\(new="):
        imp["new"] = 1
    for misuse in (
        lambda: imp.query("z > 1"),
        lambda: imp.query("x"),
        lambda: imp.query("x > 99"),
        lambda: imp.assign(a=lambda d: d.z),
        lambda: imp.merge(imp[0], how="outer"),
    ):
        with pytest.raises(bi.BayesImputeError):
            misuse()


def test_table_one_shows_what_was_missing_and_goes_into_the_report(imp, tmp_path):
    table = imp.describe(by="arm")
    assert table["Missing (%)"]["x", "mean (SD)"] == f"{100 * imp.data.x.isna().mean():.1f}"
    imp.report(tmp_path / "page.html", {"Table 1": table})
    assert table["arm=1"]["y", "mean (SD)"] in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_table_one_does_not_count_a_skipped_question_as_missing():
    data = pd.DataFrame({"works": np.arange(200) % 2, "hours": np.arange(200.0) % 37})
    data["hours"] = data["hours"].where((data["works"] == 1) & (data.index >= 20))
    imp = bi.impute(data, rules=bi.Rules(applies={"hours": "works == 1"}), m=2, seed=1)
    for source in (imp, imp.query("works == 1"), imp.replicate()):
        assert source.describe(["hours"])["Missing (%)"]["hours", "mean (SD)"] == "10.0"
