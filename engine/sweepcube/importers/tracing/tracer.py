"""Stand-ins for numbers and arrays, which record what is done to them."""

import functools
import numbers
import operator
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from sweepcube.expr.expression import INFINITY, RELATIONS, Expr, less, names_in, number
from sweepcube.expr.math_functions import FUNCTIONS
from sweepcube.importers.tracing.paths import MARK, MOST_LITERAL_PATHS
from sweepcube.importers.tracing.recording import RECORDING, is_never_negative

OPERATIONS: dict[str, Callable[..., Expr]] = {
    **FUNCTIONS,
    # Python's arithmetic drops zeros and ones, such as those of an array that is filled in.
    "add": Expr.__add__,
    "subtract": Expr.__sub__,
    "multiply": Expr.__mul__,
    "divide": Expr.__truediv__,
    "negative": Expr.__neg__,
    "positive": lambda x: x,
    "floor_divide": lambda a, b: Expr("floor", a / b),
    "greater": RELATIONS[">"],
    "greater_equal": RELATIONS[">="],
    "not_equal": RELATIONS["!="],
    "fabs": FUNCTIONS["absolute"],
    "trunc": lambda x: FUNCTIONS["trunc"](x) if RECORDING.get().literal else OPERATIONS["int"](x),
    "int": lambda x: FUNCTIONS["floor" if is_never_negative(x) else "trunc"](x),
    "isnan": lambda x: Expr("not", Expr("eq", x, x)),
    "isinf": lambda x: Expr("eq", Expr("abs", x), INFINITY),
    "isfinite": lambda x: less(Expr("abs", x), INFINITY),
    "rint": lambda x: Expr("floor", x + 0.5),  # NumPy differs only at exact halves
}
# On arrays of objects NumPy does these by the entries' own operators.
_BY_OPERATORS = ("add", "subtract", "multiply", "divide", "power", "negative")
_COMPARISONS = ("less", "less_equal", "greater", "greater_equal", "equal", "not_equal")
_REDUCIBLE = ("logical_and", "logical_or", "minimum", "maximum")


