"""A selection model (Little 1982, 4): Mroz's wages, which are seen only for women who work.

The log wage is x beta + sigma e, and is seen when z gamma + u > 0; e and u have correlation rho.
`bi.Selection` fits this with one sigma. Here sigma varies with experience, to show how to go
beyond it. `bi.Program` fits only observed rows, so this script samples the model itself, and
hands the completed sets to `bi.estimate`.

NUTS does not search for other modes of rho. Compare with fixed values before trusting it.
"""

import os

import arviz as az
import numpy as np
import pymc as pm
from scipy.stats import truncnorm

import bayesimpute as bi

QUICK = os.environ.get("BAYESIMPUTE_QUICK") == "1"
STEPS, M = (200, 5) if QUICK else (500, 20)

WAGE = ["intercept", "educ", "exper"]
# The last three are assumed to move the decision to work, and not the wage.
WORK = [*WAGE, "age", "kids5", "nwifeinc"]
SPREAD = ["intercept", "exper"]
PARAMETERS = ["beta", "gamma", "log_sigma", "rho"]

mroz = bi.datasets.mroz().drop(columns="wage")
scaled = ((mroz - mroz.mean()) / mroz.std()).assign(intercept=1.0)
x, z, w = (scaled[names].to_numpy() for names in (WAGE, WORK, SPREAD))
seen = mroz["lwage"].notna().to_numpy()
y = mroz["lwage"].to_numpy()[seen]

with pm.Model(coords={"wage": WAGE, "work": WORK, "spread": SPREAD}):
    beta = pm.Normal("beta", 0, 2, dims="wage")
    gamma = pm.Normal("gamma", 0, 2, dims="work")
    log_sigma = pm.Normal("log_sigma", 0, 1, dims="spread")
    rho = pm.Deterministic("rho", 2 * pm.Beta("rho_unit", 2, 2) - 1)

    mu, sigma = x[seen] @ beta, pm.math.exp(w[seen] @ log_sigma)
    pm.Normal("y", mu, sigma, observed=y)
    given_wage = (z[seen] @ gamma + rho * (y - mu) / sigma) / pm.math.sqrt(1 - rho**2)
    pm.Potential("works", pm.logcdf(pm.Normal.dist(), given_wage))
    pm.Potential("does_not", pm.logcdf(pm.Normal.dist(), -z[~seen] @ gamma))

    idata = pm.sample(STEPS, tune=STEPS, chains=4, cores=1, random_seed=1, progressbar=False)


def completed(draw, rng):
    """Draw the wages given that these women do not work: first u, then e given u."""
    beta, gamma, log_sigma, rho = (draw[name].to_numpy() for name in PARAMETERS)
    u = truncnorm.rvs(-np.inf, -z[~seen] @ gamma, random_state=rng)
    e = rng.normal(rho * u, np.sqrt(1 - rho**2))
    table = mroz.copy()
    table.loc[~seen, "lwage"] = x[~seen] @ beta + np.exp(w[~seen] @ log_sigma) * e
    return table


rng = np.random.default_rng(1)
spaced = np.linspace(0, STEPS - 1, M).astype(int)
draws = [idata.posterior.isel(chain=i % 4, draw=step) for i, step in enumerate(spaced)]
sets = [completed(draw, rng) for draw in draws]

print("The imputation model, on standardised predictors")
print(az.summary(idata, var_names=PARAMETERS).to_string())
print("\nThe pooled regression")
print(bi.estimate(sets).fit("lwage ~ educ + exper").summary().round(3).to_string())
