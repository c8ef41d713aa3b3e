"""Survey weights that make the respondents represent the sample or the population.

Each adjustment takes the whole sample, including the nonrespondents, and returns `Weights`. To
chain adjustments, pass that result as ``base=`` to the next one. Its replicate weights then repeat
every step.
"""

from ._calibration import rake, regression
from ._callbacks import bartholomew, drew_fuller, politz_simmons
from ._classes import classes, population
from ._donors import donors
from ._posterior import PopulationPosterior, superpopulation
from ._propensity import attrition, propensity
from ._trimming import trim
from ._weights import Weights

__all__ = [
    "PopulationPosterior",
    "Weights",
    "attrition",
    "bartholomew",
    "classes",
    "donors",
    "drew_fuller",
    "politz_simmons",
    "population",
    "propensity",
    "rake",
    "regression",
    "superpopulation",
    "trim",
]
