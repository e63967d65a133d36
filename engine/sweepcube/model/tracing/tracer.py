"""A stand-in for a number, which records what is done to it."""

import numbers
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import numpy as np

from sweepcube.model.derived import FUNCTIONS
from sweepcube.model.expression import Expr, at_most, less, number

# Asked whenever the function branches on a traced value.
DECIDE: ContextVar[Callable[[Expr], bool]] = ContextVar("decide")

OPERATIONS: dict[str, Callable[..., Expr]] = {
    **FUNCTIONS,
    "add": Expr.__add__,
    "subtract": Expr.__sub__,
    "multiply": Expr.__mul__,
    "divide": Expr.__truediv__,
    "negative": Expr.__neg__,
    "positive": lambda x: x,
    "floor_divide": lambda a, b: Expr("floor", a / b),
    "less": less,
    "less_equal": at_most,
    "greater": lambda a, b: less(b, a),
    "greater_equal": lambda a, b: at_most(b, a),
    "equal": lambda a, b: Expr("eq", a, b),
    "not_equal": lambda a, b: Expr("not", Expr("eq", a, b)),
    "logical_and": lambda a, b: Expr("and", a, b),
    "logical_or": lambda a, b: Expr("or", a, b),
    "logical_not": lambda x: Expr("not", x),
    "where": lambda condition, a, b: Expr("where", condition, a, b),
    "absolute": FUNCTIONS["abs"],
    "fabs": FUNCTIONS["abs"],
}


def expression_of(value: Any) -> Expr:
    """The expression for a tracer or a number."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, Tracer):
        return value.node
    if not isinstance(value, numbers.Real | np.bool_):
        raise TypeError(f"a real number is needed here, not {type(value).__name__}")
    return number(float(value))


def apply(name: str, *operands: Any) -> Any:
    """An operation on numbers, tracers, or arrays of them, element by element."""
    arrays = np.broadcast_arrays(*(np.asarray(operand, dtype=object) for operand in operands))
    result = np.empty(arrays[0].shape, dtype=object)
    for index in np.ndindex(result.shape):
        result[index] = Tracer(OPERATIONS[name](*(expression_of(array[index]) for array in arrays)))
    return result[()]


def _operator(name: str, swapped: bool = False) -> Callable[..., Any]:
    return lambda *operands: apply(name, *(operands[::-1] if swapped else operands))


class Tracer:
    """A traced value."""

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
    __abs__, __invert__ = _operator("abs"), _operator("logical_not")

    def __bool__(self) -> bool:
        return DECIDE.get()(self.node)

    def __float__(self) -> float:
        raise TypeError("it needs a plain number there, and the value changes from run to run")

    __int__ = __index__ = __round__ = __float__

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, out: Any = None) -> Any:
        if method != "__call__" or ufunc.__name__ not in OPERATIONS:
            raise TypeError(f"{ufunc.__name__} is not in the expression language")
        result = apply(ufunc.__name__, *inputs)
        if out is None:
            return result
        out[0][...] = result
        return out[0]
