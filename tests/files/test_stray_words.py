import pandas as pd
import pytest

import bayesimpute as bi


@pytest.fixture
def read(tmp_path):
    def read(columns, **options):
        pd.DataFrame(columns).to_csv(tmp_path / "data.csv", index=False)
        return bi.read(tmp_path / "data.csv", **options)

    return read


def test_one_error_names_every_unreadable_column_and_its_remedy_works(read):
    columns = {"a": [1, 2, "refused", 4, 5], "ok": range(5), "b": [1.5, 2, 3, "<0.5", 5]}
    columns["when"] = ["2020-01-01"] * 4 + ["soon"]
    with pytest.raises(bi.BayesImputeError, match="3 columns cannot be read") as caught:
        read(columns, types={"when": "date"})
    codes = {"a": ["refused"], "b": ["<0.5"]}
    for part in ("'a' holds numbers, but row 4", "row 5 has '<0.5'", "'soon'", repr(codes)):
        assert part in str(caught.value)
    assert read(columns, missing_codes=codes | {"when": "soon"}).isna().sum().sum() == 3


def test_a_wide_file_has_all_its_columns_named_in_a_screenful(read):
    with pytest.raises(bi.BayesImputeError) as caught:
        read({f"q{i}": [1, 2, "refused", 4, 5] for i in range(60)})
    assert all(f"'q{i}'" in str(caught.value) for i in range(60))
    assert len(str(caught.value).splitlines()) < 25


@pytest.mark.parametrize("label", ["7 or more people in the Household", "7+", "7 years and over"])
def test_a_count_with_an_open_end_is_read_with_a_note(read, label):
    data = read({"id": range(5), "size": [1, 6, label, None, label]})
    assert data["size"].fillna(0).tolist() == [1, 6, 7, 0, 7]
    assert f"2 cells with {label!r} were read as 7" in data.attrs["notes"][0]
    assert data.attrs["value_codes"] == {"size": {label: 7}}
    assert label in read({"size": [1, 6, label]}, types={"size": "category"})["size"].tolist()


@pytest.mark.parametrize(
    "cells", [[1, 9, 3, "7 or more"], [1.5, 2, 3, "7 or more"], [0, 1, 0, 1, "2+", "3+"]]
)
def test_a_label_that_is_not_the_end_of_a_count_is_refused(read, cells):
    with pytest.raises(bi.BayesImputeError, match="holds numbers"):
        read({"x": cells})


def test_a_yes_or_no_question_with_a_third_answer_is_a_category(read):
    columns = {"id": range(6), "diabetes": ["0", "1.0", "Borderline", "1", None, "0"]}
    with pytest.warns(bi.BayesImputeWarning, match="'diabetes' has 'Borderline'"):
        assert list(read(columns).diabetes.cat.categories) == ["0", "1", "Borderline"]
    assert read(columns, missing_codes=["Borderline"]).diabetes.sum() == 2
