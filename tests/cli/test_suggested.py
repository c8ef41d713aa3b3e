import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest


@pytest.fixture(autouse=True)
def _routed(run):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"age": rng.integers(0, 80, 400)})
    data["drinks"] = pd.Series(rng.choice(["0", "1", "Don't know"], 400, p=[0.45, 0.5, 0.05]))
    data["drinks"] = data.drinks.where(data.age >= 18)
    data["units a week"] = pd.Series(rng.integers(1, 30, 400)).where(data.drinks == "1")
    data.loc[data["units a week"].dropna().index[:5], "units a week"] = 999
    data["box"] = np.where(rng.random(400) < 0.1, 1, np.nan)
    data.to_csv("routed.csv", index=False)


def check_completed():
    done = pd.read_csv("done.csv").iloc[-400:]
    assert done.drinks.notna().equals(done.age >= 18)
    assert done["units a week"].notna().equals(done.drinks == 1)
    assert done["units a week"].max() < 30
    assert done.box.sum() < 60


def test_suggested_applies_the_findings(run):
    done = run("impute routed.csv --suggested --out done.csv --m 2 --iterations 2 --seed 1")
    assert "--suggested applied 2 missing codes, 2 skips, 1 tick box" in done.err
    check_completed()


def test_the_written_config_has_the_findings_and_their_evidence(run):
    assert "asked only if age >= 18" in run("inspect routed.csv --write-config c.toml").out
    text = Path("c.toml").read_text()
    assert "# drinks: asked only if age >= 18. It has a value in none of the" in text
    assert tomllib.loads(text)["ignore"] == ["box"]
    run("impute routed.csv --config c.toml --out done.csv --m 2 --iterations 2")
    check_completed()


def test_what_the_user_states_comes_before_a_suggestion(run):
    Path("c.toml").write_text('[rules]\nas_is = ["drinks"]')
    run(
        "impute routed.csv --suggested --config c.toml --out done.csv --m 2 --iterations 2 --seed 1"
    )
    assert pd.read_csv("done.csv").iloc[-400:].drinks.notna().all()
