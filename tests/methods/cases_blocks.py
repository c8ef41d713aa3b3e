"""The block and panel methods' rows of the tests that every method must pass."""

import bayesimpute as bi
from tests.methods.cases import Case


def block(columns, method, others="", **options):
    def methods(n):
        return {tuple(n[column] for column in columns): method}

    name = f"{columns}{others}-{method!r}"
    return Case(name, tuple(columns + others), methods, **{"examples": 2, **options})


CASES = [
    block("yzk", bi.MultivariateNormal()),
    block("yz", bi.MultivariateNormal(transform="log", i_step="pmm"), "b", donor=True),
    block("yz", bi.MultivariateNormal(sampler="nuts", draws=100), examples=1, nuts=True),
    block("ykbou", bi.BlockPMM(), donor=True),
    block("yz", bi.BlockPMM(transform="cube_root"), "k", donor=True),
    Case(
        "loglinear",
        tuple("bou"),
        lambda n: {(n["b"], n["o"], n["u"]): bi.Loglinear(predictors=[n["g"], n["x"]])},
        donor=True,
        examples=2,
    ),
    block("yzk", bi.Buck()),
    block("yz", bi.Buck(transform="log", residual="record"), "b"),
    Case(
        "smoothing",
        tuple("yz"),
        # x is complete, so every record has a value to work from.
        lambda n: {
            (n["x"], n["y"], n["z"]): bi.Smoothing(kind="multiplicative", residual="record")
        },
        examples=2,
    ),
]
