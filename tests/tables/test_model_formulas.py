import re

import pytest

from bayesimpute import BayesImputeError
from bayesimpute.tables.model_formulas import parse_model

COLUMNS = ("time", "dead", "x", "strata")


@pytest.mark.parametrize(
    "text",
    [
        "Surv(time, dead) ~ x + absent",
        "Surv(time, absent) ~ x",
        "time ~ absent + (1 | strata)",
        "time ~ x + (1 + absent | strata)",
        "time ~ x + (1 | absent)",
    ],
)
def test_an_error_quotes_the_formula_as_it_was_written(text):
    with pytest.raises(BayesImputeError, match=re.escape(f"{text!r} names 'absent'")):
        parse_model(text, COLUMNS)


def test_a_stratified_cox_model_is_refused_with_the_way_to_fit_one():
    with pytest.raises(BayesImputeError, match="phreg"):
        parse_model("Surv(time, dead) ~ x + strata(strata)", COLUMNS)
    assert parse_model("Surv(time, dead) ~ x + C(strata)", COLUMNS).columns == COLUMNS
