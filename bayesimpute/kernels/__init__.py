"""Pure array numerics. No pandas and no PyMC."""

from typing import Any

from numba.core.dispatcher import Dispatcher

_enable_caching = Dispatcher.enable_caching


def _cache_where_possible(kernel: Any) -> None:
    """With no folder to write to, Numba refuses ``cache=True``. Ours then compile in each run."""
    try:
        _enable_caching(kernel)
    except RuntimeError:
        if not str(kernel.py_func.__module__).startswith(f"{__name__}."):
            raise


Dispatcher.enable_caching = _cache_where_possible
