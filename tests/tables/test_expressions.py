import contextlib
import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayesimpute import BayesImputeError
from bayesimpute.tables.expressions import Expression, mentions
from bayesimpute.tables.inference import type_table

FRAME = pd.DataFrame(
    {
        "a": [1.0, 2.0, -3.0, 0.0],
        "net pay": [2.0, 2.0, 5.0, -1.0],
        "hole": [np.nan, 1.0, 0.5, 3.0],
        "job": ["a", "it's `x`", "none", "a"],
        "size": pd.Categorical(["s", "xl", "m", None], ["s", "m", "l", "xl"], ordered=True),
    }
)
COLUMNS = type_table(FRAME).columns


def evaluate(text, **changed):
    expression = Expression.parse(text, COLUMNS)
    return expression.at(lambda c, _: changed.get(c.name, c.values), np.arange(len(FRAME)))


def expressions(names):
    """Pairs of a text and its value for each row, worked out by plain Python."""
    numbers = st.integers(0, 9).map(lambda k: (str(k), [float(k)] * len(FRAME)))
    columns = st.sampled_from(names).map(lambda name: (f"`{name}`", FRAME[name].tolist()))
    forms = {
        "({} + {})": lambda a, b: a + b,
        "({} - {})": lambda a, b: a - b,
        "({} * -{})": lambda a, b: a * -b,
        "max({}, abs({}))": lambda a, b: max(a, abs(b)),
        "({} <= {})": lambda a, b: a <= b,
        "(0 < {} != {})": lambda a, b: 0 < a != b,
        "({} and not {})": lambda a, b: bool(a) and not b,
        "({} or\n{})": lambda a, b: bool(a or b),
        "({} not in [1, {}])": lambda a, b: a not in [1, b],
        "({} if {} else 7)": lambda a, b: a if b else 7,
    }

    def combine(form, left, right):
        return form.format(left[0], right[0]), list(map(forms[form], left[1], right[1]))

    return st.recursive(
        numbers | columns,
        lambda inner: st.builds(combine, st.sampled_from(list(forms)), inner, inner),
        max_leaves=8,
    )


@given(expressions(["a", "net pay"]))
def test_agrees_with_python(case):
    text, expected = case
    np.testing.assert_array_equal(evaluate(text), np.array(expected, dtype=float))
    read = {column.name for column in Expression.parse(text, COLUMNS).columns}
    assert read == {name for name in FRAME if mentions([text], name)}


@given(expressions(["a", "hole"]), st.integers(-3, 3))
def test_what_can_be_told_with_a_hole_holds_whatever_fills_it(case, filling):
    before, after = evaluate(case[0]), evaluate(case[0], hole=FRAME.hole.fillna(filling).to_numpy())
    np.testing.assert_array_equal(before[~np.isnan(before)], after[~np.isnan(before)])


WORDS = "a job size `net pay` ` ' 'a' 1 1e999 ( ) [ ] , . : + - ** / == < = in not and if else log"
WORDS += " min np. lambda * @ # \\ \x00 None ... é"


@settings(max_examples=300)
@given(st.lists(st.sampled_from(WORDS.split(" ")), max_size=7).map(" ".join) | st.text(max_size=9))
def test_any_text_gives_values_or_our_own_error(text):
    with contextlib.suppress(BayesImputeError):
        assert evaluate(text).shape == (len(FRAME),)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("""job in ['none', "it's `x`"]""", [0, 1, 1, 0]),
        ("size >= 'm'", [0, 1, 1, np.nan]),
        ("size < 'l'", [1, 0, 1, np.nan]),
        ("size == 'l'", [0, 0, 0, np.nan]),
        ("hole > 0 or a > 0", [1, 1, 1, 1]),
        ("hole > 0 and a > 0", [np.nan, 1, 0, 0]),
        ("a / 10 + 0.2 == 0.3", [1, 0, 0, 0]),
    ],
)
def test_levels_holes_and_rounding(text, expected):
    np.testing.assert_array_equal(evaluate(text), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a = 1", "Write == to test"),
        ("jbo == 'a'", "Did you mean 'job'"),
        ("job == 'nnoe'", "Did you mean 'none'"),
        ("job < 'none'", "have no order"),
        ("job + 1", "holds labels"),
        ("a == '1'", "without quotes"),
        ("a is None", "a comparison must use"),
        *itertools.product(
            ["print(a)", "a.real", "a[0]", "(lambda: a)()", "a & a"], ["not allowed"]
        ),
        pytest.param("-" * 1990 + "a", "too large|Cannot read", id="deep"),
        pytest.param("a + " * 600 + "a", "at most 2,000", id="long"),
    ],
)
def test_refusals_name_the_remedy(text, message):
    with pytest.raises(BayesImputeError, match=message):
        evaluate(text)


def test_only_weighted_sums_are_linear():
    constant, slopes = Expression.parse("3 + 2 * (a - hole / 4)", COLUMNS).as_linear()
    assert (constant, list(slopes.values())) == (3, [2, -0.5])
    for text in ("a * hole", "min(a, 1e6)", "1 / a", "a**2"):
        assert Expression.parse(text, COLUMNS).as_linear() is None
