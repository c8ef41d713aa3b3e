import numpy as np
import pandas as pd
import pytest

import bayesimpute as bi


def correlated(rng, rows, width):
    return pd.DataFrame(rng.normal(size=(rows, width)) + rng.normal(size=(rows, 1)))


def punched(data, rng, share):
    return data.mask(rng.random(data.shape) < share)


def test_nhanes():
    data = bi.datasets.nhanes()
    found = bi.inspect(data)
    types = found.table.loc[["id", "sex", "marital", "health", "bmi"], "type"]
    assert list(types) == ["an identifier", "binary", "unordered", "ordered", "numeric"]
    assert found.table["missing"].equals(data.isna().sum())
    assert list(found.patterns["rows"]) == list(data.isna().value_counts())
    assert list(found.patterns["missing"][:2]) == [(), ("income_ratio",)]
    assert found.monotone_order is None
    assert "not missing completely at random" in str(found.mcar)
    assert "3,557 rows complete" in repr(found)


def test_one_incomplete_column_gives_the_two_sample_statistic():
    rng = np.random.default_rng(1)
    data = correlated(rng, 120, 2)
    lost = data[0] + 2 * rng.normal(size=120) > 1
    test = bi.inspect(data.assign(y=data[1].mask(lost)).drop(columns=1)).mcar
    assert test.df == 1
    assert test.statistic == pytest.approx(120 * np.corrcoef(data[0], lost)[0, 1] ** 2, rel=1e-4)


def test_monotone_order():
    data = pd.DataFrame({"c": [1, None, None], "a": [1, 2, 3], "b": [4, 5, None]})
    found = bi.inspect(data)
    assert found.monotone_order == ["a", "b", "c"]
    assert found.mcar is None
    assert "too few rows" in " ".join(found.notes)


def test_no_holes():
    found = bi.inspect(correlated(np.random.default_rng(2), 50, 3))
    assert found.mcar is None
    assert found.notes == ["No value is missing."]


def test_collinear_constant_empty_and_text_columns_leave_the_test_as_it_is():
    rng = np.random.default_rng(3)
    data = punched(correlated(rng, 300, 3), rng, 0.15)
    extra = {"copy": 2 * data[1], "same": 1.0, "empty": np.nan, "<b>": data.index.map("n{}".format)}
    plain, found = bi.inspect(data).mcar, bi.inspect(data.assign(**extra))
    assert found.mcar.df == plain.df
    assert found.mcar.statistic == pytest.approx(plain.statistic)
    assert "leaves out the values of 'copy' and 'same'" in " ".join(found.notes)
    assert "&lt;b&gt;" in found._repr_html_()


def test_ignore_and_missing_codes():
    data = pd.DataFrame({"a": [1, 2, -9, 4], "b": [None, 1.5, 2.5, 3]})
    found = bi.inspect(data, ignore="b", missing_codes=[-9])
    assert list(found.patterns["missing"]) == [(), ("a",)]
    with pytest.raises(bi.BayesImputeError, match="not a column"):
        bi.inspect(data, ignore=["c"])
    with pytest.raises(bi.BayesImputeError, match="nothing to inspect"):
        bi.inspect(data[:0])


def test_plot():
    import matplotlib.pyplot as plt

    figure = bi.inspect(bi.datasets.mroz()).plot()
    assert any("lwage" in text.get_text() for text in figure.findobj(plt.Text))
    plt.close(figure)


def nhanes_with_shuffled_holes(rng, data=bi.datasets.nhanes().drop(columns="id")):  # noqa: B008
    holes = data.isna().sample(2000, random_state=rng).to_numpy()
    return data.dropna().sample(2000, random_state=rng).mask(holes)


@pytest.mark.simulation
@pytest.mark.parametrize(
    "make",
    [
        lambda rng: punched(correlated(rng, 200, 4), rng, 0.15),
        lambda rng: punched(np.exp(0.7 * correlated(rng, 500, 6)), rng, 0.05),
        lambda rng: punched(1.0 * (correlated(rng, 500, 6) > 2.5), rng, 0.05),
        nhanes_with_shuffled_holes,
    ],
    ids=["normal", "lognormal", "rare flags", "nhanes"],
)
def test_rejects_a_true_null_at_most_at_its_level(make):
    rng, samples = np.random.default_rng(4), 1000
    rejected = np.mean([bi.inspect(make(rng)).mcar.p_value < 0.05 for _ in range(samples)])
    print(rejected)
    assert rejected < 0.05 + 3 * np.sqrt(0.05 * 0.95 / samples)


@pytest.mark.simulation
def test_power():
    rng, rejected = np.random.default_rng(5), []
    for _ in range(500):
        data = correlated(rng, 200, 4)
        holes = rng.logistic(size=(200, 4)) + 0.5 * data[[0]].to_numpy() > 1.8
        rejected.append(bi.inspect(data.mask(holes & (np.arange(4) > 0))).mcar.p_value < 0.05)
    print(np.mean(rejected))
    assert np.mean(rejected) > 0.8
