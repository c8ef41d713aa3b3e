import numpy as np
import pandas as pd
import pytest

import bayesimpute as bi
from tests.methods.cases import survey

SUM = bi.Rules(derived={"total": "y + z"})


@pytest.mark.parametrize(
    "options", [{}, {"by": "g"}, {"method": {"y": "normal"}}, {"rules": SUM}, {"columns": ["y"]}]
)
@pytest.mark.parametrize("m", [1, 3])
def test_added_sets_are_new_and_the_old_stay(options, m, tmp_path):
    rng = np.random.default_rng(0)
    data = survey(rng, 300).assign(total=lambda d: d.y + d.z)
    data = data if "rules" in options else data.drop(columns="total")
    for name in "yzbu":
        data[name] = data[name].mask(rng.random(300) < 0.15)
    imp = bi.impute(data, m=m, iterations=3, seed=1, **options)
    imp.save(tmp_path / "a.bimp")
    more = bi.load(tmp_path / "a.bimp").add_imputations(2).add_imputations(2)
    assert len(imp) == m and len(more) == m + 4
    for place in range(m):
        pd.testing.assert_frame_equal(more[place], imp[place])
    assert len({one.y.sum() for one in more}) == m + 4 and more[-1].y.notna().all()
    more.save(tmp_path / "b.bimp")
    assert len(bi.load(tmp_path / "b.bimp").apply(data[:20])) == m + 4


def test_the_advice_on_m_works():
    imp = bi.impute(bi.datasets.mroz()[["wage", "educ"]], m=5, seed=1)
    (reason,) = imp.diagnose().reasons
    count = int(reason.partition("add_imputations(")[2].partition(")")[0])
    more = imp.add_imputations(count)
    assert more.diagnose().ok, more.diagnose()


def test_improper_sets_are_refused():
    imp = bi.impute(bi.datasets.mroz()[["wage"]], method="mean", m=1, seed=1)
    with pytest.raises(bi.BayesImputeError, match="not a proper"):
        imp.add_imputations(2)
