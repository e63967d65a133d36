"""The time at which an SBML trigger turns true. SBML Level 3 Version 2 Core, section 4.12."""

from sweepcube.expr.calculus import along
from sweepcube.expr.expression import (
    COMPARISONS,
    ONE,
    TIME,
    ZERO,
    Expr,
    at_most,
    combine,
    less,
    substitute,
    walk,
    where,
)
from sweepcube.expr.numeric import evaluate

NEVER = -1.0
_ARITHMETIC = ("add", "sub", "neg", "mul", "div")


def firing_time(trigger: Expr, true_before_start: bool) -> tuple[Expr, bool] | None:
    """The time at which a trigger fires, negative for never, and whether it turns false again.

    The result is None unless the trigger is bounds on time and conditions on constants, joined by
    `and`.
    """
    starts, ends, conditions = [], [], []
    for part in walk([trigger], stop=lambda node: node.op != "and"):
        if part.op == "and":
            continue
        if TIME not in walk([part]):
            conditions.append(part)
            continue
        if part.op == "not" and part.args[0].op in ("lt", "le"):
            part = Expr("le" if part.args[0].op == "lt" else "lt", *part.args[0].args[::-1])
        if part.op not in COMPARISONS:
            return None
        gap = part.args[1] - part.args[0]
        if not (rate := _fixed_slope(gap)):
            return None
        other = [side for side in part.args if side is not TIME]
        plain = len(other) == 1 and TIME not in walk(other)
        root = other[0] if plain else -substitute([gap], {TIME: ZERO})[0] / rate
        if part.op == "eq" or rate > 0:
            # t > a first holds just after a, so a time saved at a sees the state before.
            just_after = Expr("max", root * (1 + 2.3e-16), root + 1e-300)
            starts.append(just_after if part.op == "lt" else root)
        if part.op == "eq" or rate < 0:
            ends.append((part.op == "lt", root))

    first = combine("max", starts, -ONE)
    time = Expr("max", first, ZERO)
    conditions += [(less if strict else at_most)(time, end) for strict, end in ends]
    if true_before_start:  # then one that holds at t = 0 has not turned
        conditions.append(less(0, first))
    return where(combine("and", conditions, ONE), time, NEVER) if conditions else time, bool(ends)


def _fixed_slope(gap: Expr) -> float | None:
    """The slope of an expression in t, if that is a plain number."""
    parts = walk([gap], stop=lambda node: node.op not in _ARITHMETIC)
    if any(TIME in walk(node.args) for node in parts if node.op not in _ARITHMETIC):
        return None
    (slope,) = along([gap], {TIME: ONE})
    is_number = all(node.args or node.op == "number" for node in walk([slope]))
    return float(evaluate([slope], {})[0]) if is_number else None
