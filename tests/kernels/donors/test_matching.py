import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bayesimpute.kernels.donors import matching

# Few distinct values, so that ties are the rule.
MEANS = st.lists(st.integers(-6, 6).map(lambda v: v / 4), min_size=1, max_size=30).map(np.array)


def members(pools, i):
    return set(pools.order[pools.start[i] : pools.stop[i]])


@given(MEANS, MEANS, st.integers(1, 7))
def test_a_pool_is_everyone_as_near_as_the_kth_nearest(donors, recipients, k):
    pools = matching.nearest_pools(donors, recipients, k)
    for i, mean in enumerate(recipients):
        distance = np.abs(donors - mean)
        reach = np.sort(distance)[min(k, len(donors)) - 1]
        assert members(pools, i) == set(np.flatnonzero(distance <= reach))


@given(MEANS, MEANS, st.integers(1, 4))
def test_a_surrounding_pool_has_k_on_each_side_with_their_ties(donors, recipients, k):
    pools = matching.surrounding_pools(donors, recipients + 0.01, k)
    for i, mean in enumerate(recipients + 0.01):
        ends = [*np.sort(donors[donors < mean])[-k:], *np.sort(donors[donors > mean])[:k]]
        assert members(pools, i) == set(
            np.flatnonzero((donors >= min(ends)) & (donors <= max(ends)))
        )


def test_exact_matches_are_not_mixed_with_a_neighbouring_cell():
    donors = np.repeat([0.0, 1.0, 2.0], 10)
    assert members(matching.surrounding_pools(donors, np.array([1.0]), 5), 0) == set(range(10, 20))


@given(MEANS, MEANS, st.integers(1, 5))
def test_classes_never_split_a_tie_and_are_never_empty(donors, recipients, classes):
    pools = matching.class_pools(donors, recipients, classes)
    for i in range(len(recipients)):
        pool = members(pools, i)
        assert pool
        assert pool == set(np.flatnonzero(np.isin(donors, donors[list(pool)])))


def test_donors_are_chosen_in_proportion_to_their_weights():
    weights = np.array([1.0, 2, 3, 4, 100])
    pools = matching.nearest_pools(np.array([0.0, 0, 0, 0, 9]), np.zeros(20_000), 2)
    counts = np.bincount(matching.choose(pools, weights, np.random.default_rng(0)))
    assert stats.chisquare(counts, 2000 * weights[:4]).pvalue > 0.001


def test_without_replacement_spreads_the_load():
    pools = matching.class_pools(np.arange(10.0), np.repeat([1.0, 8.0], [12, 3]), 2)
    uses = np.bincount(
        matching.choose_without_replacement(pools, np.random.default_rng(0)), minlength=10
    )
    assert sorted(uses[:5]) == [2, 2, 2, 3, 3]
    assert sorted(uses[5:]) == [0, 0, 1, 1, 1]


def test_limits_pass_over_nearer_donors_whose_values_do_not_fit():
    means = values = np.arange(20.0)
    lower, upper = np.r_[np.full(200, 12.0), 50], np.full(201, 60.0)
    chosen = matching.choose_within_limits(
        means, values, np.ones(20), np.zeros(201), lower, upper, 3, np.random.default_rng(0)
    )
    assert set(chosen[:-1]) == {12, 13, 14}
    assert chosen[-1] == -1
