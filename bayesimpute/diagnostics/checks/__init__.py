"""One file for each check of the verdict: a function from a `Result` to its reasons for doubt."""

from .enough import enough_imputations
from .sampling import sampling

CHECKS = (sampling, enough_imputations)
