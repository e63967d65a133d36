"""The processor that Numba compiles for."""

from functools import cache

from numba.core.registry import cpu_target


@cache
def target() -> tuple[str, str, str]:
    """The triple, name and features of the processor. NUMBA_CPU_NAME overrides them."""
    triple, name, features = cpu_target.target_context.codegen().magic_tuple()
    return triple, name, features


def register_width() -> int:
    """How many doubles one vector register holds."""
    features = target()[2].split(",")
    if "+avx512f" in features:
        return 8
    return 4 if "+avx" in features else 2
