"""A method from outside the package is a full citizen."""

import inspect
from importlib.metadata import EntryPoint

import numpy as np
import pandas as pd
import pytest
from sklearn.tree import DecisionTreeRegressor

import bayesimpute as bi
from bayesimpute.cli import main
from bayesimpute.extend import Fill, Method, Sampler, options, register
from bayesimpute.methods import registry
from bayesimpute.methods.base import Wrapper


@options
class Stumps(Method):
    """Donors from the leaves of a tree whose size differs from draw to draw."""

    most: int = 6
    fitted_object: bool = False

    def term_sets(self):
        return {"predictors": None}

    def prepare(self, task):
        return _StumpSampler(self, task.column)


class _StumpSampler(Sampler):
    model = "leaves of a tree"

    def __init__(self, method, column):
        self.method, self.column = method, column

    def fit(self, view, rng, memory):
        x, y = view.x(view.respondents), self.column.values[view.respondents]
        tree = DecisionTreeRegressor(max_leaf_nodes=rng.integers(2, self.method.most + 1))
        cuts = tree.fit(x[:, 1:2], y).tree_.threshold[tree.tree_.feature >= 0]
        return {"tree": {"cuts": np.sort(cuts), "object": tree if self.method.fitted_object else 0}}

    def fill(self, view, parameters, rng):
        own, theirs = (
            np.searchsorted(parameters["tree"]["cuts"], view.x(rows)[:, 1])
            for rows in (view.recipients, view.respondents)
        )
        return Fill(donors=np.array([rng.choice(view.respondents[theirs == one]) for one in own]))


@pytest.fixture(autouse=True)
def _own_registry(monkeypatch):
    monkeypatch.setattr(registry, "_REGISTERED", {})


@pytest.fixture
def data():
    return bi.datasets.mroz()[["educ", "wage"]]


def test_it_is_named_saved_and_loaded_with_its_trees(data, tmp_path):
    register(Stumps)
    imp = bi.impute(data, method="stumps", m=6, seed=1)
    imp.save(tmp_path / "a.bimp")
    loaded = bi.load(tmp_path / "a.bimp")
    assert loaded.plan.loc["wage", "method"] == "Stumps()"
    for ours, theirs in zip(imp.apply(data[-30:]), loaded.apply(data[-30:]), strict=True):
        pd.testing.assert_frame_equal(ours, theirs)


def test_a_fitted_object_is_fitted_again_after_loading(data, tmp_path):
    imp = bi.impute(data, method=register(Stumps)(fitted_object=True), m=2, seed=1)
    with pytest.warns(bi.BayesImputeWarning, match="DecisionTreeRegressor.*fit it again"):
        imp.save(tmp_path / "a.bimp")
    assert bi.load(tmp_path / "a.bimp").apply(data[-30:])[0]["wage"].notna().all()


def test_a_result_opens_where_its_method_is_unknown(data, tmp_path):
    imp = bi.impute(data, method=Stumps(most=3), m=2, seed=1)
    with pytest.raises(bi.BayesImputeError, match=r"extend.register\(Stumps\)"):
        imp.save(tmp_path / "a.bimp")
    register(Stumps)
    imp.save(tmp_path / "a.bimp")
    registry._REGISTERED.clear()
    loaded = bi.load(tmp_path / "a.bimp")
    pd.testing.assert_frame_equal(loaded.mean("wage").table, imp.mean("wage").table)
    with pytest.raises(bi.BayesImputeError, match="needs the method 'stumps'"):
        loaded.apply(data[-30:])
    loaded.save(tmp_path / "b.bimp")
    register(Stumps)
    assert bi.load(tmp_path / "b.bimp").apply(data[-30:])[0]["wage"].notna().all()


def test_a_config_finds_an_installed_method(data, tmp_path, monkeypatch):
    monkeypatch.setattr(EntryPoint, "load", lambda _: Stumps)
    listed = [EntryPoint("stumps", "plugin:Stumps", "bayesimpute.methods")]
    monkeypatch.setattr(registry, "entry_points", lambda group, name: listed * (name == "stumps"))
    monkeypatch.chdir(tmp_path)
    data.to_csv("in.csv", index=False)
    (tmp_path / "c.toml").write_text('[method]\nwage = { name = "stumps", most = 3 }')
    assert main(["impute", "in.csv", "--config", "c.toml", "--out", "a.bimp", "--seed", "1"]) == 0
    assert bi.load("a.bimp").plan.loc["wage", "method"] == "Stumps(most=3)"


def test_bad_registrations_are_refused():
    with pytest.raises(bi.BayesImputeError, match="subclass of Method"):
        register(_StumpSampler)
    with pytest.raises(bi.BayesImputeError, match="its own 'normal'"):
        register(options(type("Normal", (Method,), {})))


def test_a_wrapper_forgets_nothing_of_its_inner_sampler():
    inner = Sampler()
    vars(inner).update({trait: object() for trait in Sampler.__annotations__})
    assert vars(inner).items() <= vars(Wrapper(inner)).items()
    for name, value in vars(Sampler).items():
        if not name.startswith("_"):
            assert name in (vars(Wrapper) if inspect.isfunction(value) else Sampler.__annotations__)
