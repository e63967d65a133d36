"""Exact derivatives. At a kink or a jump, the derivative is that of the branch taken."""

from collections.abc import Mapping, Sequence

from sweepcube.expr.expression import ONE, ZERO, Expr, depending_on, walk
from sweepcube.expr.operations import OPERATIONS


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
    # A node keeps only the derivatives that it has, so that the cost follows the sparsity.
    slopes = {variable: {j: ONE} for j, variable in enumerate(variables)}
    for node in walk(roots):
        inner = [slopes.get(arg, {}) for arg in node.args]
        if not any(inner):
            continue
        if node.op == "add":
            a, b = inner
            slopes[node] = a | b | {j: a[j] + b[j] for j in a.keys() & b.keys()}
        else:
            used = set().union(*inner)
            found = {j: _chain(node, [own.get(j, ZERO) for own in inner]) for j in used}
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
    """The rate of change of a node, from those of its arguments."""
    derivative = OPERATIONS[node.op].derivative if node.op in OPERATIONS else None
    return derivative(node, *node.args, *rates) if derivative else ZERO
