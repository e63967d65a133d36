"""Numba's compiler, less the work that our helpers do not need.

Numba optimises each function and makes machine code of it, and does both again in every caller.
Nothing but a kernel calls a helper, so here a helper is only handed on as LLVM's IR. That rests on
private parts of Numba, so in a version that is newer than any tried, helpers are compiled as usual.
"""

from typing import Any

import numba
from numba.core import codegen, compiler

_Library: Any = getattr(codegen, "JITCodeLibrary", object)
_PRIVATE = ("_optimize_functions", "_optimize_final_module", "_finalize_final_module")
_NEWEST_TRIED = (0, 68)  # Raise it once the tests of the cache and the kernels pass.
_APPLIES = numba.version_info.short <= _NEWEST_TRIED and all(hasattr(_Library, n) for n in _PRIVATE)


class _WithoutEngine:
    """A code generator that does not write into a function's machine code, as there is none."""

    def __init__(self, real: Any) -> None:
        self._real = real

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)

    def set_env(self, *_: Any) -> None:
        pass


class _OnlyLinked(_Library):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._final_module.data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class HelperCompiler(compiler.Compiler):
    """The pipeline of a function that only kernels call."""

    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        if library is None and _APPLIES:
            library = _OnlyLinked(_WithoutEngine(target.codegen()), "helper")
        super().__init__(typing, target, library, *rest)
