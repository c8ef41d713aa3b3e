import numpy as np
import pandas as pd
import pytest

import bayesimpute as bi

VISITS = pd.DataFrame(
    {
        "site": list("aaabbbb"),
        "id": [1, 1, 1, 1, 1, 2, 2],
        "visit": [3, 1, 2, 1, 3, 2, 1],
        "year": [2003, 2001, 2002, 2001, 2003, 2002, 2001],
        "arm": pd.Categorical(["new", "new", None, "old", "old", "new", "new"]),
        "entry": [np.nan, 60, np.nan, 70, np.nan, np.nan, 80],
        "score": [5, 6, 7, 8, 9, 3, 3],
        "well": [True, False, True, True, False, True, True],
    },
    index=[9] * 7,
)


def test_missed_occasions_get_rows_with_what_is_known_of_them():
    full = bi.panel(VISITS, id=["site", "id"], time="visit")
    assert full.visit.tolist() == [1, 2, 3] * 3 and full.year.tolist() == [2001, 2002, 2003] * 3
    assert full.site.tolist() == list("aaabbbbbb") and full.id.dtype == np.int64
    assert full.score.tolist() == [6, 7, 5, 8, pd.NA, 9, 3, 3, pd.NA]
    assert full.arm[[4, 8]].tolist() == ["old", "new"] and pd.isna(full.arm[1])
    assert full.entry[[4, 8]].isna().all()
    assert (full.score.dtype, full.well.dtype) == ("Int64", "boolean")
    assert "Added 2 rows" in full.attrs["notes"][-1] and "'arm'" in full.attrs["notes"][-1]
    pd.testing.assert_frame_equal(bi.panel(full, id=["site", "id"], time="visit"), full)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (VISITS, {"id": "id", "time": "visit"}, "occur again in 2 rows"),
        (VISITS, {"id": "arm", "time": "visit"}, "'arm' has 1 missing value"),
        (VISITS, {"id": "idd", "time": "visit"}, "Did you mean 'id'"),
        (VISITS, {"id": "id", "time": "id"}, "one other column"),
        (pd.DataFrame({"id": range(20), "t": range(20)}), {"id": "id", "time": "t"}, "planned"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(bi.BayesImputeError, match=message):
        bi.panel(data, **options)
