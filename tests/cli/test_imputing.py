import os
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import bayesimpute as bi


def test_the_command_gives_the_librarys_numbers(run, survey):
    outcome = run(
        'impute survey.csv --m 5 --seed 3 --iterations 6 --workers 2 --ignore w --fit "y ~ x + sex"'
        " --mean y,z --out long.csv --results table.csv --json"
    )
    imp = bi.impute(survey, m=5, seed=3, iterations=6, ignore="w")
    assert_frame_equal(outcome.table(), imp.fit("y ~ x + sex").table)
    assert_frame_equal(outcome.table(2), imp.mean("z").table)
    assert_frame_equal(pd.read_csv("long.csv"), imp.long())
    assert pd.read_csv("table.csv")["term"].tolist() == ["Intercept", "x", "sex[T.m]", "y", "z"]
    assert outcome.json["written"] == ["long.csv", "table.csv"]


def test_results_go_to_stdout_and_all_else_to_stderr(run):
    outcome = run("impute survey.csv --seed 1 --mean y --out long.csv")
    assert (
        "20 imputations of 150 rows and 5 columns, with seed 1" in outcome.out
        and "Mean of y" in outcome.out
    )
    assert outcome.err == "Wrote long.csv\n"


def test_the_drawn_seed_repeats_the_run(run):
    first = run("impute survey.csv --m 3 --mean y --json")
    again = run(f"impute survey.csv --m 3 --mean y --json --seed {first.json['seed']}")
    assert first.json == again.json


def test_writing_options(run):
    line = "impute survey.csv --m 2 --seed 1"
    run(f"{line} --out sets.csv --separate --flags")
    assert pd.read_csv("sets_2.csv").columns[-2:].tolist() == ["z_imputed", "y_imputed"]
    run(f"{line} --out long.csv --layout spss --no-include-original")
    assert pd.read_csv("long.csv")["Imputation_"].unique().tolist() == [1, 2]


def test_text_that_a_spreadsheet_would_run_is_protected_unless_declined(run, survey):
    survey.replace({"sex": {"m": "=1+1"}}).to_csv("odd.csv", index=False)
    assert "apostrophe" in run("impute odd.csv --m 2 --out a.csv").err
    run("impute odd.csv --m 2 --out b.csv --no-protect-formulas")
    assert "'=1+1" in Path("a.csv").read_text() and "'" not in Path("b.csv").read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--out survey.csv --force", "is an input, which is never replaced"),
        ("--results survey.csv --mean y --force", "is an input"),
        ("--out old.csv", "exists already"),
        ("--out nowhere/long.csv", "does not exist"),
        ("--out long.cvs", "Did you mean '.csv'"),
        ("--out a.csv --results a.csv --mean y", "named for two outputs"),
        ("--out a.dta --layout mice", "cannot have columns"),
        ("--out a.csv --layout spss --separate", "applies to one long table"),
        ("--out a.xlsx --m 9000", "an Excel sheet holds"),
        ("--report nowhere/report.html", "does not exist"),
        ("--results table.csv", "needs an analysis"),
        ('--fit "y ~ sx"', "'sx'"),
        ('--fit "y ~ x" --family logistic', "y"),
        ("""--fit "y ~ open('made', 'w')" """, "open"),
        ("--mean sex", "'sex'"),
        ("--quantile y --q 50", "between 0 and 1"),
        ("--mean y --family poisson", "--family has no effect without --fit"),
        ("--mean y --replicates 0", "replicates"),
        ("--method y=norml", "Did you mean 'normal'"),
        ("--method program", "may not run code"),
        ("--types number", "--types: 'number' names no column"),
        ("--workers 2 --scheduler x", "not both"),
    ],
)
def test_mistakes_are_found_before_sampling(run, no_sampling, flags, message):
    Path("old.csv").write_text("old")
    outcome = run(f"impute survey.csv {flags}")
    assert outcome.code == 1 and message in outcome.err, outcome.err
    assert sorted(os.listdir()) == ["old.csv", "survey.csv"]


def test_an_analysis_with_no_complete_case_is_not_refused(run, survey):
    apart = survey.assign(z=survey.z.where(survey.y.isna()))
    apart.to_csv("apart.csv", index=False)
    assert run('impute apart.csv --m 2 --iterations 2 --fit "y ~ z"').code == 0


@pytest.mark.parametrize(
    ("flags", "declared"),
    [
        ('--fit "y ~ x" --fit "y ~ x * z"', ("y ~ x", "y ~ x * z")),
        ('--fit "y ~ x * z" --analysis "y ~ x"', "y ~ x"),
        ('--fit "log(y) ~ x * z"', "log(y) ~ x * z"),
        ('--fit "w ~ x * z" --family poisson', "w ~ x * z"),
        ('--fit "y ~ x + w" --weights w', None),
    ],
)
def test_a_regression_is_declared_to_the_imputation_where_that_is_sound(run, flags, declared):
    assert run(f"impute survey.csv --m 2 --iterations 2 --out a.bimp {flags}").code == 0
    assert bi.load("a.bimp")._result.settings.analysis == declared


def test_an_improper_method_gets_replicate_errors_and_a_marked_table(run, survey):
    line = "impute survey.csv --m 2 --seed 1 --method mean --mean y --replicates 20"
    outcome = run(f"{line} --out long.csv --out a.bimp --json")
    imp = bi.impute(survey, m=2, seed=1, method="mean")
    assert_frame_equal(outcome.table(), imp.replicate(replicates=20).mean("y").table)
    assert_frame_equal(
        run("analyze a.bimp --mean y --replicates 20 --json").table(), outcome.table()
    )
    refused = run("analyze long.csv --mean y")
    assert refused.code == 1 and "not a proper multiple imputation" in refused.err


def test_a_dask_cluster_gives_the_same_result(run):
    distributed = pytest.importorskip("distributed")
    line = "impute survey.csv --m 3 --seed 1 --iterations 5 --mean y --json"
    with distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp://", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        there = run(f"{line} --scheduler {cluster.scheduler_address}")
        assert cluster.scheduler.n_tasks >= 3
    assert_frame_equal(there.table(), run(line).table())


def test_reading_flags(run):
    Path("odd.csv").write_text(
        "a;b;c\n" + "".join(f"{i},5;{['lo', 'mid', 'hi'][i % 3]};{i % 4 - 1}\n" for i in range(30))
    )
    found = run(
        "inspect odd.csv --levels b=lo,mid,hi --types c=category --missing-codes c=-1 --json"
    )
    assert [(one["type"], one["missing"]) for one in found.json["columns"]] == [
        ("numeric", 0),
        ("ordered", 0),
        ("unordered", 8),
    ]


def test_a_sheet_by_name_and_else_by_number(run, survey):
    with pd.ExcelWriter("book.xlsx") as book:
        for name, columns in (("2", 2), ("b", 3), ("c", 4)):
            survey.iloc[:, :columns].to_excel(book, sheet_name=name, index=False)
    widths = [len(run(f"inspect book.xlsx --sheet {n} --json").json["columns"]) for n in "23"]
    assert widths == [2, 4]


@pytest.mark.parametrize("terminal", [False, True])
def test_a_verdicts_reason_is_not_shown_twice_on_one_screen(run, monkeypatch, terminal):
    monkeypatch.setattr("bayesimpute.cli.output.Output.shares_screen", terminal)
    done = run("impute survey.csv --out done.csv --seed 1 --iterations 2")
    out, err = (" ".join(text.split()) for text in (done.out, done.err))
    assert out.startswith("Not OK")
    assert "2 iterations cannot show" in out
    assert ("2 iterations cannot show" in err) is not terminal
