"""The table of operations, from which the rest of the engine learns what each one is.

To add a function, add its row here and its instructions to the kernels' `simd/operations.py`.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sweepcube.expr.expression import ONE, ZERO, Expr, less, number, where
from sweepcube.expr.series import Series

# How tightly a sign binds its operands, from the weakest. An atom needs no brackets.
OR, AND, NOT, COMPARE, SUM, PRODUCT, SIGN, POWER, ATOM = range(1, 10)


# What the analyses of a model need to know about an operation.
KINKED = "its slope jumps where its two arguments are equal, or where its only one is 0"
PERIODIC = "it repeats itself"
SATURATING = "it can be steep in one place and level in another"
PARTIAL = "it has no value for some first arguments"

RADIUS, RADIUS_SLOPE = "spectral radius", "spectral radius slope"


class Operation(NamedTuple):
    """One row of the table."""

    arity: int  # 0 for the entries of a matrix, which no formula can give
    compute: Callable[..., Any]  # with NumPy, under the name by which a traced function calls it
    # The rate of change, from the node, its arguments and then their rates of change. There is
    # none for an operation that is constant between its jumps.
    derivative: Callable[..., Expr] | None = None
    sign: str = ""  # as it stands in a formula; an operation with none is called by its name
    strength: int = ATOM
    typeset: str = ""  # its sign, its name or its two fences in print, if not as in a formula
    traits: tuple[str, ...] = ()


def gamma(x: Any) -> Any:
    """SciPy's gamma function, which is slow to import and rarely needed."""
    from scipy import special

    return special.gamma(x)


def _digamma(x: Expr) -> Expr:
    """Recurrence, reflection and asymptotic series: NIST DLMF 5.5.2, 5.5.4 and 5.11.2."""
    reflected = less(x, 0)
    positive = where(reflected, ONE - x, x)
    far = positive + 12
    tail = ZERO
    for coefficient in (-691 / 32760, 1 / 132, -1 / 240, 1 / 252, -1 / 120, 1 / 12):
        tail = (tail + coefficient) / (far * far)
    result = Expr("log", far) - number(0.5) / far - tail
    for k in range(12):
        result = result - ONE / (positive + k)
    return result - where(reflected, number(math.pi) / Expr("tan", x * math.pi), 0)


def _power_rate(f: Expr, a: Expr, b: Expr, da: Expr, db: Expr) -> Expr:
    by_exponent = where(Expr("eq", f, ZERO), 0, f * Expr("log", a))
    return b * a ** (b - 1) * da + by_exponent * db


def _as_matrices(entries: Sequence[Any]) -> np.ndarray:
    """The entries of a square matrix, by rows, as an array whose last two axes are the matrix's."""
    table, size = np.stack(np.broadcast_arrays(*entries), axis=-1), math.isqrt(len(entries))
    return table.reshape(*table.shape[:-1], size, size)


def _spectral_radius(*entries: Any) -> Any:
    """The spectral radius of a matrix whose entries below 0 count as 0."""
    matrices = _as_matrices(entries).clip(0)
    roots = np.linalg.eigvals(np.nan_to_num(matrices, posinf=0))
    return np.abs(roots).max(axis=-1) + 0 * matrices.sum(axis=(-2, -1))


def _spectral_radius_slope(radius: Any, *entries: Any) -> Any:
    """l.D.r / l.r for the matrices K and D, by inverse iteration as in the kernels' radius.py."""
    half = len(entries) // 2
    matrices, change = _as_matrices(entries[:half]).clip(0), _as_matrices(entries[half:])
    usable = np.asarray(radius > 0)[..., None, None]
    shifted = (1 + 1e-10) * np.eye(change.shape[-1]) - matrices / np.asarray(radius)[
        ..., None, None
    ]
    inverse = np.linalg.inv(np.where(usable, shifted, np.eye(change.shape[-1])))
    left, right = inverse.sum(axis=-2, keepdims=True), inverse.sum(axis=-1, keepdims=True)
    return (usable * (left @ change @ right) / (left @ right))[..., 0, 0]


