"""`.analyze` reads each kind of result rightly, or refuses it."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.miscmodels.ordinal_model import OrderedModel

import bayesimpute as bi

PAIRS = {
    "cox": (
        lambda d: smf.phreg("time ~ x + arm", d, status=d.died, ties="efron").fit(),
        ("Surv(time, died) ~ x + arm",),
    ),
    "ordered": (
        lambda d: OrderedModel(d.grade, d[["x", "arm"]], distr="logit").fit(
            method="newton", disp=0
        ),
        ("grade ~ x + arm", "ordinal"),
    ),
    "multinomial": (
        lambda d: smf.mnlogit("grade ~ x", d).fit(disp=0),
        ("grade ~ x", "multinomial"),
    ),
}


@pytest.mark.parametrize("name", PAIRS)
def test_statsmodels_results_agree_with_fit(name, cohort):
    function, model = PAIRS[name]
    sets = bi.estimate(cohort)
    theirs, ours = sets.analyze(function).table, sets.fit(*model).table
    assert_allclose(theirs.iloc[:, :3], ours.iloc[:, :3], rtol=1e-3)
    assert [term.replace("/", "|") for term in theirs.index] == ours.index.tolist()


def test_a_mixed_models_variances_are_variances(cohort):
    sets = bi.estimate(cohort).assign(y=lambda d: 10 * d.y)
    theirs = sets.analyze(lambda d: smf.mixedlm("y ~ x + arm", d, groups="site").fit()).table
    ours = sets.fit("y ~ x + arm + (1 | site)").table[:-1]
    assert_allclose(theirs.estimate, ours.estimate, rtol=1e-3)
    # statsmodels takes the observed information, and .fit the expected.
    assert_allclose(theirs[["std_error", "df"]], ours[["std_error", "df"]], rtol=0.1)


def test_marginal_effects(cohort):
    sets = bi.estimate(cohort)
    theirs = sets.analyze(lambda d: smf.logit("died ~ x + y", d).fit(disp=0).get_margeff()).table
    ours = sets.fit("died ~ x + y", "logistic").margins("x").table
    assert_allclose(theirs.loc["x"], ours.loc["x"], rtol=1e-4)


@pytest.mark.parametrize(
    "function",
    [
        lambda d: stats.ttest_ind(d.x[d.arm == 0], d.x[d.arm == 1]),
        lambda d: stats.pearsonr(d.x, d.y),
        lambda d: sm.stats.ttest_ind(d.x[d.arm == 0], d.x[d.arm == 1]),
        lambda d: sm.stats.ztest(d.x),
        lambda d: smf.ols("y ~ x", d).fit().t_test("x = 0"),
        lambda d: sm.stats.anova_lm(smf.ols("y ~ x", d).fit()),
    ],
)
def test_a_test_is_refused_with_the_way_to_get_it(function, cohort):
    with pytest.raises(bi.BayesImputeError, match=r"\.test\("):
        bi.estimate(cohort).analyze(function)


def test_terms_are_found_under_any_spelling(cohort):
    fit = bi.estimate(cohort).fit("y ~ C(stratum) + x * kind + bs(w, df=4)")
    assert [fit.test(name).df1 for name in ("stratum", "kind:x", "x : kind", "w")] == [3, 2, 2, 4]
    assert fit.test("kind[T.car]:x").equals(fit.test("x:kind[T.car]"))


@pytest.mark.parametrize("name", ["imp", "Imputation"])
def test_stacked_sets_of_amelia_and_jomo(name, cohort):
    stacked = pd.concat(d[["x"]].assign(**{name: i}) for i, d in enumerate(cohort, 1))
    assert bi.estimate(stacked).mean("x").table.equals(bi.estimate(cohort).mean("x").table)
    rng = np.random.default_rng(0)
    rating = pd.DataFrame({name: rng.permutation(300) % 3 + 1, "x": rng.integers(3, size=300)})
    assert bi.estimate(rating).mean("x").m == 1
    with pytest.warns(bi.BayesImputeWarning, match="may number completed sets"):
        bi.estimate(rating.sort_values(name))
