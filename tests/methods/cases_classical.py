"""The classical methods' rows of the tests that every method must pass."""

import bayesimpute as bi
from tests.methods.cases import Case


def case(columns, kind, others="", donor=True, named=None, **options):
    """`named` has the options whose letters are columns; `others` have holes and a default."""

    def methods(n):
        stated = {option: [n[c] for c in letters] for option, letters in (named or {}).items()}
        if "auxiliary" in stated:
            stated["auxiliary"] = stated["auxiliary"][0]
        key = tuple(n[c] for c in columns) if len(columns) > 1 else n[columns]
        return {key: kind(**stated, **options)}

    name = f"{columns}{others}-{kind.__name__}-{named}-{options}"
    return Case(name, tuple(columns + others), methods, donor=donor, examples=2)


BY_G = {"classes": "g"}

CASES = [
    case("y", bi.Mean, "b", donor=False, named={"classes": "gb"}),
    case("y", bi.Ratio, "z", donor=False, named={"auxiliary": "z", **BY_G}),
    case("y", bi.Regression, donor=False),
    case("y", bi.Regression, "z", donor=False, residual="normal", transform="log"),
    case("k", bi.Regression, donor=False, residual="random"),
    case("y", bi.Regression, donor=False, residual="close"),
    case("y", bi.HotDeck, "b", named={"classes": "gb"}),
    case("ykbou", bi.HotDeck, named=BY_G, replace=False),
    case("u", bi.HotDeck, score="prediction"),
    case("b", bi.HotDeck, score="propensity", bins=4),
    case("u", bi.Fractional, named=BY_G),
    case("yz", bi.Fractional, score="prediction", pool="around"),
    case("yo", bi.SequentialHotDeck, "z", named={"order": "z", **BY_G}),
    case("y", bi.HierarchicalHotDeck, "u", named={"classes": "gubo"}, minimum=2),
    case("y", bi.NearestNeighbor, "u"),
    case("yb", bi.NearestNeighbor, metric="mahalanobis", cap=1),
    case("u", bi.NearestNeighbor, named={"predictors": "kbo", **BY_G}, metric="gower", penalty=1),
]
