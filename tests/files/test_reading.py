import csv
import datetime
import gzip
import io
import subprocess
import sys
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesimpute as bi

CLEAN = (
    "zip,town,income,smoker,cover\n"
    "02134,Köln,52000.5,yes,None\n"
    "10001,Zürich,,no,Basic\n"
    "00501,Köln,-300.25,yes,None\n"
    "94105,,1234.5,,Full\n"
)
EXPECTED = pd.DataFrame(
    {
        "zip": ["02134", "10001", "00501", "94105"],
        "town": ["Köln", "Zürich", "Köln", None],
        "income": [52000.5, None, -300.25, 1234.5],
        "smoker": ["yes", "no", "yes", None],
        "cover": ["None", "Basic", "None", "Full"],
    }
)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=100)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")

    def read(content, name="data.csv", **options):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return bi.read(folder / name, **options)

    return read


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


SAME = {
    "clean": CLEAN,
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16 tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "gzip": gzip.compress(CLEAN.encode()),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "mac lines": CLEAN.replace("\n", "\r"),
    "blank lines": CLEAN.replace("\n", "\n  \n\n"),
    "empty rows": CLEAN.replace("Basic\n", "Basic\n,,,,\n") + ",,,,\n",
    "spaces": CLEAN.replace(",", " , ").replace("Zürich", '"Zürich"'),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "title": "Wave 3, final\nExported,2024\n\n" + CLEAN,
    "group names": "Place,,Money,Health,\n" + CLEAN,
    "declared separator": "sep=;\n" + GERMAN,
    "decimal comma": GERMAN,
    "thousands points": GERMAN.replace("52000", "52.000").replace("1234", "1\u00a0234"),
    "thousands commas": CLEAN.replace("52000.5", '"$52,000.50"').replace("-300.25", "(300.25)"),
    "markers": CLEAN.replace("Zürich,", "Zürich,#N/A").replace(",,", ",NA,"),
    "stata holes": CLEAN.replace("Zürich,", "Zürich,.a").replace(",,", ",.,"),
    "case": CLEAN.replace("25,yes", "25,Yes"),
    "decomposed": CLEAN.replace("ö", "o\u0308", 1),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_forms_that_give_the_clean_result(read, content):
    pd.testing.assert_frame_equal(read(content), EXPECTED)


@pytest.mark.parametrize(
    ("content", "message", "option"),
    [
        (CLEAN.encode("cp1252"), "'Köln' in line 2", {"encoding": "cp1252"}),
        (CLEAN + "Total,,52934.75,,\n", "Row 6 .* totals", {"skip_rows": [6]}),
        (CLEAN + "Source: census,,,,\n", "Row 6 .* footnote", {"skip_rows": [6]}),
    ],
)
def test_doubts_warn_until_confirmed(read, content, message, option):
    with pytest.warns(bi.BayesImputeWarning, match=message):
        pd.testing.assert_frame_equal(read(content), EXPECTED)
    pd.testing.assert_frame_equal(read(content, **option), EXPECTED)


@pytest.mark.parametrize(
    ("content", "message", "option", "values"),
    [
        ("x\n1\n\n3\nabc\n", "'x' .* row 5 has 'abc'", {"missing_codes": "abc"}, [1, 3]),
        ("x\n1\n2\n3?\n", "types=", {"types": {"x": "category"}}, ["1", "2", "3?"]),
        ("x\n1\n2\n-Inf\n", "row 4 .* not finite", {"missing_codes": ["-Inf"]}, [1, 2]),
        ("x\n1\n2\nNone\n", "row 4 has 'None'", {"skip_rows": [4]}, [1, 2]),
        ("x;y\n1.234;a\n5;b\n", "may be 1.234 or 1234", {"decimal": ","}, [1234, 5]),
        ('x,y\n"1,234",a\n5,b\n', "may be 1234 or 1.234", {"thousands": ","}, [1234, 5]),
        ("1.5,2\n3,4\n", "header_row=False", {"header_row": False}, [1.5, 3]),
        ("7,male\n3,male\n", "header_row=False", {"header_row": False}, [7, 3]),
        ("x,y\n1,2\n3,4,5\n", "row 3 .* 3 cells", {"skip_rows": [3]}, [1]),
        ("x,y,z\n1,2,3\n4,5", "row 3 .* 2 cells", {"skip_rows": [3]}, [1]),
        (b"x\n\xc6\xe8\xe7\xed\xfc\n", "encoding=", {"encoding": "cp1251"}, ["Жизнь"]),
    ],
)
def test_ambiguity_names_the_option_that_settles_it(read, content, message, option, values):
    with pytest.raises(bi.BayesImputeError, match=message):
        read(content)
    assert read(content, **option).iloc[:, 0].dropna().tolist() == values


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("a,b\n", {}, "no rows"),
        ("a,a\n1,2\n", {}, "called 'a'"),
        ('a,b\n1,"open\n2,x\n3,y\n', {}, "row 2 and does not close"),
        (gzip.compress(CLEAN.encode())[:-9], {}, "cut short"),
        (gzip.compress(b"1\n" * 10**6), {"max_unpacked_gb": 0.001}, "max_unpacked_gb"),
        (workbook(a=[["x"], [1]]), {"max_unpacked_gb": 1e-6}, "max_unpacked_gb"),
        (workbook(a=[["x"], [1]])[:900], {}, "damaged"),
        (workbook(a=[["x", "y"], [1, "=A2*2"]]), {}, "B2 has a formula"),
        (CLEAN, {"sheet": 1}, "does not apply"),
        (CLEAN, {"format": "dta"}, "cannot be read as a dta"),
        (CLEAN, {"types": {"incme": "number"}}, "Did you mean 'income'"),
        (CLEAN, {"types": {"income": "numbr"}}, "Did you mean 'number'"),
        (CLEAN, {"types": {"cover": "ordered"}}, "levels="),
        (CLEAN, {"levels": {"cover": ["None", "Full"]}}, "'Basic' in data row 2"),
        (CLEAN, {"header_row": 0}, "first row is 1"),
        (CLEAN, {"encoding": "klingon"}, "not known"),
        (CLEAN, {"date_format": "dd/mm"}, "not a pattern"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 25 else "",
)
def test_refusals(read, content, options, message):
    with pytest.raises(bi.BayesImputeError, match=message):
        read(content, **options)


def test_only_local_files(tmp_path):
    (tmp_path / "survey.csv").touch()
    with pytest.raises(bi.BayesImputeError, match=r"Did you mean 'survey\.csv'"):
        bi.read(tmp_path / "survy.csv")
    with pytest.raises(bi.BayesImputeError, match="not on this computer"):
        bi.read("scheme://survey.csv")


def test_other_columns_settle_the_decimal_mark(read):
    assert read("a;b\n1.234;2,5\n").iloc[0].tolist() == [1234, 2.5]
    assert read("a;b\n1.234;2.5\n").iloc[0].tolist() == [1.234, 2.5]
    assert read("a\n1,5\n2,25\n").a.tolist() == [1.5, 2.25]


def test_long_identifiers_keep_every_digit(read):
    frame = read("a,b\n9007199254740993,123456789012345678901\n,1\n")
    assert frame.iloc[0].tolist() == [9007199254740993, "123456789012345678901"]


def test_wholly_missing_cases_are_kept(read):
    assert len(read("x,y,z\n1,,3\n,,\n,2,\n")) == 3


def test_declared_levels(read):
    frame = read("r,q\nNA,2\neu,\nEU,1\n", levels={"r": ["NA", "EU"], "q": [3, 2, 1]})
    assert frame.r.tolist() == ["NA", "EU", "EU"]
    assert frame.q.cat.codes.tolist() == [1, -1, 2]
    assert frame.q.cat.ordered


def test_markers_can_be_replaced(read):
    assert read("r\nNA\nEU\n").r.isna().tolist() == [True, False]
    assert read("r\nNA\nEU\n", missing_markers=[]).r.tolist() == ["NA", "EU"]


def test_labels_are_not_taken_for_negative_numbers(read):
    assert read("age,item\n50-,(1)\n55-,(2)\n").iloc[0].tolist() == ["50-", "(1)"]
    assert read(workbook(a=[["x"], [2], ["(1)"]]), "book.xlsx").x.tolist() == [2, -1]


def test_genotypes_are_not_merged(read):
    with pytest.warns(bi.BayesImputeWarning, match="kept apart"):
        assert read("g\nAA\nAa\naa\n").g.nunique() == 3


def test_dates(read):
    february = pd.Timestamp("2024-02-01")
    assert read("d\n01/02/2024\n31/01/2024\n").d[0] == february
    assert read("d\n01/02/2024\n", date_format="%d/%m/%Y").d[0] == february
    assert read("d\n45323\n", types={"d": "date"}).d[0] == february
    with pytest.warns(bi.BayesImputeWarning, match="day or month"):
        assert read("d\n01/02/2024\n").d[0] == "01/02/2024"


def test_tables_as_r_writes_them(read):
    expected = {"column_1": [1, 2], "x": [1.5, 2.5], "g": ["a b", "c"]}
    assert read('"","x","g"\n"1",1.5,"a b"\n"2",2.5,"c"\n').to_dict("list") == expected
    assert read('"x" "g"\n"1" 1.5 "a b"\n"2" 2.5 "c"\n').to_dict("list") == expected


def test_workbook_numbers_are_not_reread_as_text(read):
    rows = [["Title"], [], ["a", "b", "d"], [1.234, "2,5", datetime.date(2024, 2, 1)], [2, 1.234]]
    frame = read(workbook(Notes=[["Read me"], ["first"]], Data=rows), "book.xlsx")
    assert frame[["a", "b"]].to_numpy().tolist() == [[1.234, 2.5], [2, 1.234]]
    assert frame.d[0] == pd.Timestamp("2024-02-01")


def test_two_tables_need_a_sheet(read):
    book = workbook(One=[["a", "b"], [1, 2]], Two=[["a", "b"], [3, 4]])
    with pytest.raises(bi.BayesImputeError, match="sheet='One'"):
        read(book, "book.xlsx")
    assert read(book, "book.xlsx", sheet="Two").a[0] == read(book, "book.xlsx", sheet=2).a[0] == 3


def test_spss_labels_and_declared_missing(tmp_path):
    data = {"q": [3, 1, 9, 2], "age": [20, 90, -8, 41], "g": [1, 2, 8, 1], "s": ["a", "", "b", "a"]}
    pyreadstat.write_sav(
        pd.DataFrame(data),
        path := tmp_path / "a.sav",
        column_labels={"q": "Health"},
        variable_value_labels={
            "q": {1: "poor", 2: "fair", 3: "good", 9: "refused"},
            "age": {90: "90 or more"},
            "g": {1: "same", 2: "same", 8: "Don't know"},
        },
        missing_ranges={"q": [9], "age": [{"lo": -9, "hi": -1}]},
        variable_measure={"q": "ordinal"},
    )
    with pytest.warns(bi.BayesImputeWarning, match="Don't know"):
        bi.read(path)
    frame = bi.read(path, missing_codes={"g": [8]})
    assert frame.q.dtype == pd.CategoricalDtype(["poor", "fair", "good"], ordered=True)
    assert frame.isna().sum().tolist() == [1, 1, 1, 1]
    assert frame.age.sum() == 151
    assert frame.g.cat.categories.tolist() == ["same (1)", "same (2)"]
    assert frame.attrs["variable_labels"] == {"q": "Health"}
    assert bi.read(path, types={"q": "number", "g": "number"}).q.sum() == 6


def test_stata_extended_missing(tmp_path):
    pyreadstat.write_dta(
        pd.DataFrame({"q": [2, "a", 1], "n": [1, "b", 7]}),
        path := tmp_path / "a.dta",
        variable_value_labels={"q": {1: "yes", 2: "no", "a": "refused"}, "n": {"b": "refused"}},
        missing_user_values={"q": ["a"], "n": ["b"]},
    )
    frame = bi.read(path)
    assert frame.q.cat.categories.tolist() == ["yes", "no"]
    assert frame.q.cat.codes.tolist() == [1, -1, 0]
    assert frame.n.sum() == 8


def test_sas_transport(tmp_path):
    frame = pd.DataFrame({"x": [1.5, np.nan, 0], "g": ["a", "b", None]})
    pyreadstat.write_xport(frame, tmp_path / "a.xpt")
    pd.testing.assert_frame_equal(bi.read(tmp_path / "a.xpt"), frame)


def test_plain_csv_imports_little(tmp_path):
    (tmp_path / "a.csv").write_text(CLEAN, encoding="utf-8")
    code = "import sys, bayesimpute as bi; bi.read(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code, tmp_path / "a.csv"], text=True)
    heavy = {"openpyxl", "pyreadstat", "charset_normalizer", "scipy", "numba", "pymc"}
    assert not heavy & set(loaded.split())


@seeded
@given(
    rows=st.lists(
        st.tuples(
            st.none() | st.floats(-1e12, 1e12).map(lambda x: round(x, 2)),
            st.none() | st.text('é,;\t"\n |x', max_size=5).map("a{}z".format),
        ),
        min_size=1,
        max_size=8,
    ),
    separator=st.sampled_from(",;\t|"),
    marks=st.sampled_from([("", "."), (",", "."), ("", ","), (".", ","), ("\u00a0", ",")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    ending=st.sampled_from(["\n", "\r\n"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    hole=st.sampled_from(["", "NA", ".", "#N/A"]),
    title=st.booleans(),
)
def test_any_dialect(read, rows, separator, marks, encoding, ending, quoting, hole, title):
    # Numbered, so that no note is another's spelling, which the reader would merge.
    rows = [(x, note and f"{note}{i}") for i, (x, note) in enumerate(rows)]
    notation = str.maketrans(dict(zip(",.", marks, strict=True)))
    writer = csv.writer(
        text := io.StringIO(), delimiter=separator, lineterminator=ending, quoting=quoting
    )
    writer.writerows([["Wave 3"], []] * title + [["id", "net income", "note"]])
    for i, (x, note) in enumerate(rows):
        writer.writerow([i, hole if x is None else f"{x:,.2f}".translate(notation), note or hole])
    frame = read(text.getvalue().encode(encoding))
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    assert cells == [[i, *row] for i, row in enumerate(rows)]


@settings(seeded, max_examples=300)
@given(
    st.binary(max_size=30)
    | st.lists(
        st.sampled_from([*',,,;\t\n\n\n\r" .-1109ab%(é', "NA", "Total", "2024-01-01", "1/2/2024"]),
        max_size=25,
    ).map("".join)
)
def test_nothing_crashes(read, content):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bi.BayesImputeWarning)
        try:
            assert read(content).size
        except bi.BayesImputeError as error:
            assert "data.csv" in str(error) or "More than one column" in str(error)
