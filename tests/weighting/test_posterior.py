import numpy as np
import pandas as pd
import pytest

from bayesimpute import BayesImputeError, BayesImputeWarning, _compat
from bayesimpute.weighting import superpopulation

SIZES = {0: 25, 1: 100, 2: 400}
SHARES = pd.Series(SIZES) / 525


@pytest.fixture
def sample(survey):
    return survey.assign(y=survey.y.where(survey.r), high=(survey.y > 18).where(survey.r))


def assert_centred(result, expected, effective=4000):
    table = result.table
    assert (abs(table.estimate - expected) < 4 * table.std_error / effective**0.5).all()


def test_stratified_posterior_has_littles_mean_and_variance(sample):
    result = superpopulation(sample, "y", strata="stratum", sizes=SIZES, draws=25_000, seed=1)
    y = sample.groupby("stratum").y
    m = y.count()
    assert_centred(result, SHARES @ y.mean(), 100_000)
    # Example 3.2, times the variance of the t distribution, which the paper leaves out.
    variance = SHARES**2 @ ((1 - m / pd.Series(SIZES)) * y.var() / m * (m - 1) / (m - 3))
    assert result.table.std_error["y"] ** 2 == pytest.approx(variance, rel=0.025)


def test_post_stratified_mean_is_equation_3_5_with_the_variance_of_the_shares():
    rng = np.random.default_rng(0)
    z, u = rng.integers(2, size=(2, 2000))
    y = 10 * u + 3 * z + rng.normal(size=2000)
    data = pd.DataFrame({"z": z, "u": u, "y": np.where(rng.random(2000) < 0.4 + u / 2, y, np.nan)})
    result = superpopulation(data, "y", strata="z", sizes={0: 1e8, 1: 3e8}, by="u", seed=1)
    cell = data.groupby(["z", "u"]).y
    fitted, weights = cell.transform("mean"), (1 + 2 * z) / 4 / np.bincount(z)[z]
    assert_centred(result, weights @ fitted)
    residual = (data.y - fitted).fillna(0) * cell.transform("size") / cell.transform("count")
    influence = fitted - fitted.groupby(z).transform("mean") + residual
    assert result.table.std_error["y"] == pytest.approx(
        np.linalg.norm(weights * influence), rel=0.05
    )


def test_proportions_are_those_of_example_3_4(kalton):
    data = kalton.assign(has=kalton.has.map({0: "no", 1: "yes"}))
    result = superpopulation(
        data, "has", strata="class", sizes={"A": 3e4, "B": 1e4}, by="sex", seed=1
    )
    assert list(result.table.index) == ["has[no]", "has[yes]"]
    assert_centred(result, [0.45, 0.55])


def test_a_census_with_full_response_has_no_uncertainty(survey):
    table = superpopulation(survey.assign(n=20), "y", strata="stratum", sizes="n", seed=1).table
    assert table.iloc[0].tolist() == pytest.approx([survey.y.mean(), 0, *[survey.y.mean()] * 2])


def test_seed_units_and_display(sample):
    first = superpopulation(sample, "y", by="sex")
    again = superpopulation(sample.assign(y=sample.y * 1e9), "y", by="sex", seed=first.seed)
    pd.testing.assert_frame_equal(again.table, first.table * 1e9)
    assert "mu[f]" in _compat.summary(first.idata).index
    assert "39 respondents" in repr(first)
    assert "ci_low" in first._repr_html_()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strata": "stratum"}, "strata= and sizes= must be given together"),
        ({"strata": "stratum", "sizes": SHARES}, "counts of units"),
        ({"strata": "stratum", "sizes": "w"}, "varies within"),
        ({"strata": "stratum", "sizes": SIZES | {3: 50}}, "fewer in 3 of 'stratum'"),
        ({"strata": "stratum", "sizes": SIZES | {3: 50}, "cells": "additive"}, "do not determine"),
        ({"strata": "stratum", "sizes": SIZES | {3: 50}, "by": "sex"}, "No unit was sampled"),
        ({"by": ["sex", "age"]}, "needs 4 respondents"),
        ({"predictors": ["sex"]}, "finite numbers"),
        ({"cells": "pool"}, "Did you mean 'pooled'"),
    ],
)
def test_bad_input(sample, options, message):
    with pytest.raises(BayesImputeError, match=message):
        superpopulation(sample, "y", **options)


