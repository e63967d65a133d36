"""A digest that changes when a function does, as far as that can be told without running it.

It covers the function's code and defaults, and the numbers, texts, arrays and plain containers that
it reads from its closure, its module or its object; and likewise the functions of the same module
that it calls. Files, other modules and what the function itself changes are beyond it.
"""

import dis
import functools
import hashlib
import random
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_CHANGING_METHODS = {"append", "add", "extend", "update", "setdefault", "pop"}
_DEEPEST = 12
_GENERATOR = b"a random generator"


def name_of(function: Callable[..., Any]) -> str:
    """The name of a function, of the one in a partial, or of a callable object's class."""
    while isinstance(function, functools.partial):
        function = function.func
    return str(getattr(function, "__name__", type(function).__name__))


def fingerprint(function: Callable[..., Any]) -> str:
    """The digest of a function, as twelve hexadecimal digits."""
    digest = hashlib.sha256()
    for part in _parts(function, None, set(), 0):
        digest.update(part if isinstance(part, bytes) else repr(part).encode())
    return digest.hexdigest()[:12]


def holds_generator(function: Callable[..., Any]) -> bool:
    """Whether the function draws from a random generator that was made outside it."""
    return any(part is _GENERATOR for part in _parts(function, None, set(), 0))


def _parts(value: Any, module: str | None, seen: set[int], depth: int) -> Iterator[Any]:
    if value is None or isinstance(value, str | bytes | int | float | complex | np.generic):
        yield value
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield from (value.shape, value.tobytes())
    elif isinstance(value, np.random.Generator | np.random.RandomState | random.Random):
        yield _GENERATOR
    elif isinstance(value, frozenset | set):  # Its order differs from process to process.
        yield sorted(repr(item) for item in value if isinstance(item, str | int | float))
    elif id(value) not in seen and depth < _DEEPEST:
        if isinstance(value, FunctionType):
            module = module or value.__module__
            seen.add(id(value))
        for inner in _contents(value, module):
            yield from _parts(inner, module, seen, depth + 1)


def _contents(value: Any, module: str | None) -> list[Any]:
    if isinstance(value, tuple | list):
        return list(value)
    if isinstance(value, dict):
        return list(value.items())
    if isinstance(value, CodeType):
        return [value.co_code, value.co_names, value.co_varnames, value.co_consts]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, FunctionType):
        own = [value.__code__, value.__defaults__, value.__kwdefaults__, *_read_by(value)]
        return own if value.__module__ == module else [getattr(value, "__wrapped__", None)]
    if isinstance(value, ModuleType):
        return []
    if hasattr(value, "__wrapped__"):  # such as a function that Numba compiles
        return [value.__wrapped__]
    kind = value if isinstance(value, type) else type(value)
    if module in (None, kind.__module__):
        methods = [item for item in vars(kind).values() if isinstance(item, FunctionType)]
        return [*methods, {} if value is kind else getattr(value, "__dict__", {})]
    is_table = kind.__module__.startswith("pandas") and hasattr(value, "to_numpy")
    return [value.to_numpy()] if is_table else []


def _read_by(function: FunctionType) -> list[Any]:
    """The values of the globals and the closure that a function uses and does not change."""
    codes = [function.__code__]
    for code in codes:
        codes += [constant for constant in code.co_consts if isinstance(constant, CodeType)]
    steps = [step for code in codes for step in dis.get_instructions(code)]
    changed = {step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF")}
    # A counter or a log is changed too, as by `calls.append(x)` or `calls[0] += 1`.
    for step, after, later in zip(steps, steps[1:], steps[2:], strict=False):
        is_call = isinstance(after.argval, str) and after.argval in _CHANGING_METHODS
        is_store = later.opname in ("STORE_SUBSCR", "COPY") and after.opname.startswith("LOAD")
        if step.opname in ("LOAD_GLOBAL", "LOAD_DEREF") and (is_call or is_store):
            changed.add(step.argval)
    names = [step.argval for step in steps if step.opname == "LOAD_GLOBAL"]
    values = {name: function.__globals__.get(name) for name in names}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            values[name] = cell.cell_contents
        except ValueError:  # The variable is not yet set.
            continue
    return [value for name, value in values.items() if name not in changed]
