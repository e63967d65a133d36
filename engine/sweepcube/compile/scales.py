"""How large each state can be expected to get, before anything is solved.

A state that starts at 0 has no size of its own, and may be in quite another unit than the rest.
It reaches about what feeds it, times the span or its own lifetime, whichever is shorter. No terms
are let cancel, so a state that holds only the round-off of large terms counts as large.
"""

from collections import defaultdict, deque

from sweepcube.expr.calculus import jacobian
from sweepcube.expr.expression import (
    COMPARISONS,
    INFINITY,
    LOGIC,
    ONE,
    TIME,
    ZERO,
    Expr,
    combine,
    fold,
    less,
    substitute,
    symbol,
    walk,
    where,
)
from sweepcube.model.events import as_if_at_once
from sweepcube.model.system import System

_SMALL = 1e-3  # a state within this share of the smallest initial value needs no floor of its own


def state_scales(system: System, end: Expr) -> list[Expr]:
    """The scale of each state, as an expression of the parameters. It is 0 if nothing feeds it."""
    smallest = system.smallest_start
    starts = {symbol(name): _abs(start) for name, start in system.initial.items()}
    sizes = {**starts, **{symbol(p): _abs(symbol(p)) for p in system.event_parameters}, TIME: end}
    doses = defaultdict(list)
    for event in system.events:
        for name, value in zip(event.values, as_if_at_once(event), strict=True):
            doses[name].append(value)
    for name in system.event_parameters:
        sizes[symbol(name)] = _largest([symbol(name), *doses[name]], sizes)
    feeds = defaultdict(list)
    for name, rate in system.rates.items():
        for node in walk([rate, *doses[name]]):
            if node in starts:
                feeds[node].append(name)

    unsized = {
        name for name, start in system.initial.items() if start is ZERO or start.op != "number"
    }
    waiting = deque(system.states)
    while waiting:
        if (name := waiting.popleft()) not in unsized:
            continue
        state, rate, order = symbol(name), system.rates[name], system.orders[name]
        feed, dose = _largest([rate], sizes), _largest(doses[name], sizes)
        if feed is ZERO and dose is ZERO:
            continue
        span = end if order is ONE else Expr("pow", end, order)
        loss = _largest(jacobian([rate], [state])[0], sizes)
        reach = dose + feed * span / (ONE + loss * span)
        reach = where(less(reach, INFINITY), reach, smallest)
        # Rounded up, or the shortfalls of a long chain of ordinary states would multiply.
        reach = where(less(reach, smallest * _SMALL), reach, Expr("max", reach, smallest))
        sizes[state] = (
            reach if starts[state] is ZERO else where(starts[state], starts[state], reach)
        )
        unsized.remove(name)
        waiting.extend(feeds[state])
    return [sizes[symbol(name)] for name in system.states]


def floor_shares(system: System, end: Expr) -> list[Expr]:
    """Each state's automatic atol, as a share of the one that suits the smallest initial value."""
    unit, shares = system.smallest_start * _SMALL, []
    for name, scale in zip(system.states, state_scales(system, end), strict=True):
        known = scale is ZERO or scale is _abs(system.initial[name])
        shares.append(ONE if known else where(scale, Expr("min", scale / unit, ONE), ONE))
    return shares


def _abs(value: Expr) -> Expr:
    return ZERO if value is ZERO else Expr("abs", value)


def _largest(roots: list[Expr], sizes: dict[Expr, Expr]) -> Expr:
    """About the most that any root can be, where the leaves that move have these sizes."""

    def rule(node: Expr, inner: list[tuple[Expr, bool]]) -> tuple[Expr, bool]:
        """The size of the node, and whether it moves."""
        if node in sizes:
            return sizes[node], True
        if not any(moves for _, moves in inner):
            return _abs(node), False
        return size_of(node, [size for size, _ in inner]), True

    def size_of(node: Expr, args: list[Expr]) -> Expr:
        if node.op in ("add", "sub", "neg", "abs", "max", "min"):
            return sum(args, ZERO)
        if node.op == "where":
            return args[1] + args[2]
        if node.op in ("mul", "div", "pow", "sqrt") and args[0] is ZERO:
            return ZERO
        if node.op == "mul":
            return ZERO if args[1] is ZERO else args[0] * args[1]
        if node.op in ("div", "sqrt"):
            return Expr(node.op, *args)
        if node.op == "pow":
            return Expr("pow", args[0], substitute([node.args[1]], sizes)[0])
        if node.op in (*COMPARISONS, *LOGIC, "sin", "cos") or TIME in walk([node]):
            return ONE  # a switch, a wave or a pulse, at its height
        return _abs(substitute([node], sizes)[0])

    return combine("max", [size for size, _ in fold(roots, rule) if size is not ZERO], ZERO)
