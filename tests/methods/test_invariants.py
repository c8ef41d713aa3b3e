"""What must hold for every method. A new method adds a row to `CASES` in a cases*.py file."""

import importlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import bayesimpute as bi
from tests.methods.cases import survey

# Tables this small rightly draw warnings; those have tests of their own.
pytestmark = pytest.mark.filterwarnings("ignore::bayesimpute.BayesImputeWarning")

CASES = [
    pytest.param(case, id=case.name, marks=[pytest.mark.simulation] * case.nuts)
    for path in sorted(Path(__file__).parent.glob("cases*.py"))
    for case in importlib.import_module(f"tests.methods.{path.stem}").CASES
]
PLAIN = {name: name for name in "xgyzkbou"}
AWKWARD = dict(
    zip(PLAIN, ["net income", "q1.a", "beta", "2020", 0, "class", "âge", ".imp"], strict=True)
)
RELABELLED = {"north": "zz", "south": "mm", "west": "aa", "yes": "a", "no": "b", "red": "A"}
INDEXES = {
    "shuffled": lambda n: pd.Index(np.random.default_rng(0).permutation(n)),
    "text": lambda n: pd.Index([f"row {i}" for i in range(n)]),
    "duplicated": lambda n: pd.Index(np.arange(n) // 3),
    "levels": lambda n: pd.MultiIndex.from_arrays([np.arange(n) % 7, np.arange(n) // 7]),
}


def with_holes(case, seed):
    rng = np.random.default_rng(seed)
    data = case.layout(survey(rng))
    for name in case.holes:
        data[name] = data[name].mask(rng.random(len(data)) < 0.15)
    return data


def run(case, data, names=PLAIN, **options):
    return bi.impute(data, method=case.method(names), m=2, iterations=2, seed=5, **options)


@pytest.mark.parametrize("case", CASES)
def test_fills_holes_and_nothing_else_whatever_the_names_labels_units_and_workers(case):
    @settings(max_examples=case.examples, phases=[Phase.generate])
    @given(st.integers(0, 10_000), st.sampled_from(sorted(INDEXES)), st.sampled_from([1e-9, 1e9]))
    def check(seed, index, unit):
        data = with_holes(case, seed)
        data.index = INDEXES[index](len(data))
        before, random_state = data.copy(deep=True), np.random.get_state()[1].copy()  # noqa: NPY002
        imp = run(case, data, workers=1)

        pd.testing.assert_frame_equal(data, before)
        assert (np.random.get_state()[1] == random_state).all()  # noqa: NPY002
        pd.testing.assert_frame_equal(imp.missing, data.isna())
        assert set(imp.plan.index) == set(case.holes)
        for completed in imp:
            assert completed.notna().all(axis=None)
            pd.testing.assert_frame_equal(completed.mask(data.isna()), data, check_exact=True)
            for name in case.holes if case.donor else ():
                assert completed[name].isin(data[name].dropna()).all()

        def changed(frame):
            frame = frame.replace(dict.fromkeys("gbu", RELABELLED))
            return frame.assign(**{n: frame[n] * unit for n in "xyz"}).rename(columns=AWKWARD)

        other = run(case, changed(data), AWKWARD, workers=2)
        for original, again in zip(imp, other, strict=True):
            assert again.notna().all(axis=None)
            if not case.nuts:
                pd.testing.assert_frame_equal(again, changed(original), rtol=1e-5, atol=0)

    check()


@pytest.mark.parametrize("case", CASES)
def test_one_hole_and_none(case):
    data = case.layout(survey(np.random.default_rng(1)))
    pd.testing.assert_frame_equal(run(case, data)[1], data)

    data.loc[40, case.holes[0]] = None
    imp = run(case, data)
    assert imp[0].notna().all(axis=None)
    assert imp.missing.to_numpy().sum() == 1
    assert imp.diagnose().table["imputed"].sum() == 1
