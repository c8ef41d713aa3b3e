"""Every difference between PyMC 5 with ArviZ 0 (Python 3.11) and PyMC 6 with ArviZ 1."""

import contextlib
import logging
import platform
import threading
import warnings
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from . import __version__

_ONE_THREAD = threading.RLock()


def _is_arviz_1() -> bool:
    return not version("arviz").startswith("0.")


def running_versions() -> dict[str, str]:
    own = {"bayesimpute": __version__, "Python": platform.python_version()}
    return own | {name: version(name) for name in ("PyMC", "ArviZ", "NumPy", "pandas")}


@contextlib.contextmanager
def quiet() -> Iterator[None]:
    """Use PyMC, PyTensor or ArviZ in silence, one thread at a time: their settings are global.

    What matters in their output is checked by our own code.
    """
    with _ONE_THREAD, warnings.catch_warnings(), np.errstate(all="ignore"):
        for category in (FutureWarning, DeprecationWarning, RuntimeWarning):
            warnings.simplefilter("ignore", category)
        warnings.filterwarnings("ignore", module=r"(pymc|pytensor|arviz|numba|xarray).*")
        was_disabled = logging.root.manager.disable
        logging.disable(logging.ERROR)
        try:
            yield
        finally:
            logging.disable(was_disabled)


def arviz() -> ModuleType:
    with quiet():
        import arviz

    return arviz


def inference_data(**groups: Any) -> Any:
    """ArviZ data from xarray Datasets, e.g. ``inference_data(posterior=dataset)``."""
    labelled = {
        name: group.assign_coords(
            {dim: np.arange(group.sizes[dim]) for dim in ("chain", "draw") if dim in group.dims}
        )
        for name, group in groups.items()
    }
    if _is_arviz_1():
        import xarray

        return xarray.DataTree.from_dict(labelled)
    with quiet():
        return arviz().InferenceData(**labelled)


def group(idata: Any, name: str) -> Any:
    """One group of ArviZ data, as an xarray Dataset."""
    return idata[name].to_dataset() if _is_arviz_1() else idata[name]


def summary(
    idata: Any,
    *,
    ci_prob: float = 0.95,
    var_names: Sequence[str] | None = None,
    kind: str = "all",
) -> pd.DataFrame:
    """ArviZ's summary, unrounded, with a highest-density interval."""
    interval = {"ci_prob": ci_prob, "ci_kind": "hdi"} if _is_arviz_1() else {"hdi_prob": ci_prob}
    with quiet():
        table = arviz().summary(idata, var_names=var_names, kind=kind, round_to="none", **interval)
    return pd.DataFrame(table)


def seed_step(step: Any, rng: np.random.Generator, *, tune: int = 0) -> None:
    """Give a step method its random numbers, as ``pm.sample`` does at the start of a chain."""
    if hasattr(step, "setup_chain"):
        step.setup_chain(rng, tune, 0)
    else:
        step.set_rng(rng)