def test_small_cells_of_a_categorical_item_warn(sample):
    with pytest.warns(BayesImputeWarning, match="too short"):
        superpopulation(sample, "high", by=["sex", "age"], seed=1)


def test_predictors_give_the_regression_estimator(sample):
    result = superpopulation(sample, "y", predictors="x", draws=250, seed=1)
    seen = sample.dropna()
    slope = np.polyfit(seen.x, seen.y, 1)[0]
    assert_centred(result, seen.y.mean() + slope * (sample.x.mean() - seen.x.mean()), 500)


@pytest.mark.simulation
@pytest.mark.parametrize(("column", "name"), [("y", "mu"), ("y", "sigma"), ("high", "p")])
def test_exact_draws_agree_with_nuts_on_the_program(sample, column, name):
    from bayesimpute.models.sampling import sample as nuts

    data = sample.assign(y=(sample.y - sample.y.mean()) / sample.y.std(ddof=0))
    result = superpopulation(data, column, by="sex", draws=20_000, seed=1)
    exact = _compat.summary(result.idata, var_names=[name])
    sampled = _compat.summary(nuts(result.program(), seed=1, draws=1000), var_names=[name])
    assert (abs(exact["mean"] - sampled["mean"]) < 4 * sampled["mcse_mean"]).all()
    assert (abs(exact["sd"] - sampled["sd"]) < 4 * sampled["mcse_sd"]).all()


@pytest.mark.simulation
@pytest.mark.parametrize("cells", ["additive", "pooled"])
@pytest.mark.parametrize("categorical", [False, True])
def test_linked_cells_predict_a_cell_with_no_respondent(cells, categorical):
    import statsmodels.formula.api as smf

    rng = np.random.default_rng(0)
    z, u = rng.integers(4, size=(2, 800))
    y = z / 2 + u + rng.logistic(size=800)
    y = np.digitize(y, [1.5, 3]) if categorical else y
    seen = (rng.random(800) < 0.3 + u / 5) & ((z != 0) | (u != 0))
    data = pd.DataFrame({"z": z, "u": u, "y": np.where(seen, y, np.nan)})
    fit = (smf.mnlogit if categorical else smf.ols)("y ~ C(z) + C(u)", data).fit(disp=False)
    expected = np.asarray(fit.predict(data)).mean(axis=0)
    data = data.astype({"y": "category"}) if categorical else data
    table = superpopulation(data, "y", by=["z", "u"], cells=cells, draws=250, seed=1).table
    assert (abs(table.estimate - expected) < table.std_error).all()


@pytest.mark.simulation
def test_pooling_reaches_a_stratum_that_was_not_sampled():
    rng = np.random.default_rng(0)
    z = np.repeat(np.arange(12), 10)
    data = pd.DataFrame({"z": z, "y": rng.normal(size=12)[z] + rng.normal(size=120)})
    sizes = dict.fromkeys(range(12), 10) | {12: 1_000_000}
    row = superpopulation(data, "y", strata="z", sizes=sizes, cells="pooled", seed=1).table.iloc[0]
    # Nearly the whole population is one new stratum, whose mean varies as the others' do.
    assert row.estimate == pytest.approx(data.y.mean(), abs=0.1)
    assert row.std_error == pytest.approx(data.groupby("z").y.mean().std(), rel=0.25)


@pytest.mark.simulation
@pytest.mark.filterwarnings("ignore:The cells have so few")
@pytest.mark.parametrize("column", ["y", "high"])
def test_coverage_of_the_finite_population_value(column):
    rng = np.random.default_rng(0)
    z = np.repeat([0, 1, 2], [300, 1000, 5000])
    u = rng.random(len(z)) < 0.3 + z / 5
    y = z + 2 * u + rng.normal(size=len(z)) * (1 + z / 2)
    units = pd.DataFrame({"z": z, "u": u, "y": y, "high": y > 4})
    truth, covered = units[column].mean(), []
    for seed in range(1000):
        data = units.groupby("z").sample(150, random_state=rng)
        data[column] = data[column].where(rng.random(450) < 0.4 + data.u / 2)
        options = {"strata": "z", "sizes": units.z.value_counts(), "by": "u", "seed": seed}
        row = superpopulation(data, column, **options).table.iloc[-1]
        covered.append(row.ci_low < truth < row.ci_high)
    print(column, np.mean(covered), flush=True)
    assert 0.93 <= np.mean(covered) <= 0.97
