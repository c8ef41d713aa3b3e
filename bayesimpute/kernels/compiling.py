"""Numba's options for the loops that every run needs, and so compiles after installing.

They allocate nothing and use no array functions, which would take several times as long to compile.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

from numba import njit
from numba.core import event
from numba.core.caching import Cache

compiled = partial(
    njit, cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True, _nrt=False
)
#: For a function that only compiled ones call.
inner = partial(compiled, cache=False, no_cpython_wrapper=True)


def stop_saving() -> None:
    """For a forked worker: two processes that write Numba's cache at once can corrupt it."""
    Cache.save_overload = lambda *_: None


class _Listener(event.Listener):
    def __init__(self, tell: Callable[[], None]) -> None:
        self._tell = tell

    def on_start(self, started: Any) -> None:
        # PyTensor generates functions that belong to no module.
        if str(started.data["dispatcher"].py_func.__module__).startswith(__package__):
            self._tell()

    def on_end(self, ended: Any) -> None:
        pass


def on_compiling(tell: Callable[[], None]) -> AbstractContextManager[Any]:
    """Within this context, `tell` is called whenever a kernel is not found on disk."""
    return event.install_listener("numba:compile", _Listener(tell))
