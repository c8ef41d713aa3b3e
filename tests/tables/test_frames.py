import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from bayesimpute import BayesImputeError
from bayesimpute.tables.frames import apply_missing_codes, as_frame


def test_pandas_is_not_copied():
    frame = pd.DataFrame({"a": [1]})
    assert as_frame(frame) is frame


@pytest.mark.parametrize("convert", [lambda table: table, pl.DataFrame.to_arrow])
def test_polars_and_arrow_keep_types_and_holes(convert):
    grade = pl.Series(["high", None], dtype=pl.Enum(["low", "high"]))
    table = pl.DataFrame({"n": [2**60 + 1, None], "b": [True, None], "grade": grade})
    frame = as_frame(convert(table))
    assert frame.dtypes.astype(str).tolist() == ["Int64", "boolean", "category"]
    assert frame.n[0] == 2**60 + 1
    assert frame.iloc[1].isna().all()
    assert frame.grade.dtype == pd.CategoricalDtype(["low", "high"], ordered=True)


def test_numpy_masks_and_objects():
    masked = as_frame(np.ma.array([[1, 2], [3, 4]], mask=[[0, 1], [0, 0]]))
    assert masked.isna().to_numpy().tolist() == [[False, True], [False, False]]
    assert as_frame(np.array([[1.5, "a"], [None, "b"]], dtype=object))[0].dtype == float


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("survey.csv", "bi.read"),
        (np.zeros(3), "reshape"),
        (pd.Series([1]), "to_frame"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), "called 'a'"),
        (pa.table([[1], [2]], names=["a", "a"]), "called 'a'"),
    ],
)
def test_refusals(data, message):
    with pytest.raises(BayesImputeError, match=message):
        as_frame(data)


def test_missing_codes_leave_the_input_alone():
    frame = pd.DataFrame(
        {
            "n": [1, -9, 3],
            "x": np.array([99.9, 1, 2], dtype="float32"),
            "level": pd.Categorical(["a", "refused", "b"]),
            "typed": ["1", "refused", "2.5"],
            "flag": [True, False, True],
            "zip": ["099", "99", "100"],
        }
    )
    before = frame.copy()
    result, notes = apply_missing_codes(frame, [-9, 99.9, "refused", 0, 99])
    pd.testing.assert_frame_equal(frame, before)
    assert result.isna().sum().tolist() == [1, 1, 1, 1, 0, 1]
    assert result.n.dtype == "Int64"
    assert result.typed.sum() == 3.5
    assert result.level.cat.categories.tolist() == ["a", "b"]
    assert notes[0] == "Column 'n': 1 cell with -9 was taken as missing."


def test_missing_codes_by_column_reach_labelled_levels():
    frame = pd.DataFrame({"q": pd.Categorical(["yes", "unsure"]), "n": [9, 9]})
    frame.attrs["value_codes"] = {"q": {"yes": 1, "unsure": 9}}
    assert apply_missing_codes(frame, {"q": 9})[0].isna().sum().tolist() == [1, 0]
    with pytest.raises(BayesImputeError, match="Did you mean 'q'"):
        apply_missing_codes(frame, {"Q": 9})
