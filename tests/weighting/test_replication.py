import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesimpute as bi
from bayesimpute import BayesImputeError, BayesImputeWarning, weighting

CLUSTERS = {"strata": "stratum", "psu": "psu"}


def row(result, design, estimand="mean"):
    table, design = result.replicate(design)
    return getattr(bi.estimate(table), estimand)("y", design=design).table.iloc[0]


def test_errors_equal_r(survey, margins):
    design = bi.Design(weights="w", **CLUSTERS, replication="jackknife", mse=True)
    blanked = survey.assign(y=survey.y.where(survey.r))
    rows = [
        # svymean(~y, rake(jk, list(~sex,~age), m, control=ctl))
        row(weighting.rake(survey, margins, "w"), design),
        # svytotal(~y, postStratify(jk, ~age, m[[2]]))
        row(weighting.population(survey, "age", margins["age"], base="w"), design, "total"),
        # withReplicates(jk, function(w, data) weighted.mean(d$y, w*d$r/f("logit", w)))
        row(weighting.propensity(blanked, "x + sex", responded="r", base="w"), design),
    ]
    expected = [(18.318813218, 0.880499229), (19151.702297168, 863.986250634)]
    expected += [(20.022602530, 1.109349328)]
    assert_allclose([(r.estimate, r.std_error) for r in rows], expected, rtol=0, atol=1e-6)


def test_each_replicate_is_the_whole_chain_on_a_resample(survey, margins):
    def chain(data):
        result = weighting.classes(data, "stratum", responded="r", base="w", smooth=True)
        result = weighting.trim(data, base=result, upper=1.2, relative_to="mean")
        return weighting.rake(data, margins, weighting.trim(data, base=result, lower=20))

    copies = np.random.default_rng(0).multinomial(60, np.full(60, 1 / 60), 3)
    data = survey.assign(**{f"b{r}": survey.w * copies[r] for r in range(3)})
    design = bi.Design(weights="w", replicate_weights=["b0", "b1", "b2"], replication="bootstrap")
    table, _ = chain(data).replicate(design, name="final")
    for r in range(3):
        again = chain(survey.loc[survey.index.repeat(copies[r])]).weights.groupby(level=0).sum()
        assert_allclose(table[f"final_{r + 1}"], again.reindex(survey.index, fill_value=0))


def test_a_class_that_empties_in_a_replicate_falls_back_to_fays_method(survey):
    totals = {False: 1e6, True: 1e-3}
    rare = survey.assign(rare=survey.index == 0)
    with pytest.warns(BayesImputeWarning, match="Fay's method.*no respondent in True"):
        error = row(weighting.population(rare, "rare", totals), None).std_error
    assert error == pytest.approx(survey.y[1:].sem(), rel=0.03)


def test_degrees_of_freedom_count_respondents(survey):
    assert weighting.classes(survey, "sex", responded="r").replicate()[1].df == 38


def test_mismatched_design_and_taken_names_raise(survey, margins):
    first = weighting.classes(survey, "sex", responded="r", base="w")
    for base in (None, first.weights):
        with pytest.raises(BayesImputeError, match="not those from which the adjustment started"):
            weighting.rake(survey, margins, base).replicate(bi.Design(weights="w"))
    with pytest.raises(BayesImputeError, match="already has 'w'"):
        first.replicate(name="w")


def test_doubtful_designs_warn(survey):
    result = weighting.propensity(survey.assign(n=120), "x", responded="r", base="w", classes=2)
    with pytest.warns(BayesImputeWarning, match="inflates"):
        result.replicate(bi.Design(**CLUSTERS, replication="jackknife"))
    with pytest.warns(BayesImputeWarning, match="up to 50%"):
        result.replicate(bi.Design(fpc="n", replication="bootstrap", replicates=2))


def clustered_sample(rng):
    """4 strata of 10 clusters of 15. The mean of y is 1.5."""
    psu = np.repeat(np.arange(40), 15)
    x, group = rng.normal(size=(2, 600)) + rng.normal(size=(2, 40))[:, psu] / 2
    group = group > 0
    y = 2 * x + 3 * group + rng.normal(size=600) + rng.normal(size=40)[psu] / 4
    r = rng.random(600) < special.expit(0.3 + 0.6 * x + 0.5 * group)
    columns = {"stratum": psu // 10, "psu": psu, "w": 1 + psu // 10, "x": x, "group": group}
    return pd.DataFrame({**columns, "high": x > 0, "y": np.where(r, y, np.nan), "r": r})


def callback_sample(rng):
    data = clustered_sample(rng)
    call = rng.geometric(np.where(data.group, 0.7, 0.45))
    reached = (call <= 4) & (rng.random(600) > 0.15)
    y = 3 * data.group + rng.normal(size=600)
    return data.assign(call=np.where(reached, call, np.nan), y=np.where(reached, y, np.nan))


def by_propensity(data, **options):
    return weighting.propensity(data, ["x", "group"], responded="r", base="w", **options)


def then_raked(data):
    halves = {False: 50, True: 50}
    return weighting.rake(data, {"group": halves, "high": halves}, by_propensity(data))


def mean_and_error(table, design):
    """As bi.estimate gives them, without its overhead."""
    weights = table[[design.weights, *design.replicate_weights]].to_numpy()
    means = table.y.fillna(0).to_numpy() @ weights / weights.sum(axis=0)
    return means[0], np.sqrt(design.scale @ (means[1:] - means[1:].mean()) ** 2)


def error_with_fixed_weights(data, weights):
    y, shares = np.nan_to_num(data.y), weights.to_numpy() / weights.sum()
    totals = np.bincount(data.psu, shares * (y - shares @ y)).reshape(4, 10)
    return np.sqrt(10 * totals.var(axis=1, ddof=1).sum())


@pytest.mark.simulation
@pytest.mark.filterwarnings("ignore:The probability of responding is below")
@pytest.mark.parametrize(
    ("draw", "adjust", "replication"),
    [
        (clustered_sample, then_raked, {}),
        (
            clustered_sample,
            lambda data: by_propensity(data, classes=10),
            {"replication": "bootstrap", "replicates": 50},
        ),
        (callback_sample, lambda data: weighting.drew_fuller(data, "call", "group", base="w"), {}),
    ],
    ids=["propensity, rake", "propensity classes", "drew_fuller"],
)
def test_replicate_errors_include_the_adjustment(draw, adjust, replication):
    rng, design, runs = np.random.default_rng(0), bi.Design(**CLUSTERS, **replication), []
    for _ in range(500):
        data = draw(rng)
        result = adjust(data)
        estimate, error = mean_and_error(*result.replicate(design))
        runs.append((estimate, error, error_with_fixed_weights(data, result.weights)))
    estimates, *errors = np.array(runs).T
    ratios = np.sqrt(np.mean(np.square(errors), axis=1)) / estimates.std()
    covered = np.mean(abs(estimates - 1.5) < stats.t.ppf(0.975, 36) * np.array(errors), axis=1)
    print(f"repeated, fixed: error ratios {ratios.round(2)}, coverage {covered}", flush=True)
    # Three Monte Carlo errors of a standard deviation, and of a share.
    assert ratios[0] > 1 - 3 / np.sqrt(2 * len(runs))
    # Cutting classes anew adds noise, so those errors are cautious, not exact.
    assert result._steps[0].jumps or ratios[0] < 1 + 3 / np.sqrt(2 * len(runs))
    assert covered[0] == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / len(runs)))
