import numpy as np
import pytest
from scipy.spatial.distance import cdist

from bayesimpute.kernels.donors.neighbors import nearest_donors


def choose(offered, wanted, seed=0, **options):
    offered, wanted = (np.array(v, float).reshape(len(v), -1) for v in (offered, wanted))
    points = np.unique(offered, axis=0, return_inverse=True)[1].ravel()
    return nearest_donors(offered, points, wanted, np.random.default_rng(seed), **options)


@pytest.mark.parametrize("norm", [1, 2])
def test_equals_a_search_of_all_pairs(norm):
    offered, wanted = np.random.default_rng(1).normal(size=(2, 300, 3))
    nearest = cdist(wanted, offered, "minkowski", p=norm).argmin(axis=1)
    assert (choose(offered, wanted, norm=norm) == nearest).all()


def test_every_tied_donor_has_the_same_chance():
    offered = [(1, 0), (1, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1)]
    counts = np.bincount(choose(offered, np.zeros((6000, 2))), minlength=7)
    assert counts[6] == 0
    assert np.abs(counts[:6] - 1000).max() < 4 * (1000 * 5 / 6) ** 0.5


def test_a_cap_sends_recipients_outward_and_no_further_than_needed():
    counts = np.bincount(choose(np.arange(100), np.zeros(61), cap=2), minlength=100)
    assert counts.tolist() == [2] * 30 + [1] + [0] * 69


def test_a_capped_choice_never_passes_over_a_donor_with_room():
    offered, wanted = np.random.default_rng(2).normal(size=(2, 200, 2)).round(1)
    chosen, distances = choose(offered, wanted[:180], cap=1), cdist(wanted[:180], offered)
    assert len(set(chosen)) == 180
    free = np.setdiff1d(np.arange(200), chosen)
    assert (distances[np.arange(180), chosen] <= distances[:, free].min(axis=1) + 1e-9).all()


def test_a_penalty_multiplies_the_distance():
    # The costs are 1, 2, 3, 4, ... for the first donor, and 2.5, 5, ... for the second.
    assert np.bincount(choose([1, 2.5], np.zeros(5), penalty=1)).tolist() == [4, 1]
