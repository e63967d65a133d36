"""Every Numba option, in one place."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit
from numba.extending import overload

from sweepcube_kernels import parts
from sweepcube_kernels.pipeline import APPLIES, HelperCompiler, KernelCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so they need no reference counting (_nrt). There is no fastmath,
# which would remove the tests for NaN, and no parallel: the caller owns the threads.
_COMMON = {"error_model": "numpy", "_nrt": False, "no_rewrites": True, "no_cfunc_wrapper": True}
_INNER = {**_COMMON, "no_cpython_wrapper": True, "pipeline_class": HelperCompiler}


def kernel(function: Function) -> Function:
    """Compile an entry point, to be called from Python without the GIL."""
    return cast(Function, njit(nogil=True, pipeline_class=KernelCompiler, **_COMMON)(function))


def helper(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(Function, njit(**_INNER)(function))


def inlined(function: Function) -> Function:
    """Compile a helper of an inner loop, whose arguments would cost more than its work."""
    return cast(Function, njit(forceinline=True, **_INNER)(function))


def part(function: Function) -> Function:
    """Compile a large helper that many sweeps never call, when one first does. See parts.py.

    It returns nothing, or lanes and masks that are as wide as those among its arguments.
    """
    if not APPLIES:
        return helper(function)
    parts.register(function, njit(**_INNER | {"pipeline_class": KernelCompiler})(function))
    return function


def implements(interface: Callable[..., Any], owner: type) -> Callable[[Function], Function]:
    """Use a function for `interface` where the first argument is the named tuple `owner`.

    The choice is made at compile time. Passing the function itself would defeat Numba's cache.
    """

    def register(function: Function) -> Function:
        @overload(interface, jit_options={"forceinline": True, **_INNER}, strict=False)
        def choose(*arguments: Any) -> Function | None:
            return function if getattr(arguments[0], "instance_class", None) is owner else None

        return function

    return register
