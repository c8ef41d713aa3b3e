"""Workbooks as other programs leave them, and files that are cut short or unpack to too much."""

import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

import bayesimpute as bi
from bayesimpute.files.writing import check_room_for_sets, write_table


def workbook(folder, rows, merged=(), edit=lambda xml: xml):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(folder / "plain.xlsx")
    with (
        zipfile.ZipFile(folder / "plain.xlsx") as plain,
        zipfile.ZipFile(folder / "book.xlsx", "w") as edited,
    ):
        for name in plain.namelist():
            edited.writestr(name, edit(plain.read(name)))
    return folder / "book.xlsx"


def test_escapes_in_a_workbook_are_undone_once(tmp_path):
    rows = [["id", "say"], [1, "yes_x000D_"], [2, "a_x000D_\nb"], [3, "_x005F_x000D_"]]
    assert bi.read(workbook(tmp_path, rows)).say.tolist() == ["yes", "a\r\nb", "_x000D_"]


def test_any_text_survives_a_workbook(tmp_path):
    texts = ["a\uffffb", "a\x01b", "a\r\nb", "_x0041_"]
    write_table(pd.DataFrame({"id": range(4), "say": texts}), tmp_path / "out.xlsx")
    assert bi.read(tmp_path / "out.xlsx").say.tolist() == texts


def test_merged_cells_fill_their_rows_but_not_their_columns(tmp_path):
    rows = [["site", "a", "b"], ["north", 1, 2], [None, 3, 4], ["south", 5, 6]]
    data = bi.read(workbook(tmp_path, rows, ["A2:A3"]))
    assert data.site.tolist() == ["north", "north", "south"]
    assert "merged cells 'A2:A3'" in data.attrs["notes"][0]
    with pytest.warns(bi.BayesImputeWarning, match="'B4:C4' span several columns"):
        assert bi.read(workbook(tmp_path, rows, ["B4:C4"])).b.count() == 2


def test_a_cell_with_an_undefined_style_is_a_number(tmp_path):
    def restyle(xml):
        return re.sub(rb'<c r="B2"', b'<c r="B2" s="77"', xml)

    path = workbook(tmp_path, [["id", "x"], [1, 5], [2, 6]], edit=restyle)
    assert bi.read(path).x.tolist() == [5, 6]


def test_the_early_check_of_a_sheets_rows_counts_the_original():
    data = pd.DataFrame({"x": np.zeros(50_000)})
    check_room_for_sets("out.xlsx", data, 20, {"include_original": False})
    with pytest.raises(bi.BayesImputeError, match="1,050,000 rows"):
        check_room_for_sets("out.xlsx", data, 20, {})


def test_a_number_too_large_for_stata_is_named(tmp_path):
    with pytest.raises(bi.BayesImputeError, match=r"'x' has 1e\+308, which Stata cannot hold"):
        write_table(pd.DataFrame({"x": [1.5, 1e308]}), tmp_path / "out.dta")


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_cut_at_a_card_is_refused(tmp_path, version):
    frame = pd.DataFrame(np.random.default_rng(1).normal(size=(99, 3)), columns=list("abc"))
    path = tmp_path / "data.xpt"
    pyreadstat.write_xport(frame, str(path), file_format_version=version)
    assert len(bi.read(path)) == 99
    path.write_bytes(path.read_bytes()[:-160])
    with pytest.raises(bi.BayesImputeError, match="cut short"):
        bi.read(path)


NUMBERS = pd.DataFrame({"A": np.arange(3000.0), "B": 1.0})
TEXT = pd.DataFrame({"a": ["x" * 200] * 300})


@pytest.mark.parametrize(
    ("name", "rows", "write"),
    [
        ("a.xpt", 3000, lambda path: pyreadstat.write_xport(NUMBERS, path)),
        ("a.por", 3000, lambda path: pyreadstat.write_por(NUMBERS, path)),
        ("a.zsav", 300, lambda path: pyreadstat.write_sav(TEXT, path, compress=True)),
        ("a.parquet", 300, TEXT.to_parquet),
        ("b.parquet", 300, lambda path: pq.write_table(pa.table({"a": [["x" * 200]] * 300}), path)),
    ],
)
def test_the_limit_on_unpacked_size_holds_in_every_format(tmp_path, name, rows, write):
    write(str(tmp_path / name))
    with pytest.raises(bi.BayesImputeError, match="max_unpacked_gb"):
        bi.read(tmp_path / name, max_unpacked_gb=3e-5)
    assert len(bi.read(tmp_path / name, max_unpacked_gb=7e-5)) == rows
