import numpy as np

from bayesimpute._seeds import _fresh_seed, resolve_seed


def test_fresh_seeds_differ():
    # Imported above, this is the real function, which the fixture in conftest.py does not replace.
    assert len({_fresh_seed() for _ in range(5)}) > 1


def test_a_given_seed_is_kept_and_a_generator_gives_a_repeatable_one():
    assert resolve_seed(np.int64(7)) == 7
    first, second = (resolve_seed(np.random.default_rng(3)) for _ in range(2))
    assert first == second
