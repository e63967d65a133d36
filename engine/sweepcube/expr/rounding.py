"""How far rounding can move a rate, and which rates it can move by more than their own size.

To first order, the error of f(a, b) is |df/da| times that of a, plus |df/db| times that of b. A sum
thus keeps the errors of its terms, however small it is.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from sweepcube.expr.conditions import NEVER_LATCHED
from sweepcube.expr.expression import (
    COMPARISONS,
    LOGIC,
    ZERO,
    Expr,
    depending_on,
    fold,
    walk,
    where,
)
from sweepcube.expr.operations import OPERATIONS, PERIODIC, operations_with

_EXACT = (*COMPARISONS, *LOGIC, "floor", "series")
_WITH_ROOTS = ("log", *operations_with(PERIODIC))  # these are 0 at an argument that is not


def rounding_scales(roots: Sequence[Expr], states: Collection[Expr]) -> list[Expr]:
    """The error of each root, in units of the relative error of a number."""
    moving = depending_on(roots, states.__contains__)
    scales: dict[Expr, Expr] = {}  # of the nodes that hold a sum; any other has its own size

    def scale_of(node: Expr) -> Expr:
        return scales.get(node) or (ZERO if node is ZERO else Expr("abs", node))

    for node in walk(roots):
        if node not in moving or node.op in _EXACT:
            continue
        if node.op in ("add", "sub"):
            scales[node] = scale_of(node.args[0]) + scale_of(node.args[1])
        elif scales.keys().isdisjoint(node.args):
            continue
        elif node.op in ("neg", "abs"):
            scales[node] = scales[node.args[0]]
        elif node.op == "where" and node.args[0].value == NEVER_LATCHED:
            # This chooses between two forms of one value, and takes the first where the other would
            # lose digits. A jump in the scale could make a nudged run slide along that choice.
            scales[node] = scale_of(node.args[1])
        elif node.op == "where":
            scales[node] = where(node.args[0], *map(scale_of, node.args[1:]))
        elif node.op in ("min", "max"):
            is_first = Expr("eq", node, node.args[0], value=NEVER_LATCHED)
            scales[node] = where(is_first, *map(scale_of, node.args))
        elif derivative := OPERATIONS[node.op].derivative:
            scales[node] = ZERO if node.op in ("mul", "div") else Expr("abs", node)
            for i, arg in enumerate(node.args):
                if arg in scales:
                    errors = [scales[arg] if j == i else ZERO for j in range(len(node.args))]
                    scales[node] += Expr("abs", derivative(node, *node.args, *errors))
    return [scale_of(root) for root in roots]


class _Terms(NamedTuple):
    """The factors of some terms, with a bit for each state."""

    every: int = 0  # the states that all of the terms have
    some: int = 0
    twice: int = 0  # those that some term has twice


# The positive and the negative terms that an expression would have if it were multiplied out.
_Signed = tuple[_Terms | None, _Terms | None]
_POSITIVE: _Signed = (_Terms(), None)


def may_hide_trough(rates: Mapping[Expr, Expr]) -> bool:
    """Whether rounding could hide something that is small, and that multiplies later.

    This only spares plain compartment models the test by values in `solve/accuracy/rounding.py`.
    In those, a state loses only in proportion to itself, and is not squared if it feeds itself.
    """
    bits = {state: 1 << i for i, state in enumerate(rates)}
    moving = depending_on(rates.values(), bits.__contains__)
    inside = []  # the functions of a difference

    def rule(node: Expr, args: list[_Signed]) -> _Signed:
        if node in bits:
            return _Terms(bits[node], bits[node]), None
        if node is ZERO or (node.op == "number" and node.value < 0):
            return None, None if node is ZERO else _Terms()
        if node.op == "neg":
            return args[0][::-1]
        if node.op == "mul":
            return _product(*args)
        if node not in moving or node.op in _EXACT:
            return args[0] if node.op == "div" else _POSITIVE
        if node.op in ("add", "sub", "where", "min", "max"):
            a, b = args[-2], args[-1][::-1] if node.op == "sub" else args[-1]
            return _plus(a[0], b[0]), _plus(a[1], b[1])
        if node.op in _WITH_ROOTS or any(None not in arg for arg in args[node.op == "div" :]):
            inside.append(node)
        if node.op == "pow":
            return _product(args[0], args[0])
        return args[0] if node.op in ("div", "sqrt", "tanh", "expm1", "log1p") else _POSITIVE

    for (gains, losses), bit in zip(fold(list(rates.values()), rule), bits.values(), strict=True):
        if losses and not losses.every & bit:
            return True
        if gains and losses and gains.some & (gains.twice | losses.twice) & bit:
            return True
    return bool(inside)


def _plus(a: _Terms | None, b: _Terms | None) -> _Terms | None:
    return _Terms(a.every & b.every, a.some | b.some, a.twice | b.twice) if a and b else a or b


def _times(a: _Terms | None, b: _Terms | None) -> _Terms | None:
    if a is None or b is None:
        return None
    return _Terms(a.every | b.every, a.some | b.some, a.twice | b.twice | a.some & b.some)


def _product(a: _Signed, b: _Signed) -> _Signed:
    gains = _plus(_times(a[0], b[0]), _times(a[1], b[1]))
    return gains, _plus(_times(a[0], b[1]), _times(a[1], b[0]))