def expression_of(value: Any) -> Expr:
    """The expression for a tracer or a number."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, Tracer):
        return value.node
    if not isinstance(value, numbers.Real | np.bool_):
        raise TypeError(f"a real number is needed here, not {type(value).__name__}")
    return number(float(value))


def elementwise(function: Callable[..., Expr], *operands: Any) -> Any:
    """A function of expressions, applied to each entry of numbers, tracers or arrays of them."""
    arrays = np.broadcast_arrays(*(np.asarray(operand, dtype=object) for operand in operands))
    result = np.empty(arrays[0].shape, dtype=object)
    for index in np.ndindex(result.shape):
        result[index] = Tracer(function(*(expression_of(array[index]) for array in arrays)))
    return traced_array(result[()])


def apply(name: str, *operands: Any) -> Any:
    """One of the OPERATIONS, entry by entry."""
    return elementwise(OPERATIONS[name], *operands)


def rounded(x: Any, decimals: int = 0) -> Any:
    """`round` and `np.round`, for traced values."""
    return apply("rint", x * 10.0**decimals) / 10.0**decimals


def has_tracer(*values: Any) -> bool:
    """Whether any of these is a tracer, or holds one."""
    return any(
        isinstance(value, Tracer)
        or (isinstance(value, list | tuple) and has_tracer(*value))
        or (isinstance(value, np.ndarray) and value.dtype == object and has_tracer(*value.flat))
        for value in values
    )


def _operator(name: str, swapped: bool = False) -> Callable[..., Any]:
    def method(*operands: Any) -> Any:
        recording, caller = RECORDING.get(), sys._getframe(1)
        if MARK in caller.f_builtins:
            recording.frames.add(caller)
        if name == "multiply" and isinstance(operands[1], list | tuple) and not recording.literal:
            own = operands[0]
            if not own.changes() and all(n in recording.whole for n in names_in([own.node])):
                return operands[1] * operator.index(own)  # as in [0] * n
        return apply(name, *(operands[::-1] if swapped else operands))

    return method


class Tracer:
    """A stand-in for one number, which holds the expression that computes it."""

    def __init__(self, node: Expr) -> None:
        self.node = node

    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", True)
    __floordiv__, __rfloordiv__ = _operator("floor_divide"), _operator("floor_divide", True)
    __mod__, __rmod__ = _operator("remainder"), _operator("remainder", True)
    __pow__, __rpow__ = _operator("power"), _operator("power", True)
    __and__ = __rand__ = _operator("logical_and")
    __or__ = __ror__ = _operator("logical_or")
    __lt__, __le__ = _operator("less"), _operator("less_equal")
    __gt__, __ge__ = _operator("greater"), _operator("greater_equal")
    __eq__, __ne__ = _operator("equal"), _operator("not_equal")
    __neg__, __pos__ = _operator("negative"), _operator("positive")
    __abs__, __invert__ = _operator("absolute"), _operator("logical_not")

    sqrt = _operator("sqrt")  # for np.linalg.norm

    def __bool__(self) -> bool:
        return RECORDING.get().path.decide(self.node)

    def __float__(self) -> float:
        raise TypeError("it needs a plain number there, and the value changes from run to run")

    __int__, __round__ = __float__, rounded

    def __index__(self) -> int:
        return RECORDING.get().index(self.node)

    def __format__(self, _: str) -> str:
        return "..."

    def __deepcopy__(self, _: Any) -> "Tracer":
        return self

    def astype(self, kind: Any) -> Any:
        """Truncate it for an integer type, as a NumPy number does. Any other type keeps it."""
        return apply("int", self) if np.dtype(kind).kind in "iu" else self

    def changes(self) -> bool:
        """Whether it depends on time or a state."""
        return RECORDING.get().changes(self.node)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, out: Any = None) -> Any:
        if method != "__call__" or ufunc.__name__ not in OPERATIONS:
            raise TypeError(f"{ufunc.__name__} is not in the expression language")
        result = apply(ufunc.__name__, *inputs)
        return result if out is None else _stored(result, out[0])


def _stored(result: Any, target: np.ndarray) -> Any:
    """The value of `target += ...`. An array of floats cannot hold tracers, so it is replaced."""
    if target.dtype != object and has_tracer(result):
        return result
    target[...] = result
    return target


def traced_array(value: Any, label: str = "") -> Any:
    """An array as a `TracedArray` with the same memory; anything else as it is."""
    if not isinstance(value, np.ndarray):
        return value
    view = value.view(TracedArray)
    view.label = label
    return view


class TracedArray(np.ndarray):
    """An array whose comparisons are traced and not decided, and which a tracer may index."""

    label = ""  # the name under which the function reaches it

    def __array_ufunc__(
        self, ufunc: Any, method: str, *inputs: Any, out: Any = None, **options: Any
    ) -> Any:
        name = ufunc.__name__
        plain = [x.view(np.ndarray) if isinstance(x, TracedArray) else x for x in inputs]
        traced = name in OPERATIONS and name not in _BY_OPERATORS and has_tracer(*plain)
        if traced and RECORDING.get().literal and not any(isinstance(x, Tracer) for x in plain):
            if name in _COMPARISONS and 2 ** _distinct_tracers(plain) > MOST_LITERAL_PATHS:
                raise TypeError("it compares too many values to take a branch for each")
            traced = False
        if traced and method == "__call__":
            result = apply(name, *plain)
        elif traced and method == "reduce" and name in _REDUCIBLE:
            axis = options.get("axis", 0)
            rows = plain[0].ravel() if axis is None else np.moveaxis(plain[0], axis, 0)
            result = functools.reduce(functools.partial(apply, name), rows)
        else:
            result = getattr(ufunc, method)(*plain, **options)
        return traced_array(result) if out is None else _stored(result, out[0])

    def __getitem__(self, key: Any) -> Any:
        keys = key if isinstance(key, tuple) else (key,)
        for position, index in enumerate(keys):
            if isinstance(index, Tracer) and index.changes():
                rest = self[(*keys[:position], slice(None), *keys[position + 1 :])]
                axis = sum(isinstance(earlier, slice) for earlier in keys[:position])
                return _entries_at(np.moveaxis(np.asarray(rest), axis, -1), index, self.label)
        return super().__getitem__(_decided(key))

    def __setitem__(self, key: Any, value: Any) -> None:
        if _is_mask(key) and key.shape == self.shape and not np.ndim(value):
            key, value = ..., apply("where", key, value, self)
        super().__setitem__(_decided(key), value)

    def astype(self, dtype: Any, *args: Any, **options: Any) -> Any:
        """A copy in which tracers stay tracers, and are truncated for an integer type."""
        if not has_tracer(self):
            return super().astype(dtype, *args, **options)
        return apply("int", self) if np.dtype(dtype).kind in "iu" else self.copy()


def _distinct_tracers(arrays: list[Any]) -> int:
    """The largest number of different traced values that one of the arrays holds."""
    return max(len({x.node for x in np.ravel(a) if isinstance(x, Tracer)}) for a in arrays)


def _is_mask(key: Any) -> bool:
    return isinstance(key, np.ndarray) and key.dtype == object


def _decided(key: Any) -> Any:
    """An index, with a branch taken for each entry of a traced mask."""
    return np.reshape([*map(bool, key.flat)], key.shape) if _is_mask(key) else key


def _entries_at(array: np.ndarray, index: Tracer, name: str) -> Any:
    """`array[..., index]`, for an index that changes with time or the states."""
    result = np.empty(array.shape[:-1], dtype=object)
    for place in np.ndindex(result.shape):
        entries = list(map(expression_of, array[place]))
        result[place] = Tracer(RECORDING.get().entry_at(name, entries, index.node))
    return traced_array(result[()])
