"""Functions of MathML, NumPy and math, written in the operations of the expression language."""

import math
from collections.abc import Callable
from functools import partial

from sweepcube.expr.expression import ONE, Expr, less, number, where
from sweepcube.expr.operations import OPERATIONS


def _log(x: Expr) -> Expr:
    return Expr("log", x)


def _truncated(x: Expr) -> Expr:
    return where(less(x, 0), -Expr("floor", -x), Expr("floor", x))


def _sign(x: Expr) -> Expr:
    return less(0, x) - less(x, 0)


def _sinh(x: Expr) -> Expr:
    return Expr("tanh", x) * _cosh(x)  # keeps its digits near 0


def _cosh(x: Expr) -> Expr:
    return (Expr("exp", x) + Expr("exp", -x)) / 2


def _log1p(x: Expr) -> Expr:
    """Goldberg, ACM Computing Surveys 23 (1991), theorem 4; the series keeps its slope right."""
    series = x * (ONE - x * (number(1 / 2) - x * (number(1 / 3) - x / 4)))
    return where(less(Expr("abs", x), 1e-4), series, _log(ONE + x) * x / ((ONE + x) - ONE))


def _arcsin(x: Expr) -> Expr:
    return Expr("atan", x / Expr("sqrt", ONE - x * x))


# By the names that NumPy and SciPy give them.
FUNCTIONS: dict[str, Callable[..., Expr]] = {
    **{op.compute.__name__: partial(Expr, name) for name, op in OPERATIONS.items()},
    "factorial": lambda x: Expr("gammafn", x + 1),
    "square": lambda x: x * x,
    "ceil": lambda x: -Expr("floor", -x),
    "trunc": _truncated,
    "sign": _sign,
    "heaviside": lambda x, at_zero: where(Expr("eq", x, number(0)), at_zero, less(0, x)),
    "remainder": lambda a, b: a - b * Expr("floor", a / b),
    "fmod": lambda a, b: a - b * _truncated(a / b),
    "hypot": lambda a, b: Expr("sqrt", a * a + b * b),
    "log10": lambda x: _log(x) / math.log(10),
    "log2": lambda x: _log(x) / math.log(2),
    "log1p": _log1p,
    "expm1": lambda x: Expr("tanh", x / 2) * (Expr("exp", x) + 1),
    "expit": lambda x: ONE / (ONE + Expr("exp", -x)),
    "sinh": _sinh,
    "cosh": _cosh,
    "arcsin": _arcsin,
    "arccos": lambda x: number(math.pi / 2) - _arcsin(x),
    "arcsinh": lambda x: _sign(x) * _log(Expr("abs", x) + Expr("sqrt", x * x + 1)),
    "arccosh": lambda x: _log(x + Expr("sqrt", x * x - 1)),
    "arctanh": lambda x: (_log1p(x) - _log1p(-x)) / 2,
}
