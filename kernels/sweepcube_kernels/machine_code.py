"""Kernels and programs as bytes that can be stored, and back.

This is what Numba's own cache does, less its choice of folder and key: that cache overlooks
edits to callees in other files, and neither locks nor checksums its entries.
"""

import contextlib
import hashlib
import pickle
import sys
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numba
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from sweepcube_kernels import parts
from sweepcube_kernels.pipeline import new_library
from sweepcube_kernels.simd.host import target
from sweepcube_kernels.simd.program import Tape, emit_program

_NEWEST_LLVM_TRIED = 22  # LLVM ends the process at an option that it does not know
_loaded: list[Any] = []  # machine code is freed with the object that owns it


class CannotStoreError(Exception):
    """A private method of Numba's, which storing code needs, is not what it was."""


@cache
def toolchain() -> str:
    """Everything besides the function itself that its machine code depends on."""
    sources = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        sources.update(path.read_bytes())
    versions = numba.__version__, llvmlite.__version__, sys.implementation.cache_tag
    return repr((sources.hexdigest(), versions, target()))


def signature_of(arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    """The types for which a kernel must be compiled to take these arguments."""
    return tuple(numba.typeof(argument) for argument in arguments)


@global_compiler_lock
def compile_kernel(kernel: Any, signature: tuple[Any, ...]) -> bytes:
    """Compile a kernel for one signature."""
    kernel.compile(signature)
    with _private_methods():
        from numba.core import serialize

        return serialize.dumps(kernel.overloads[signature]._reduce())


@global_compiler_lock
def load_kernel(code: bytes) -> Callable[..., None]:
    """The function that `compile_kernel` made. It does not check its arguments' types."""
    with _private_methods():
        from numba.core.compiler import CompileResult

        result = CompileResult._rebuild(cpu_target.target_context, *pickle.loads(code))
        _loaded.append(result)
        return result.entry_point


@global_compiler_lock
def compile_part(name: str, signature: Any) -> bytes:
    """Compile a part of the kernels for one signature."""
    library, symbol = parts.build(name, signature)
    with _private_methods():
        return pickle.dumps((pickle.dumps(library.serialize_using_object_code()), symbol))


def load_part(code: bytes) -> int:
    """The address of the part that `compile_part` made."""
    return int(load_program(*pickle.loads(code)))


@global_compiler_lock
def compile_program(tape: Tape, width: int, symbol: str) -> bytes:
    """Compile a tape for arrays of `width` lanes. The symbol must be unique to the two."""
    library = _library(symbol)
    with _private_methods():
        library.enable_object_caching()
    _add_program(library, tape, width, symbol)
    with _private_methods():
        return pickle.dumps(library.serialize_using_object_code())


@global_compiler_lock
def load_program(code: bytes, symbol: str) -> int:
    """The address of the program that `compile_program` made."""
    with _private_methods():
        library = cpu_target.target_context.codegen().unserialize_library(pickle.loads(code))
    _loaded.append(library)
    return int(library.get_pointer_to_function(symbol))


@global_compiler_lock
def unstored_program(tape: Tape, width: int, symbol: str) -> int:
    """The address of a tape's machine code, which is made for this process alone."""
    _loaded.append(library := _library(symbol))
    _add_program(library, tape, width, f"{symbol}_unstored")
    return int(library.get_pointer_to_function(f"{symbol}_unstored"))


def _library(name: str) -> Any:
    return new_library(cpu_target.target_context.codegen(), name)


def _add_program(library: Any, tape: Tape, width: int, symbol: str) -> None:
    module = library.create_ir_module(symbol)
    emit_program(module, symbol, tape, width)
    library.add_ir_module(module)
    if not tape.keeps_order or llvm.llvm_version_info[0] > _NEWEST_LLVM_TRIED:
        library.finalize()
        return
    llvm.set_option("sweepcube", "-enable-misched=false")
    try:
        library.finalize()
    finally:
        llvm.set_option("sweepcube", "-enable-misched=true")


@contextlib.contextmanager
def _private_methods() -> Iterator[None]:
    try:
        yield
    except (AttributeError, TypeError, ImportError, ValueError, pickle.PickleError) as error:
        raise CannotStoreError(
            f"Compiled code cannot be stored with Numba {numba.__version__} ({error})"
        ) from error
