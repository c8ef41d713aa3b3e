"""Proper imputation from a normal regression: the log wages of Mroz's married women.

Each imputation draws its own coefficients and spread, so the intervals carry their uncertainty.
It assumes that, given the predictors, women with no wage are like those with one.
"""

import os

import arviz as az
import pymc as pm

import bayesimpute as bi

QUICK = os.environ.get("BAYESIMPUTE_QUICK") == "1"
STEPS, M = (200, 5) if QUICK else (500, 20)


def regression(data):
    # data.x is standardised, so priors in multiples of data.scale suit any units.
    beta = pm.Normal("beta", 0, 2 * data.scale, dims="term")
    sigma = pm.HalfNormal("sigma", data.scale)
    pm.Normal("y", data.center + data.x @ beta, sigma, observed=data.y)


mroz = bi.datasets.mroz()[["lwage", "educ", "exper", "age", "city"]]
method = bi.Program(regression, draws=STEPS, tune=STEPS)
imp = bi.impute(mroz, method={"lwage": method}, m=M, seed=1)

print("The imputation model, on standardised predictors")
print(az.summary(imp.posterior("lwage")).to_string())
print("\nThe pooled regression")
print(imp.fit("lwage ~ educ + exper").summary().round(3).to_string())
