import bayesimpute as bi
from tests.methods.cases import Case


def by_region(holes, **options):
    def method(n):
        slopes = [n[name] for name in options.get("slopes", ())]
        chosen = bi.Multilevel(group=n["g"], draws=50, **options | {"slopes": slopes})
        return {n[name]: chosen for name in holes}

    return method


CASES = [
    Case("multilevel", ("y",), by_region("y"), donor=True, examples=1),
    Case("multilevel-in-chains", tuple("ykb"), by_region("ykb"), donor=True, examples=2),
    Case("multilevel-slopes", tuple("yb"), by_region("yb", slopes="x", matching=False), examples=2),
]
