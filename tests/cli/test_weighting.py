import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import bayesimpute as bi

_STEPS = """
[[weight]]
step = "propensity"
predictors = "x"
responded = ["y"]

[[weight]]
step = "rake"
margins = { sex = { f = 2000, m = 1500 } }
"""


def test_steps_compose_and_errors_include_them(run, survey):
    outcome = run("weight survey.csv --weights w --mean y --out new.csv --json", _STEPS)
    first = bi.weighting.propensity(survey, "x", responded=["y"], base="w")
    result = bi.weighting.rake(survey, {"sex": {"f": 2000, "m": 1500}}, first)
    np.testing.assert_allclose(pd.read_csv("new.csv")["adjusted_weight"], result.weights)
    assert outcome.json["kish"] == pytest.approx(result.kish)
    table, design = result.replicate(bi.Design(weights="w"))
    assert_frame_equal(outcome.table(), bi.estimate(table).mean("y", design=design).table)


def test_the_printed_design_reads_the_written_replicates(run):
    line = "weight survey.csv --weights w --mean y"
    expected = run(f"{line} --json", _STEPS).table()
    shown = run(f"{line} --with-replicates --out new.parquet", _STEPS).out
    design = shown[shown.index("[design]") :]
    assert_frame_equal(
        run("analyze new.parquet --one-table --mean y --json", design).table(), expected
    )


def test_one_step_from_flags(run):
    pd.DataFrame({"area": list("aabb"), "answered": [1, 0, 1, 1]}).to_csv("s.csv", index=False)
    assert run("weight s.csv --classes area --responded answered --name v --out new.csv").code == 0
    assert pd.read_csv("new.csv")["v"].tolist() == [2, 0, 1, 1]


def test_donor_weights_from_a_saved_result(run, survey):
    imp = bi.impute(survey, m=2, seed=1)
    imp.save("result.bimp")
    assert (
        run("weight result.bimp --out new.csv", "[[weight]]\nstep='donors'\ncolumn='y'").code == 0
    )
    expected = bi.weighting.donors(imp, "y").weights
    np.testing.assert_allclose(pd.read_csv("new.csv")["adjusted_weight"], expected)


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ("m = 2", "Name a step"),
        ("[[weight]]\nstep = 'raking'", "Did you mean 'rake'"),
        ("[[weight]]\nstep = 'rake'", "needs a value for 'margins'"),
        ("[[weight]]\nstep = 'donors'\ncolumn = 'y'", "needs a saved result"),
        (_STEPS + "base = 'w'", "Leave out base"),
    ],
)
def test_mistakes_in_the_steps(run, config, message):
    outcome = run("weight survey.csv", config)
    assert outcome.code == 1 and message in outcome.err, outcome.err
