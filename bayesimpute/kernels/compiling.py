"""Numba's options for the loops that every run needs, and so compiles after installing.

They allocate nothing and use no array functions, which would take several times as long to compile.
"""

from functools import partial

from numba import njit

compiled = partial(
    njit, cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True, _nrt=False
)
#: For a function that only compiled ones call.
inner = partial(compiled, cache=False, no_cpython_wrapper=True)
