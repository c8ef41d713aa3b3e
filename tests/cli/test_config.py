import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import bayesimpute as bi
from bayesimpute.cli.config import as_key, as_toml

_WHOLE = """
# Café survey
m = 3
seed = 2
iterations = 5

[method.y]
name = "pmm"
donors = 3
predictors = "x + z + sex"
prior = { scale = 2, beta = { x = [1, 0.5] } }

[rules]
bounds = { y = [0, inf] }
derived = { both = "y + z" }

[design]
weights = "w"

[[analyze]]
fit = "y ~ x + sex"
test = ["x", "sex"]
contrast = { x = 1, "sex[T.m]" = -1 }

[[analyze]]
quantile = "both"
q = [0.25, 0.75]
by = "sex"
"""


def test_a_config_file_states_all_that_python_can(run, survey):
    outcome = run("impute survey.csv --json", _WHOLE)
    prior = bi.Prior(scale=2, beta={"x": [1, 0.5]})
    imp = bi.impute(
        survey,
        m=3,
        seed=2,
        iterations=5,
        method={"y": bi.PMM(donors=3, predictors="x + z + sex", prior=prior)},
        rules=bi.Rules(bounds={"y": (0, None)}, derived={"both": "y + z"}),
        design=bi.Design(weights="w"),
    )
    fit = imp.fit("y ~ x + sex")
    assert_frame_equal(outcome.table(0), fit.table)
    assert_frame_equal(outcome.table(1), fit.contrast({"x": 1, "sex[T.m]": -1}).table)
    assert outcome.table(2)["statistic"].item() == fit.test(["x", "sex"])["statistic"]
    assert_frame_equal(outcome.table(3), imp.quantile("both", [0.25, 0.75], by="sex").table)


@pytest.mark.parametrize(
    ("config", "flags", "methods"),
    [
        ('[method."y, z"]\nname = "block_pmm"', "", {"y": "BlockPMM()", "z": "BlockPMM()"}),
        ('[method."*"]\nname = "PMM"\ndonors = 2', "", dict.fromkeys("yz", "PMM(donors=2)")),
        ('[method]\ny = "normal"\nz = "normal"', "--method y=pmm", {"y": "PMM()", "z": "Normal()"}),
    ],
)
def test_methods_for_blocks_for_all_and_from_flags(run, config, flags, methods):
    found = run(f"impute survey.csv --m 2 --json {flags}", f"m = 7\n{config}").json
    assert {row["column"]: row["method"] for row in found["plan"]} == methods
    assert found["m"] == 2


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_a_config_file_as_editors_save_it(run, survey, encoding, newline):
    survey.rename(columns={"x": "âge"}).to_csv("accents.csv", index=False)
    config = f'# note{newline}ignore = ["âge"]{newline}'.encode(encoding)
    assert run("inspect accents.csv --json", config).json["columns"][0]["type"] == "ignored"


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ("sed = 1", "Did you mean 'seed'"),
        ("missing_codes = [-9]", "under the line [read]"),
        ('out = "a.csv"', "on the command line, as --out"),
        ('m = "20"', "m must be a whole number"),
        ("seed = true", "seed must be a number"),
        ("method = pmm", "Put text in quotes"),
        ("method = \u201cpmm\u201d", "straight quotes"),
        ('ignore = ["é"]'.encode("cp1252"), "Line 1 of options.toml is not UTF-8"),
        ("rules = 1", "must be a table"),
        ('[write]\nflags = "false"', "flags must be true or false"),
        ("[read]\nseperator = ';'", "Did you mean 'separator'"),
        ("[design]\nweight = 'w'", "Did you mean 'weights'"),
        ("[method]\nseed = 1", "Move it to the top"),
        ("[method.y]\ndonors = 3", "needs the name of a method"),
        ("[method.y]\nname = 'pmm'\ndonor = 3", "Did you mean 'donors'"),
        ("[method.y]\nname = 'pmm'\nprior = { scal = 1 }", "Did you mean 'scale'"),
        ("[method.y]\nname = 'multilevel'", "needs a value for 'group'"),
        ("[method.y]\nname = 'program'\nfunction = 'os.getcwd'", "may not run code"),
        ("[rules]\nchecks = [\"__import__('os').getcwd()\"]", "__import__"),
        ("[[analyze]]\nmean = 'y'\nfit = 'y ~ x'", "exactly one of"),
        ("[[analyze]]\nfit = 'y ~ x'\ntest = 'q'", "'q'"),
        ("[[analyze]]\ncdf = 'y'", "needs a value for 'at'"),
    ],
)
def test_mistakes_in_a_config_file(run, no_sampling, config, message):
    outcome = run("impute survey.csv", config)
    assert outcome.code == 1 and message in outcome.err, outcome.err


def test_the_starting_config_runs_as_written_and_with_its_methods_switched_on(run, survey):
    survey.rename(columns={"z": 'net "pay"'}).fillna(-9).to_csv("coded.csv", index=False)
    assert run("inspect coded.csv --missing-codes -9 --ignore w --write-config a.toml").code == 0
    written = run("impute coded.csv --config a.toml --m 2 --mean y --json")
    assert [row["column"] for row in written.json["plan"]] == ['net "pay"', "y"]
    lines = Path("a.toml").read_text().splitlines()
    switched = "\n".join(line[2:] if line.endswith(" missing") else line for line in lines)
    assert len(tomllib.loads(switched)["method"]) == 2
    assert run("impute coded.csv --m 2 --mean y --json", switched).json == written.json


_TEXT = st.lists(st.sampled_from("a1 .=#\"'\\\n\t\x00\x7fé\u2028\U0001f600")).map("".join)
_SCALARS = st.booleans() | st.integers(-99, 99) | st.floats(allow_nan=False) | _TEXT


@given(_TEXT, st.dictionaries(_TEXT, st.lists(_SCALARS, max_size=3), max_size=3))
def test_what_is_written_as_toml_reads_back(key, value):
    assert tomllib.loads(f"{as_key(key)} = {as_toml(value)}") == {key: value}


def test_the_manuals_config_file_runs(run):
    manual = (Path(__file__).parents[2] / "docs/reference/commands.md").read_text(encoding="utf-8")
    config = manual.split("```toml")[1].split("```")[0]
    rng, n = np.random.default_rng(1), 120
    numbers = ["age", "income", "rent", "food", "weight"]
    data = pd.DataFrame(rng.uniform(20, 80, (n, 5)).round(), columns=numbers)
    data[numbers[:4]] = data[numbers[:4]].mask(rng.random((n, 4)) < 0.05, -9)
    data["sex"], data["health"] = rng.choice(["f", "m"], n), rng.choice(["poor", "fair", "good"], n)
    data.to_csv("people.csv", index_label="id")
    for line in ("impute", "sensitivity", "compare --repetitions 2", "weight"):
        fewer = {"weight": "", "compare --repetitions 2": "--m 2"}.get(line, "--m 2 --iterations 2")
        outcome = run(f"{line} people.csv {fewer}", config)
        assert outcome.code == 0, outcome.err
