"""The forms of `math`, NumPy, SciPy and a few built-ins that accept tracers.

The real modules are never touched, so other threads see no change.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sweepcube.importers.tracing.interpolation import INTERPOLATORS, Interpolator, interp
from sweepcube.importers.tracing.tracer import (
    OPERATIONS,
    Tracer,
    apply,
    expression_of,
    has_tracer,
    rounded,
    traced_array,
)

_MATH_NAMES = {
    "pow": "power",
    **{name[0] + name[3:]: name for name in OPERATIONS if name.startswith("arc")},
}
# The functions that make an array, with the value that it starts with; None if the caller gives it.
_FILLS = {"zeros": 0.0, "ones": 1.0, "empty": 0.0, "full": None}
_FILLS |= {f"{name}_like": fill for name, fill in _FILLS.items()}
_LIBRARIES = ("numpy", "scipy", "math")


def _is_traced(*values: Any) -> bool:
    """As `has_tracer`, but any array of objects counts, as NumPy's own functions refuse it."""
    return any(
        isinstance(value, Tracer)
        or (isinstance(value, list | tuple) and _is_traced(*value))
        or (isinstance(value, np.ndarray) and value.dtype == object)
        for value in values
    )


def _extreme(name: str) -> Callable[..., Any]:
    of_two = functools.partial(apply, name)
    return lambda *args: functools.reduce(of_two, args if len(args) > 1 else args[0])


def _clip(x: Any, a_min: Any, a_max: Any) -> Any:
    x = x if a_min is None else apply("maximum", x, a_min)
    return x if a_max is None else apply("minimum", x, a_max)


def _select(conditions: Any, choices: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(conditions, choices, strict=True))):
        default = apply("where", condition, choice, default)
    return default


def _object_array(values: Any, *_: Any, **__: Any) -> Any:
    return np.array(values, dtype=object)


_FOR_TRACERS: list[tuple[Any, Callable[..., Any]]] = [
    (min, _extreme("minimum")),
    (max, _extreme("maximum")),
    (np.min, _extreme("minimum")),
    (np.max, _extreme("maximum")),
    (np.clip, _clip),
    (np.select, _select),
    (np.interp, interp),
    (np.round, rounded),
    (np.where, functools.partial(apply, "where")),
    (math.log, lambda x, base=None: apply("log", x) / (1 if base is None else apply("log", base))),
    (math.fsum, sum),
    (np.array, _object_array),
    (np.asarray, _object_array),
]


class _StandsFor(type):
    """Lets a class stand for a built-in one in `isinstance`, and as a dtype."""

    def __instancecheck__(cls, value: Any) -> bool:
        return isinstance(value, cls.__bases__) or (cls is _Float and isinstance(value, Tracer))

    @property
    def dtype(cls) -> np.dtype:
        return np.dtype(cls.__bases__[0])


class _Float(float, metaclass=_StandsFor):
    """`float`, which lets a tracer through."""

    def __new__(cls, value: Any = 0.0) -> Any:
        return Tracer(expression_of(value)) if has_tracer(value) else float(value)


class _Int(int, metaclass=_StandsFor):
    """`int`, which truncates a tracer."""

    def __new__(cls, *args: Any) -> Any:
        return apply("int", *args) if has_tracer(*args) else int(*args)


def tracing_form(value: Any, name: str = "") -> Any:
    """The form of a library's function or object that accepts tracers. `name` names its series."""
    home = str(getattr(value, "__module__", "")).split(".")[0]
    if home == "scipy" and type(value).__name__ in INTERPOLATORS:
        return Interpolator(value, name)
    if home == "scipy" and hasattr(value, "toarray") and not isinstance(value, type):
        return traced_array(value.toarray(), name)  # a sparse matrix
    own = getattr(value, "__name__", "")
    if home == "scipy" and own in INTERPOLATORS:
        return lambda *args, **options: Interpolator(value(*args, **options))
    if not callable(value) or isinstance(value, type):
        return value
    if own in _FILLS and value is getattr(np, own):
        return lambda *args, **options: _allocate(value, *args, **_plain(options))
    library = isinstance(value, np.ufunc) or home in _LIBRARIES
    own = _MATH_NAMES.get(own, own)
    traced = next((new for old, new in _FOR_TRACERS if value is old), None)
    if traced is None and own in OPERATIONS and library and value is not math.remainder:
        traced = functools.partial(apply, own)
    if traced is None:
        return value

    def either(*args: Any, **options: Any) -> Any:
        chosen = traced if _is_traced(*args) else value
        return traced_array(chosen(*args, **_plain(options)))

    return either


BUILT_INS = {"min": tracing_form(min), "max": tracing_form(max), "float": _Float, "int": _Int}


def _plain(options: dict[str, Any]) -> dict[str, Any]:
    return {key: x.__bases__[0] if isinstance(x, _StandsFor) else x for key, x in options.items()}


def _allocate(allocator: Callable[..., np.ndarray], *args: Any, **options: Any) -> np.ndarray:
    """An array that can hold tracers, unless it is meant for whole numbers."""
    if options.get("dtype") in (int, bool):
        return allocator(*args, **options)
    shape = np.shape(args[0]) if allocator.__name__.endswith("_like") else args[0]
    array = np.empty(shape, dtype=object)
    fill = _FILLS[allocator.__name__]
    array.fill(args[1] if fill is None else fill)
    return traced_array(array)
