"""Differences that would lose a small state, as 1 - exp(-x) loses x below 1e-16.

Each node is split into a leading part and a rest, such as 1 and expm1(-x) for exp(-x). Where the
leading parts of a difference are equal, the difference is that of the rests, which has all digits.
"""

from collections.abc import Collection, Sequence

from sweepcube.expr.conditions import NEVER_LATCHED
from sweepcube.expr.expression import ONE, ZERO, Expr, depending_on, fold, where

Parts = tuple[Expr, Expr]  # the leading part and the rest


def without_cancellation(roots: Sequence[Expr], states: Collection[Expr]) -> list[Expr]:
    """The same values, in a form that keeps its relative accuracy as the states go to 0."""
    moving = depending_on(roots, states.__contains__)

    def rule(node: Expr, inner: list[tuple[Expr, Parts]]) -> tuple[Expr, Parts]:
        whole, parts = node.with_args([arg for arg, _ in inner]), [own for _, own in inner]
        if node in moving and node.args:
            moves = [arg in moving for arg in node.args]
            whole = _cancelled(whole, parts)
            if whole.op == node.op and (found := _split(whole, parts, moves)):
                return whole, found
        return whole, (whole, ZERO)

    return [whole for whole, _ in fold(roots, rule)]


def _cancelled(node: Expr, parts: list[Parts]) -> Expr:
    (lead, rest), (other, its_rest) = parts[0], parts[-1]
    if rest is ZERO and its_rest is ZERO:
        return node
    if node.op == "sub" and lead is other:
        return rest - its_rest
    if node.op == "add" and lead is -other:
        return rest + its_rest
    if node.op == "log" and lead is ONE:
        return _while_small(rest, Expr("log1p", rest), node)
    return node


def _split(node: Expr, parts: list[Parts], moves: list[bool]) -> Parts | None:
    (a, da), (b, db), last = parts[0], parts[-1], node.args[-1]
    match node.op:
        case "exp":
            return ONE, Expr("expm1", last)
        case "add" | "sub" if not all(moves) and da is db is ZERO:
            term = b if node.op == "add" else -b
            return (term, a) if moves[0] else (a, term)
        case "pow" if (a is ONE and da is not ZERO) or not moves[0]:
            exponent = last * (Expr("log1p", da) if moves[0] else Expr("log", a))
            return ONE, _while_small(exponent, Expr("expm1", exponent), node - ONE)
        case _ if da is db is ZERO:
            return None
        case "neg":
            return -a, -da
        case "mul":
            return a * b, a * db + da * last
        case "div" if a is b:
            return ONE, (da - db) / last
        case "div" if db is ZERO or b is ONE:
            return a / b, (da - a * db) / last
        case "sqrt" if a is ONE:
            return ONE, da / (ONE + node)
    return None


def _while_small(value: Expr, near: Expr, far: Expr) -> Expr:
    return where(Expr("lt", value * value, ONE / 4, value=NEVER_LATCHED), near, far)