def _unary(
    compute: Callable[..., Any],
    slope: Callable[[Expr, Expr], Expr],
    *traits: str,
    typeset: str = "",
) -> Operation:
    """A function of one argument, whose slope is given in terms of its value f and of x."""
    return Operation(1, compute, lambda f, x, dx: slope(f, x) * dx, typeset=typeset, traits=traits)


OPERATIONS = {
    "or": Operation(2, np.logical_or, None, "or", OR, "∨"),
    "and": Operation(2, np.logical_and, None, "and", AND, "∧"),
    "not": Operation(1, np.logical_not, None, "not", NOT, "¬"),
    "lt": Operation(2, np.less, None, "<", COMPARE),
    "le": Operation(2, np.less_equal, None, "<=", COMPARE, "≤"),
    "eq": Operation(2, np.equal, None, "==", COMPARE, "="),
    "add": Operation(2, np.add, lambda f, a, b, da, db: da + db, "+", SUM),
    "sub": Operation(2, np.subtract, lambda f, a, b, da, db: da - db, "-", SUM, "−"),
    "mul": Operation(2, np.multiply, lambda f, a, b, da, db: da * b + a * db, "*", PRODUCT),
    "div": Operation(2, np.divide, lambda f, a, b, da, db: (da - f * db) / b, "/", PRODUCT),
    "neg": Operation(1, np.negative, lambda f, x, dx: -dx, "-", SIGN, "−"),
    "pow": Operation(2, np.power, _power_rate, "**", POWER, traits=(PARTIAL,)),
    "where": Operation(3, np.where, lambda f, c, a, b, dc, da, db: where(c, da, db)),
    "min": Operation(
        2, np.minimum, lambda f, a, b, da, db: where(less(b, a), db, da), traits=(KINKED,)
    ),
    "max": Operation(
        2, np.maximum, lambda f, a, b, da, db: where(less(a, b), db, da), traits=(KINKED,)
    ),
    "abs": _unary(np.abs, lambda f, x: where(less(x, 0), -1, 1), KINKED, SATURATING, typeset="||"),
    "exp": _unary(np.exp, lambda f, x: f, SATURATING),
    "log": _unary(np.log, lambda f, x: ONE / x, PARTIAL, typeset="ln"),
    "expm1": _unary(np.expm1, lambda f, x: Expr("exp", x), SATURATING),
    "log1p": _unary(np.log1p, lambda f, x: ONE / (ONE + x), PARTIAL),
    "sqrt": _unary(np.sqrt, lambda f, x: number(0.5) / f, PARTIAL),
    "sin": _unary(np.sin, lambda f, x: Expr("cos", x), PERIODIC),
    "cos": _unary(np.cos, lambda f, x: -Expr("sin", x), PERIODIC),
    "tan": _unary(np.tan, lambda f, x: ONE + f * f, PERIODIC),
    "tanh": _unary(np.tanh, lambda f, x: ONE - f * f, SATURATING),
    "atan": _unary(np.arctan, lambda f, x: ONE / (ONE + x * x), SATURATING),
    "floor": Operation(1, np.floor, typeset="⌊⌋"),
    "gammafn": _unary(gamma, lambda f, x: f * _digamma(x), PARTIAL, typeset="Γ"),
    # A formula calls a series by its own name. See series.py for the three arguments.
    "series": Operation(
        3, Series.look_up, lambda f, table, at, x, *d: table.value.slope(at) * d[2]
    ),
    RADIUS: Operation(0, _spectral_radius, lambda f, *entries: Expr(RADIUS_SLOPE, f, *entries)),
    RADIUS_SLOPE: Operation(0, _spectral_radius_slope),  # nothing needs a second derivative
}


def operations_with(trait: str) -> tuple[str, ...]:
    """The names of the operations with a trait, such as PERIODIC."""
    return tuple(name for name, operation in OPERATIONS.items() if trait in operation.traits)
