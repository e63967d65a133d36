"""Calling kernels and programs, through the cache."""

import hashlib
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from sweepcube.compile.cache import cached
from sweepcube_kernels import machine_code
from sweepcube_kernels.simd.arrays import LaneArray
from sweepcube_kernels.simd.program import Tape

_lock = threading.Lock()
_kernels: dict[Any, Callable[..., None]] = {}
_programs: dict[str, int] = {}


def run_kernel(kernel: Any, *arguments: Any) -> None:
    """Call a kernel, which is compiled the first time that it gets arguments of these types."""
    key = (kernel, _kind_of(arguments))
    if key not in _kernels:
        with _lock:
            if key not in _kernels:
                signature = machine_code.signature_of(arguments)
                name = _name(kernel.__name__, signature)
                code = cached(name, lambda: machine_code.compile_kernel(kernel, signature))
                _kernels[key] = machine_code.load_kernel(code)
    _kernels[key](*arguments)


def _kind_of(value: Any) -> Any:
    """All that decides a value's Numba type, found in a tenth of the time."""
    if isinstance(value, LaneArray):
        return value.data.ndim, value.data.shape[-1]
    if isinstance(value, np.ndarray):
        flags = value.flags
        return value.dtype.char, value.ndim, flags.c_contiguous, flags.writeable, flags.aligned
    return (type(value), *map(_kind_of, value)) if isinstance(value, tuple) else type(value)


def program_address(tape: Tape, width: int) -> int:
    """The address of a tape's machine code, which is compiled unless the cache has it."""
    name = _name("program", (tape, width))
    with _lock:
        if name not in _programs:
            code = cached(name, lambda: machine_code.compile_program(tape, width, name))
            _programs[name] = machine_code.load_program(code, name)
        return _programs[name]


def _name(prefix: str, content: Any) -> str:
    digest = hashlib.sha256(f"{machine_code.toolchain()}{content!r}".encode()).hexdigest()
    return f"{prefix}_{digest[:32]}"
