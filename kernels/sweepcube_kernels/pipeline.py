"""Numba's compiler, less the work that our code does not need.

Numba optimises each function three times and makes machine code of it, and does all that again in
every caller. Here a helper is only handed on as LLVM's IR, and a kernel is optimised once, with its
helpers. That rests on private parts of Numba, so a version that is newer than any tried compiles
in its usual way.
"""

from functools import cache
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core import codegen, compiler, types

from sweepcube_kernels.simd.host import target

_Library: Any = getattr(codegen, "JITCodeLibrary", object)
_PRIVATE = ("_optimize_functions", "_optimize_final_module", "_get_module_for_linking")
_NEWEST_TRIED = (0, 68)  # Raise it once the tests of the cache and the kernels pass.
APPLIES = numba.version_info.short <= _NEWEST_TRIED and all(hasattr(_Library, n) for n in _PRIVATE)
# Our code has no closures, and no references to count, whose ends the last of these would mark.
_NEEDLESS_PASSES = ("inline_closure_likes", "ir_legalization")


@cache
def _cost_model() -> Any:
    """The processor's instructions, without its tuning, for the optimiser alone.

    Tuned for a Zen, it would unroll every loop over the states eight times. Those loops are short.
    """
    triple, _, features = target()
    return llvm.Target.from_triple(triple).create_target_machine("generic", features, opt=3)


class _Linked(_Library):
    """A library that takes in each helper once, however many others call it."""

    _linking_libraries: list[Any]

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._final_module.data_layout

    def _link_helpers(self) -> None:
        found = dict.fromkeys(waiting := list(self._linking_libraries))
        for library in waiting:
            if isinstance(library, _Helper):
                waiting += [new for new in dict.fromkeys(library.callees) if new not in found]
                found |= dict.fromkeys(library.callees)
        for library in found:
            if isinstance(library, _Helper):
                self._final_module.link_in(library._final_module, preserve=True)
        self._linking_libraries = [other for other in found if not isinstance(other, _Helper)]


class _Kernel(_Linked):
    def finalize(self) -> None:
        self._entries = {f.name for f in self._final_module.functions if not f.is_declaration}
        self._link_helpers()
        super().finalize()

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if not function.is_declaration and function.name not in self._entries:
                function.linkage = "internal"
        options = llvm.create_pipeline_tuning_options(speed_level=3)
        options.loop_vectorization, options.slp_vectorization = True, False
        builder = llvm.create_pass_builder(_cost_model(), options)
        builder.getModulePassManager().run(self._final_module, builder)


class _WithoutEngine:
    """A code generator that does not write into a function's machine code, as there is none."""

    def __init__(self, real: Any) -> None:
        self._real = real

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)

    def set_env(self, *_: Any) -> None:
        pass


class _Helper(_Linked):
    callees: list[Any]  # They are left for the kernel to link.

    def finalize(self) -> None:
        self.callees, self._finalized = self._linking_libraries, True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    def _get_module_for_linking(self) -> Any:
        """The helper with all that it calls, for a caller that Numba compiles in its usual way."""
        whole = _Linked(self._codegen, self.name)
        whole.add_linking_library(self)
        whole._link_helpers()
        for library in whole._linking_libraries:
            whole._final_module.link_in(library._get_module_for_linking(), preserve=True)
        whole._finalized = True
        return whole._get_module_for_linking()


def new_library(generator: Any, name: str) -> Any:
    """An empty library for a kernel or a program."""
    return _Kernel(generator, name) if APPLIES else generator.create_library(name)


class _RemembersCalls:
    """A typing context that searches the signatures of `a + b` once for each pair of types."""

    def __init__(self, real: Any) -> None:
        self._real = real

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        if keywords or isinstance(function, types.Dispatcher):
            return self._real.resolve_function_type(function, arguments, keywords)
        return _signature_of_call(self._real, function, tuple(arguments))


@cache
def _signature_of_call(typing: Any, function: Any, arguments: tuple[Any, ...]) -> Any:
    return typing.resolve_function_type(function, arguments, {})


class KernelCompiler(compiler.Compiler):
    """The pipeline of a function that has machine code of its own."""

    def __init__(self, typing: Any, context: Any, library: Any, *rest: Any) -> None:
        super().__init__(typing, context, library, *rest)
        if APPLIES:
            self.state.typingctx = _RemembersCalls(typing)
            self.state.library = library or self._new_library(context.codegen())

    def _new_library(self, generator: Any) -> Any:
        library = _Kernel(generator, "kernel")
        library.enable_object_caching()
        return library

    def define_pipelines(self) -> list[Any]:
        pipelines = super().define_pipelines()
        for pipeline in pipelines if APPLIES else ():
            pipeline.passes[:] = [p for p in pipeline.passes if p[0].name() not in _NEEDLESS_PASSES]
        return pipelines


class HelperCompiler(KernelCompiler):
    """The pipeline of a function that only kernels call."""

    def _new_library(self, generator: Any) -> Any:
        return _Helper(_WithoutEngine(generator), "helper")
