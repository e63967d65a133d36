"""Calling kernels and programs, through the cache."""

import hashlib
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from sweepcube.compile.announcement import say_compiling
from sweepcube.compile.cache import cached, is_cached
from sweepcube.compile.clock import clock_stopped
from sweepcube.compile.reuse import collector_paused
from sweepcube.notices import Notice
from sweepcube_kernels import machine_code, parts
from sweepcube_kernels.packed import Packed
from sweepcube_kernels.simd.arrays import LaneArray
from sweepcube_kernels.simd.program import Tape

_lock = threading.Lock()
_kernels: dict[Any, Callable[..., None]] = {}
_programs: dict[tuple[Tape, int], int] = {}
_parts: dict[str, int] = {}
_can_store = True  # it stays so until this Numba proves to lack what the cache needs


def run_kernel(kernel: Any, *arguments: Any) -> None:
    """Call a kernel, which is compiled the first time that it gets arguments of these types."""
    arguments = tuple(Packed(value) if isinstance(value, tuple) else value for value in arguments)
    key = (kernel, *map(_kind_of, arguments))
    if key not in _kernels:
        with clock_stopped(), _lock, collector_paused():
            if key not in _kernels:
                _kernels[key] = _kernel_for(kernel, machine_code.signature_of(arguments))
    _kernels[key](*arguments)


def _kernel_for(kernel: Any, signature: tuple[Any, ...]) -> Callable[..., None]:
    def build() -> bytes:
        say_compiling()
        return machine_code.compile_kernel(kernel, signature)

    name = _name(kernel.__name__, signature)
    return _through_cache(name, build, machine_code.load_kernel) or kernel


def _part_address(part: str, signature: Any) -> int:
    """The address of a part's machine code, for a kernel that is running and has come to it."""

    def build() -> bytes:
        say_compiling()
        return machine_code.compile_part(part, signature)

    name = _name("part", (part, signature))
    with clock_stopped(), _lock, collector_paused():
        if name not in _parts:
            stored = _through_cache(name, build, machine_code.load_part)
            _parts[name] = stored or parts.unstored_address(part, signature)
        return _parts[name]


parts.address_of = _part_address


def _kind_of(value: Any) -> Any:
    """All that decides a value's Numba type, found in a tenth of the time."""
    if isinstance(value, LaneArray):
        return value.data.ndim, value.data.shape[-1]
    if isinstance(value, np.ndarray):
        flags = value.flags
        return value.dtype.char, value.ndim, flags.c_contiguous, flags.writeable, flags.aligned
    return value.kind if isinstance(value, Packed) else type(value)


def program_address(tape: Tape, width: int) -> int:
    """The address of a tape's machine code, which is compiled unless the cache has it."""
    with clock_stopped(), _lock:
        if (address := _programs.get((tape, width))) is None:
            name = _name("program", (tape, width))
            with collector_paused():
                address = _programs[tape, width] = _through_cache(
                    name,
                    lambda: machine_code.compile_program(tape, width, name),
                    lambda code: machine_code.load_program(code, name),
                ) or machine_code.unstored_program(tape, width, name)
        return address


def is_compiled(tape: Tape, width: int) -> bool:
    """Whether a tape's machine code is at hand."""
    return (tape, width) in _programs or is_cached(_name("program", (tape, width)))


def _through_cache(name: str, build: Callable[[], bytes], load: Callable[[bytes], Any]) -> Any:
    """The loaded code; None if this Numba cannot store it."""
    global _can_store
    try:
        return load(cached(name, build)) if _can_store else None
    except machine_code.CannotStoreError as error:
        _can_store = False
        remedy = "The results are the same. Upgrade sweepcube, or install an older Numba."
        Notice("no-cache", f"{error}, so every start compiles again. {remedy}").emit()
        return None


def _name(prefix: str, content: Any) -> str:
    digest = hashlib.sha256(f"{machine_code.toolchain()}{content!r}".encode()).hexdigest()
    return f"{prefix}_{digest[:32]}"
