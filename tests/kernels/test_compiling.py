from numba import njit

from bayesimpute.kernels.compiling import on_compiling


def test_a_generated_function_of_another_library_is_compiled_in_silence():
    """PyTensor builds functions with exec, so they belong to no module."""
    made, told = {}, []
    exec("def double(x): return 2 * x", made)
    assert made["double"].__module__ is None
    with on_compiling(lambda: told.append(True)):
        assert njit(made["double"])(2) == 4
    assert not told
