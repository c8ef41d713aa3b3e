"""One file for each regression family, behind `glm.RegressionFamily`."""

from .linear import Linear
from .logistic import Binomial
from .poisson import Poisson

FAMILIES = {
    "linear": Linear(),
    "gaussian": Linear(),
    "logistic": Binomial(),
    "binomial": Binomial(),
    "poisson": Poisson(),
}
