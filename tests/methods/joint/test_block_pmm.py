import numpy as np
import pandas as pd
import pytest

import bayesimpute as bi

BLOCK = ("wages", "rent", "total")


def accounts(seed, rows=400):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(rows, 2))
    parts = np.round(np.exp(5 + 0.4 * x + 0.3 * rng.normal(size=(rows, 2))))
    data = pd.DataFrame(np.c_[x, parts, parts.sum(axis=1)], columns=["x", "z", *BLOCK])
    data.loc[rng.random(rows) < 0.3, list(BLOCK)] = np.nan
    return data


def broken(done):
    return (done["wages"] + done["rent"] != done["total"]).sum()


def test_keeps_a_sum_that_separate_matching_breaks():
    data = accounts(1)
    for done in bi.impute(data, method={BLOCK: bi.BlockPMM()}, m=5, seed=1):
        assert broken(done) == 0
        assert done["wages"].corr(done["x"]) > 0.6 < done["rent"].corr(done["z"])
    separate = bi.impute(data, method=bi.PMM(predictors=["x", "z"]), m=1, seed=1)[0]
    assert broken(separate) > 0.8 * data["total"].isna().sum()


def test_any_pattern_and_type_comes_from_one_complete_row():
    rng, data = np.random.default_rng(2), accounts(2).dropna()
    data["region"] = pd.cut(data["x"] + rng.normal(size=len(data)), 4, labels=list("nesw"))
    data["region"], block = data["region"].cat.as_unordered(), ["wages", "rent", "region"]
    data[block] = data[block].mask(rng.random((len(data), 3)) < 0.25)
    done = bi.impute(data.drop(columns="total"), method={tuple(block): "block_pmm"}, m=1, seed=1)[0]
    donors = data[block].dropna()
    for label, holes in data[block].isna().iterrows():
        lost = holes.index[holes]
        assert (donors[lost] == done.loc[label, lost]).all(axis=1).any()


def test_importance_trades_one_column_against_another():
    data, gaps = accounts(3).drop(columns="total"), {}
    data[["wages", "rent"]] = data[["x", "z"]].where(data["wages"].notna(), axis=0).to_numpy()
    data[["wages", "rent"]] += np.random.default_rng(3).normal(0, 0.01, (len(data), 2))
    for weight in 1, 1000:
        method = {BLOCK[:2]: bi.BlockPMM(importance={"wages": weight})}
        done = bi.impute(data, method=method, m=1, seed=1)[0]
        gaps[weight] = np.abs(done[["wages", "rent"]].to_numpy() - done[["x", "z"]]).mean()
    assert gaps[1000]["x"] < gaps[1]["x"] / 2
    assert gaps[1000]["z"] > gaps[1]["z"] * 2


def test_tied_donors_all_serve():
    data = accounts(4).assign(x=lambda d: d["x"] > 0).drop(columns="z")
    done = bi.impute(data, method={BLOCK: bi.BlockPMM()}, m=1, seed=1)[0]
    assert done["total"][data["total"].isna()].nunique() > 40


def test_errors():
    data = accounts(5)
    with pytest.raises(bi.BayesImputeError, match="Did you mean 'wages'"):
        bi.impute(data, method={BLOCK: bi.BlockPMM(importance={"wage": 2})})
    with pytest.raises(bi.BayesImputeError, match="at least 0"):
        bi.BlockPMM(importance={"wages": -1})
    data.loc[:200, "wages"] = data.loc[200:, "rent"] = np.nan
    with pytest.raises(bi.BayesImputeError, match="has no donor"):
        bi.impute(data, method={BLOCK: bi.BlockPMM()})
