import os

# Tests run in several processes, so threads inside each would only compete.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import random
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

import bayesimpute as bi

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _doctest_names(doctest_namespace):
    doctest_namespace.update(bi=bi, np=np, pd=pd)


@pytest.fixture(autouse=True)
def _repeatable_fresh_seeds(request, monkeypatch):
    """A call with no seed gets the same one in every run, so no test can fail by chance."""
    stream = random.Random(request.node.nodeid)
    monkeypatch.setattr("bayesimpute._seeds._fresh_seed", lambda: stream.getrandbits(32))


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
