"""A copy of a function in which `math`, NumPy and a few built-ins accept tracers.

The real modules are never touched, so other threads see no change.
"""

import builtins
import functools
import math
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from sweepcube.model.tracing.tracer import OPERATIONS, Tracer, apply

_MATH_NAMES = {
    "pow": "power",
    **{name[0] + name[3:]: name for name in OPERATIONS if name.startswith("arc")},
}
_ALLOCATORS = (
    np.zeros,
    np.ones,
    np.empty,
    np.full,
    np.zeros_like,
    np.ones_like,
    np.empty_like,
    np.full_like,
)
_LIBRARIES = ("numpy", "scipy", "math")


def _is_traced(*values: Any) -> bool:
    return any(
        isinstance(value, Tracer)
        or (isinstance(value, list | tuple) and _is_traced(*value))
        or (isinstance(value, np.ndarray) and value.dtype == object)
        for value in values
    )


def _extreme(name: str) -> Callable[..., Any]:
    return lambda *args: functools.reduce(
        functools.partial(apply, name), args if len(args) > 1 else args[0]
    )


def _interpolate(x: Any, knots: Any, values: Any) -> Any:
    """np.interp, as a sum of ramps, whose corners become switch times."""
    result = values[0]
    for i in range(len(knots) - 1):
        inside = apply("minimum", apply("maximum", x, knots[i]), knots[i + 1])
        result = result + (inside - knots[i]) * (
            (values[i + 1] - values[i]) / (knots[i + 1] - knots[i])
        )
    return result


def _clip(x: Any, a_min: Any, a_max: Any) -> Any:
    x = x if a_min is None else apply("maximum", x, a_min)
    return x if a_max is None else apply("minimum", x, a_max)


_FOR_TRACERS: list[tuple[Any, Callable[..., Any]]] = [
    (min, _extreme("minimum")),
    (max, _extreme("maximum")),
    (np.min, _extreme("minimum")),
    (np.max, _extreme("maximum")),
    (np.clip, _clip),
    (np.interp, _interpolate),
    (np.where, functools.partial(apply, "where")),
    (math.log, lambda x, base=None: apply("log", x) / (1 if base is None else apply("log", base))),
    (math.fsum, sum),
    *((f, lambda values, *_, **__: np.array(values, dtype=object)) for f in (np.array, np.asarray)),
]


class _Float(float):
    """`float`, which lets a tracer through."""

    def __new__(cls, value: Any = 0.0) -> Any:
        return value if isinstance(value, Tracer) else float(value)


class _Module:
    def __init__(self, module: types.ModuleType, rebind: Callable[[Any], Any]) -> None:
        self.__module, self.__rebind = module, rebind

    def __getattr__(self, name: str) -> Any:
        return self.__rebind(getattr(self.__module, name))


class Rebinder:
    """Maps what a function can reach by name to its tracing form."""

    def __init__(self) -> None:
        self._functions: dict[int, Any] = {}
        self._builtins = {**vars(builtins), "min": self(min), "max": self(max), "float": _Float}
        self._builtins["__import__"] = lambda *args, **options: self(__import__(*args, **options))

    def __call__(self, value: Any) -> Any:
        if isinstance(value, types.ModuleType):
            return _Module(value, self)
        if isinstance(value, functools.partial):
            return functools.partial(self(value.func), *value.args, **value.keywords)
        if isinstance(value, types.MethodType):
            return types.MethodType(self(value.__func__), value.__self__)
        if not callable(value) or isinstance(value, type):
            return value
        if any(value is allocator for allocator in _ALLOCATORS):
            return functools.partial(_allocate, value)
        home = str(getattr(value, "__module__", "")).split(".")[0]
        library = isinstance(value, np.ufunc) or home in _LIBRARIES
        name = _MATH_NAMES.get(getattr(value, "__name__", ""), getattr(value, "__name__", ""))
        traced = next((new for old, new in _FOR_TRACERS if value is old), None)
        if traced is None and name in OPERATIONS and library and value is not math.remainder:
            traced = functools.partial(apply, name)
        if traced is not None:
            return lambda *args, **options: (traced if _is_traced(*args) else value)(
                *args, **_plain(options)
            )
        value = getattr(value, "py_func", value)  # the source of a Numba function
        return self._copy(value) if isinstance(value, types.FunctionType) and not library else value

    def _copy(self, function: types.FunctionType) -> Any:
        if id(function) not in self._functions:
            names = {**function.__globals__, "__builtins__": self._builtins}
            cells = tuple(types.CellType() for _ in function.__closure__ or ())
            copy = types.FunctionType(function.__code__, names, None, function.__defaults__, cells)
            copy.__kwdefaults__ = function.__kwdefaults__
            self._functions[id(function)] = copy  # first, as functions may refer to each other
            names.update({n: self(names[n]) for n in _names_used(function.__code__) if n in names})
            for new, old in zip(cells, function.__closure__ or (), strict=True):
                new.cell_contents = self(old.cell_contents)
        return self._functions[id(function)]


def _plain(options: dict[str, Any]) -> dict[str, Any]:
    return {key: float if value is _Float else value for key, value in options.items()}


def _allocate(allocator: Callable[..., np.ndarray], *args: Any, **options: Any) -> np.ndarray:
    """An array that can hold tracers, unless it is meant for whole numbers."""
    fill = (
        args[1]
        if allocator in (np.full, np.full_like)
        else float(allocator in (np.ones, np.ones_like))
    )
    if options.get("dtype") in (int, bool):
        return allocator(*args, **options)
    shape = np.shape(args[0]) if allocator.__name__.endswith("_like") else args[0]
    array = np.empty(shape, dtype=object)
    array.fill(fill)
    return array


def _names_used(code: types.CodeType) -> set[str]:
    inner = (_names_used(c) for c in code.co_consts if isinstance(c, types.CodeType))
    return set(code.co_names).union(*inner)
