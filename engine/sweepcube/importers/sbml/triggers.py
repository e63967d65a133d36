"""The time at which an SBML trigger turns true. SBML Level 3 Version 2 Core, section 4.12."""

from sweepcube.expr.calculus import along
from sweepcube.expr.expression import (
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


def firing_time(trigger: Expr, true_before_start: bool) -> tuple[Expr, bool] | None:
    """The time, negative for never, and whether the trigger turns false again.

    The trigger must be a conjunction of bounds on time and of conditions on constants; for any
    other there is None.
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
        gap = part.args[1] - part.args[0] if part.op in ("lt", "le", "eq") else None
        slope = along([gap], {TIME: ONE})[0] if gap and _is_linear(gap) else None
        if (
            gap is None
            or slope is None
            or any(n.op != "number" for n in walk([slope]) if not n.args)
        ):
            return None
        rate = float(evaluate([slope], {})[0])
        if rate == 0:
            return None
        other = [side for side in part.args if side is not TIME]
        plain = len(other) == 1 and TIME not in walk(other)
        root = other[0] if plain else -substitute([gap], {TIME: ZERO})[0] / rate
        if part.op == "eq" or rate > 0:
            # t > a first holds just after a, so a time saved at a sees the state before.
            starts.append(
                Expr("max", root * (1 + 2.3e-16), root + 1e-300) if part.op == "lt" else root
            )
        if part.op == "eq" or rate < 0:
            ends.append((part.op == "lt", root))

    first = combine("max", starts, -ONE)
    time = Expr("max", first, ZERO)
    conditions += [(less if strict else at_most)(time, end) for strict, end in ends]
    if true_before_start:  # then one that holds at t = 0 has not turned
        conditions.append(less(0, first))
    return where(combine("and", conditions, ONE), time, NEVER) if conditions else time, bool(ends)


def _is_linear(gap: Expr) -> bool:
    nodes = walk([gap], stop=lambda node: node.op not in ("add", "sub", "neg", "mul", "div"))
    return all(
        TIME not in walk(node.args)
        for node in nodes
        if node.op not in ("add", "sub", "neg", "mul", "div")
    )
