import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesimpute as bi
from bayesimpute.weighting import donors, rake


@pytest.fixture
def holes(survey):
    data = survey.assign(y=survey.y.where(survey.index % 5 > 0))[["w", "sex", "age", "x", "y"]]
    return data.set_axis([f"id{i % 7}" for i in range(60)])


@pytest.mark.parametrize("base", [None, "w"])
def test_each_set_has_exactly_the_imputed_distribution(holes, base):
    imp = bi.impute(holes, m=3, method="pmm", seed=1)
    result, seen = donors(imp, "y", base=base), holes.y.notna().to_numpy()
    start = holes.w.to_numpy(float) if base else np.ones(60)
    for i, completed in enumerate(imp):
        weighted = np.bincount(holes.y[seen].astype(int), result.sets[i][seen])
        assert (weighted == np.bincount(completed.y.astype(int), start)).all()
    means = [np.average(completed.y, weights=start) for completed in imp]
    assert np.average(holes.y[seen], weights=result.weights[seen]) == pytest.approx(np.mean(means))
    assert (result.weights[~seen] == 0).all()


def test_later_steps_adjust_every_set_and_replicates_are_refused(holes, margins):
    result = rake(holes, margins, donors(bi.impute(holes, m=3, method="pmm", seed=1), "y"))
    assert_allclose(result.sets[(holes.sex == "f").to_numpy()].sum(), [520] * 3)
    with pytest.raises(bi.BayesImputeError, match="analyse the imputations"):
        result.replicate()


def test_values_that_are_not_a_donors_are_refused(holes):
    with pytest.raises(bi.BayesImputeError, match="not copies"):
        donors(bi.impute(holes, m=2, method=bi.PMM(residual=True), seed=1), "y")
    with pytest.raises(bi.BayesImputeError, match="Impute first"):
        donors(holes, "y")


def test_table_1_of_kalton_and_kasprzyk(kalton):
    """Imputing by class gives 60% and 40%. Weights go by the donor's sex: 70% and 30%."""
    imp = bi.impute(kalton, m=40, method=bi.HotDeck(classes=["class"]), seed=1)
    imputed = pd.concat(list(imp)).groupby("sex").has.mean()
    weights = donors(imp, "has").weights
    weighted = (weights * kalton.has).groupby(kalton.sex).sum() / weights.groupby(kalton.sex).sum()
    # One set's share has a standard deviation near 0.025, so the mean of 40 has 0.004.
    assert imputed.to_dict() == pytest.approx({"M": 0.6, "F": 0.4}, abs=0.016)
    assert weighted.to_dict() == pytest.approx({"M": 0.7, "F": 0.3}, abs=0.016)
