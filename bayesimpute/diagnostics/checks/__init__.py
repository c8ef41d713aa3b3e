"""One file for each check of the verdict: a function from a `Result` to its reasons for doubt."""

from .censoring import bounds_that_censor
from .enough import enough_imputations
from .fit import fit, lags
from .plausible import observed_together, possible_values
from .sampling import sampling
from .structure import structure

CHECKS = (
    structure,
    sampling,
    bounds_that_censor,
    possible_values,
    fit,
    lags,
    observed_together,
    enough_imputations,
)
