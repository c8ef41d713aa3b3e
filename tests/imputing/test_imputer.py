import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

import bayesimpute as bi


def sample(rows=200):
    rng = np.random.default_rng(1)
    a = rng.normal(size=rows)
    X = pd.DataFrame({"a": a, "b": 3 * a + rng.normal(0, 0.3, rows)})
    return X.assign(b=X.b.mask(rng.random(rows) < 0.3)), X.b


def test_in_a_pipeline_the_holes_follow_the_other_columns():
    X, y = sample()
    pipeline = make_pipeline(bi.Imputer(seed=1), LinearRegression())
    assert cross_val_score(pipeline, X.to_numpy(), y, cv=3).min() > 0.97


def test_it_imputes_as_stated_and_can_be_cloned():
    X, _ = sample()
    imputer = clone(bi.Imputer(method={"b": bi.PMM(donors=2)}, seed=1))
    imp = bi.impute(X[:150], m=1, method={"b": bi.PMM(donors=2)}, seed=1)
    assert_frame_equal(imputer.fit_transform(X[:150]), imp[0])
    new = imputer.transform(X[150:][["b", "a"]])
    assert_frame_equal(new.where(X[150:].notna()), X[150:])
    assert new.b[X.b.isna()].isin(X.b[:150]).all()
    assert isinstance(imputer.transform(X[150:].to_numpy()), np.ndarray)


def test_codes_derived_columns_and_holes_that_training_lacked():
    X, _ = sample()
    rules = bi.Rules(derived={"c": "a + b"})
    imputer = bi.Imputer(seed=1, missing_codes=[-99], rules=rules).set_output(transform="pandas")
    new = imputer.fit(X).transform(np.array([[-99, 3.0], [1.0, -99], [1.0, 3.0]]))
    assert new.columns.tolist() == ["a", "b", "c"]
    np.testing.assert_allclose(new[["a", "b"]], [[1, 3]] * 3, atol=1)
    np.testing.assert_allclose(new.c, new.a + new.b)


@pytest.mark.parametrize("options", [{}, {"rules": bi.Rules(bounds={"b": (-20, 20)})}])
def test_a_row_gets_the_same_draw_in_any_batch(options):
    X, _ = sample()
    X["k"] = np.where(X.index % 3 == 0, "yes", "no")
    new = X[190:].assign(a=X.a.mask(X.index % 2 == 0), k=X.k.mask(X.index > 196))
    imputer = bi.Imputer(seed=1, **options).fit(X[:190])
    alone = pd.concat(imputer.transform(new[i : i + 1]) for i in reversed(range(10)))
    assert_frame_equal(imputer.transform(new), alone.sort_index(), check_dtype=False)
    assert alone.notna().all(axis=None)


def test_equal_rows_get_independent_draws_given_all_that_they_hold():
    X, _ = sample(1000)
    imputer = bi.Imputer(seed=1).fit(X)
    drawn = imputer.transform(pd.DataFrame({"a": np.nan, "b": [1.5] * 200})).a
    assert drawn.mean() == pytest.approx(0.5, abs=0.08) and 0.05 < drawn.std() < 0.15
    assert abs(drawn.autocorr()) < 3 / np.sqrt(200)


@pytest.mark.parametrize("time", [None, "wave"])
def test_a_new_row_is_informed_by_the_training_rows_of_its_cluster(time):
    rng = np.random.default_rng(0)
    effects = np.linspace(-10, 10, 30)
    X = pd.DataFrame({"person": np.repeat(np.arange(30), 6), "wave": np.tile(np.arange(6), 30)})
    X["y"] = effects[X.person] + rng.normal(size=180)
    known = rng.permutation(30)
    X["person"] = known[X.person]
    imputer = clone(bi.Imputer(cluster="person", time=time, seed=1)).fit(X[X.wave < 5])
    new = pd.DataFrame({"person": [known[0], known[-1], 99], "wave": 5, "y": np.nan})
    drawn = imputer.transform(new).y
    # The residual sd is 1, and that between people is 6.
    np.testing.assert_allclose(drawn[:2], [-10, 10], atol=4)
    assert np.isfinite(drawn[2]) and drawn[1] == imputer.transform(new[1:2]).y[1]


def test_misuse():
    X, _ = sample()
    with pytest.raises(NotFittedError):
        bi.Imputer().transform(X)
    with pytest.raises(bi.BayesImputeError, match="the 2 columns"):
        bi.Imputer().fit(X).transform(X[["a"]])


def test_without_scikit_learn_the_name_exists_and_says_what_to_install():
    code = "import sys; sys.modules['sklearn'] = None\nfrom bayesimpute import *\nImputer()"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "BayesImputeError: Imputer needs scikit-learn" in done.stderr


@pytest.mark.simulation
@pytest.mark.filterwarnings("ignore::bayesimpute.BayesImputeWarning")
def test_scikit_learns_own_checks():
    check_estimator(bi.Imputer(seed=1), on_skip=None)
