"""One file for each family, behind `glm.RegressionFamily` or `likelihoods.LikelihoodFamily`."""

from ..glm import RegressionFamily
from ..likelihoods import LikelihoodFamily
from .cox import Cox
from .linear import Linear
from .logistic import Binomial
from .multinomial import MultinomialLogit
from .negative_binomial import NegativeBinomial
from .ordinal import ProportionalOdds
from .poisson import Poisson

FAMILIES: dict[str, RegressionFamily | LikelihoodFamily] = {
    "linear": Linear(),
    "gaussian": Linear(),
    "logistic": Binomial(),
    "binomial": Binomial(),
    "poisson": Poisson(),
    "negative_binomial": NegativeBinomial(),
    "ordinal": ProportionalOdds(),
    "multinomial": MultinomialLogit(),
    "cox": Cox(),
}
