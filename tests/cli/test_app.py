import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import bayesimpute as bi
from bayesimpute.cli.commands import COMMANDS

_IMPORTS = """
import sys
from bayesimpute.cli import main
assert main(sys.argv[1:]) == 0
print(*{name.partition(".")[0] for name in sys.modules}, file=sys.stderr)
"""


def imported_by(*arguments):
    done = subprocess.run([sys.executable, "-c", _IMPORTS, *arguments], capture_output=True)
    assert done.returncode == 0, done.stderr
    return set(done.stderr.decode().split())


def test_help_loads_no_numerical_library():
    assert not imported_by("impute", "--help") & {"numpy", "pandas", "scipy", "numba"}


def test_plain_imputation_loads_only_what_it_needs(run):
    loaded = imported_by("impute", "survey.csv", "--m", "2", "--out", "long.csv")
    assert "numpy" in loaded
    # The verdict's table is ArviZ's, and ArviZ 0.23 brings Matplotlib and xarray with it.
    assert not loaded & {"pymc", "pytensor", "statsmodels", "formulaic"}


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command.name)
def test_each_command_has_help_and_the_manual_has_its_flags(run, command):
    shown = run(f"{command.name} --help")
    assert shown.code == 0 and f"bayesimpute {command.name}" in shown.out.split("Examples:")[1]
    manual = (Path(__file__).parents[2] / "docs/reference/commands.md").read_text(encoding="utf-8")
    assert [flag.spelling for flag in command.flags if flag.spelling not in manual] == []


def test_version(run):
    assert run("--version").out == f"bayesimpute {bi.__version__}\n"


@pytest.mark.parametrize("line", ["impute", "impute survey.csv --m many", "imput survey.csv"])
def test_a_malformed_line_exits_with_2(run, line):
    outcome = run(line)
    assert outcome.code == 2 and "Traceback" not in outcome.err


def test_a_mistake_exits_with_1_and_is_in_the_json_too(run):
    outcome = run("inspect survy.csv --json")
    assert outcome.code == 1
    assert outcome.err == "Error: There is no file survy.csv. Did you mean 'survey.csv'?\n"
    assert '"error": "There is no file' in outcome.out


def test_warnings_are_plain_words_that_name_the_flag(run, survey):
    survey.fillna({"y": -999}).to_csv("coded.csv", index=False)
    outcome = run("impute coded.csv --m 3 --seed 1 --quiet")
    assert outcome.code == 0 and "BayesImputeWarning" not in outcome.err
    assert outcome.err.startswith("Warning: Column 'y' holds -999")
    assert "(On the command line: --missing-codes.)" in outcome.err
    assert run("impute coded.csv --m 3 --seed 1 --strict --out kept.csv").code == 3
    assert Path("kept.csv").exists()
    assert run("impute coded.csv --seed 1 --strict --missing-codes -999,-8").code == 0


def test_a_fault_of_ours_is_told_apart(run, monkeypatch):
    monkeypatch.setattr("bayesimpute.imputing.impute.execute", lambda *_, **__: 1 / 0)
    outcome = run("impute survey.csv")
    assert outcome.code == 70 and "ZeroDivisionError" in outcome.err


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_run_stopped_while_writing_leaves_the_old_file(run, monkeypatch, stop):
    def write(self, path, *_, **__):
        path.write_text("half a table")
        signal.raise_signal(stop)

    monkeypatch.setattr("bayesimpute.files.formats.delimited_writing.TextWriter.write", write)
    Path("long.csv").write_text("old")
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        outcome = run("impute survey.csv --m 2 --out long.csv --force")
    finally:
        signal.signal(signal.SIGINT, before)
    assert outcome.code == 128 + stop and "Stopped" in outcome.err
    assert Path("long.csv").read_text() == "old"
    assert sorted(os.listdir()) == ["long.csv", "survey.csv"]


def test_text_from_a_file_cannot_drive_the_terminal(run, survey):
    survey.rename(columns={"x": "\x1b[2Jx"}).to_parquet("odd.parquet")
    shown = run("inspect odd.parquet").out
    assert "\x1b" not in shown and r"\x1b[2Jx" in shown


def test_the_demo_tells_its_steps_within_80_columns(run):
    outcome = run("demo --rows 400 --m 5")
    assert outcome.code == 0, outcome.err
    for part in (
        "Little's test",
        "5 imputations",
        "complete cases",
        "r_hat",
        "sigma",
        "scale = 0.6",
    ):
        assert part in outcome.out
    assert max(map(len, outcome.out.splitlines())) <= 80
