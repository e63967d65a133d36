"""Exact derivatives. At a kink or a jump, the derivative is that of the branch taken."""

import math
from collections.abc import Callable, Mapping, Sequence

from sweepcube.expr.expression import ONE, ZERO, Expr, depending_on, less, number, walk, where

# d f(x) / dx, from the node f(x) and its argument.
_SLOPES: dict[str, Callable[[Expr, Expr], Expr]] = {
    "neg": lambda f, x: -ONE,
    "abs": lambda f, x: where(less(x, 0), -1, 1),
    "exp": lambda f, x: f,
    "log": lambda f, x: ONE / x,
    "sqrt": lambda f, x: number(0.5) / f,
    "sin": lambda f, x: Expr("cos", x),
    "cos": lambda f, x: -Expr("sin", x),
    "tan": lambda f, x: ONE + f * f,
    "tanh": lambda f, x: ONE - f * f,
    "atan": lambda f, x: ONE / (ONE + x * x),
    "gammafn": lambda f, x: f * _digamma(x),
}


def along(roots: Sequence[Expr], direction: Mapping[Expr, Expr]) -> list[Expr]:
    """The rate of change of each root, where the leaves change at the rates in `direction`."""
    rates = dict(direction)
    for node in walk(roots):
        inner = [rates.get(arg, ZERO) for arg in node.args]
        if any(rate is not ZERO for rate in inner):
            rates[node] = _chain(node, inner)
    return [rates.get(root, ZERO) for root in roots]


def jacobian(roots: Sequence[Expr], variables: Sequence[Expr]) -> list[list[Expr]]:
    """The derivative of each root by each variable. An entry that is absent is `ZERO`."""
    rows = sparse_jacobian(roots, variables)
    return [[row.get(j, ZERO) for j in range(len(variables))] for row in rows]


def sparse_jacobian(roots: Sequence[Expr], variables: Sequence[Expr]) -> list[dict[int, Expr]]:
    """For each root, the derivatives that it has, by the position of their variable."""
    # For each node only the derivatives that it has, so that the cost follows the sparsity.
    slopes = {variable: {j: ONE} for j, variable in enumerate(variables)}
    for node in walk(roots):
        inner = [slopes.get(arg, {}) for arg in node.args]
        if not any(inner):
            continue
        if node.op == "add":
            a, b = inner
            slopes[node] = a | b | {j: a[j] + b[j] for j in a.keys() & b.keys()}
        else:
            found = {
                j: _chain(node, [own.get(j, ZERO) for own in inner]) for j in set().union(*inner)
            }
            slopes[node] = {j: slope for j, slope in found.items() if slope is not ZERO}
    return [dict(sorted(slopes.get(root, {}).items())) for root in roots]


def gradient(root: Expr, variables: Sequence[Expr]) -> list[Expr]:
    """The derivatives of one expression, in one pass backwards however many variables there are.

    Unlike those of `jacobian`, one is NaN if a branch that is not taken has no finite slope.
    """
    moving = depending_on([root], set(variables).__contains__)
    slopes = {root: ONE}
    for node in reversed(walk([root], stop=lambda node: node not in moving)):
        for i, arg in enumerate(node.args if node in slopes else ()):
            if arg not in moving or (node.op == "where" and not i):
                continue
            rates = [slopes[node] if j == i else ZERO for j in range(len(node.args))]
            slopes[arg] = slopes.get(arg, ZERO) + _chain(node, rates)
    return [slopes.get(variable, ZERO) for variable in variables]


def _chain(node: Expr, rates: list[Expr]) -> Expr:
    if node.op in _SLOPES:
        return -rates[0] if node.op == "neg" else _SLOPES[node.op](node, node.args[0]) * rates[0]
    if node.op == "where":
        return where(node.args[0], rates[1], rates[2])
    if node.op == "series":
        table, at, _ = node.args
        return table.value.slope(at) * rates[2]
    if node.op not in ("add", "sub", "mul", "div", "pow", "min", "max"):
        return ZERO  # comparisons, logic and floor are constant between their jumps
    (a, b), (da, db) = node.args, rates
    match node.op:
        case "add":
            return da + db
        case "sub":
            return da - db
        case "mul":
            return da * b + a * db
        case "div":
            return (da - node * db) / b
        case "min":
            return where(less(b, a), db, da)
        case "max":
            return where(less(a, b), db, da)
    by_exponent = where(Expr("eq", node, ZERO), 0, node * Expr("log", a))
    return b * a ** (b - 1) * da + by_exponent * db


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
