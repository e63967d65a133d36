"""What Taylor's method needs of a model, and for which models it is the fastest."""

from collections.abc import Sequence
from functools import partial, reduce

from sweepcube.compile.tapes import lower_powers
from sweepcube.expr.conditions import smooth_in
from sweepcube.expr.expression import (
    COMPARISONS,
    ONE,
    TIME,
    ZERO,
    Expr,
    depending_on,
    fold,
    symbol,
    walk,
)
from sweepcube.expr.operations import (
    KINKED,
    OPERATIONS,
    PERIODIC,
    RADIUS,
    SATURATING,
    operations_with,
)
from sweepcube.model.events import timed, triggered
from sweepcube.model.outputs import FLOW_TOTALS, WATCHED
from sweepcube.solve.statement import Statement

_RATE, _RATIO = "rate", "ratio"  # as in the kernels' taylor_series.py, which would load Numba
_BY_RECURRENCE = ("add", "sub", "neg", "mul", "div", "where", _RATE, _RATIO)
_WAVES = operations_with(PERIODIC)
_BELLS = set(operations_with(SATURATING)) - set(operations_with(KINKED))
# The code for one step has some 150 instructions for each product of two series, and 15 for each
# other operation. Past this length it takes longer to compile than a Runge-Kutta pair.
_MOST_INSTRUCTIONS = 6000


def with_derivatives(rates: Sequence[Expr], rows: Sequence[Expr]) -> dict[tuple[int, int], Expr]:
    """The rates; each function without a recurrence, beside its derivative; and last, the pace."""
    sources = {TIME, *rows}
    moving = depending_on(rates, sources.__contains__)

    def without_division(node: Expr, args: list[Expr]) -> Expr:
        by_constant = node.op == "div" and node in moving and node.args[1] not in moving
        return args[0] * (ONE / args[1]) if by_constant else node.with_args(args)

    roots = lower_powers(fold(rates, without_division))
    entries = {(row, 0): rate for row, rate in enumerate(roots)}
    derivatives: dict[Expr, Expr] = {}
    while True:  # a derivative may hold a new function, as that of sin does
        roots = [*roots, *derivatives.values()]
        smooth = smooth_in(roots, sources)
        found = (x for x in walk(roots) if x in smooth and x.args and x.op not in _BY_RECURRENCE)
        if not (new := [node for node in found if node not in derivatives]):
            break
        derivatives |= {node: _derivative(node, smooth) for node in new}
    for row, pair in enumerate(derivatives.items(), len(rates)):
        entries[row, 0], entries[row, 1] = pair
    paces = [_pace(node, smooth) for node in walk(roots[: len(rates)]) if node in smooth]
    fastest = reduce(partial(Expr, "max"), [Expr("abs", x) for x in paces if x is not ZERO], ZERO)
    return {**entries, (len(rates) + len(derivatives), 0): fastest}


def _pace(node: Expr, smooth: set[Expr]) -> Expr:
    """The inverse of the longest step that cannot pass over all the action of a function.

    Far from its bell or its slope a function is flat, and no term of its series shows what lies
    ahead. Its argument does: in one step that may go only a part of the way to 0.
    """
    if not node.args or node.args[-1] not in smooth:
        return ZERO
    argument, rate = node.args[-1], Expr(_RATE, node.args[-1])
    if node.op in _WAVES:
        return rate  # one radian
    if node.op in _BELLS:
        return rate / (Expr("abs", argument) * 0.6 + 3)
    return rate * (ONE / argument) * (1 / 6) if node.op == "div" else ZERO


def _derivative(node: Expr, smooth: set[Expr]) -> Expr:
    rates = [Expr(_RATE, arg) if arg in smooth else ZERO for arg in node.args]
    if node.op in ("pow", "sqrt", "log"):  # by x' / x, which takes fewer products than the table's
        base = node.args[0]
        relative = ZERO if rates[0] is ZERO else Expr(_RATIO, rates[0], base)
        if node.op != "pow":
            return relative if node.op == "log" else Expr(_RATIO, rates[0], node * 2)
        by_exponent = OPERATIONS["pow"].derivative(node, *node.args, ZERO, rates[1])  # type: ignore[misc]
        return node * (node.args[1] * relative) + by_exponent
    derivative = OPERATIONS[node.op].derivative
    return derivative(node, *node.args, *rates) if derivative else ZERO


def suits(problem: Statement) -> bool:
    """Whether the rates are small and smooth, and nothing but the tolerance limits the steps."""
    system, switches = problem.system, problem.switches
    totals = [node.args[0] for node in problem.outputs.nodes() if node.op in FLOW_TOTALS]
    roots = [*system.rates.values(), *totals]
    moving = smooth_in(roots, {TIME, *map(symbol, system.states)})
    nodes = [node for node in walk(roots) if not moving.isdisjoint(node.args)]
    is_capped = problem.settings.max_step or switches.wild_time
    recurs = any(event.every for event in timed(system.events))
    if is_capped or recurs or any(node.op in ("series", "floor", RADIUS) for node in nodes):
        return False
    if switches.free_kinks or any(_has_open_kink(node, problem) for node in nodes):
        return False
    if _searches_a_function(problem, roots):
        return False
    return sum(_instructions(node, moving) for node in nodes) <= _MOST_INSTRUCTIONS


def _searches_a_function(problem: Statement, rates: list[Expr]) -> bool:
    """A step is searched for peaks and crossings at a few points, which suits only arithmetic."""
    system = problem.system
    searched = [node.args[0] for node in problem.outputs.nodes() if node.op in WATCHED]
    searched += [event.condition for event in triggered(system.events)]
    searched += [node for node in walk(rates) if node.op in COMPARISONS]
    moving = smooth_in(lower_powers(searched), set(map(symbol, system.states)))
    return any(node.args and node.op not in _BY_RECURRENCE for node in moving)


def _has_open_kink(node: Expr, problem: Statement) -> bool:
    """No step ends on a kink in the states, and a long one could pass over two."""
    is_kinked = node.op in operations_with(KINKED)
    return is_kinked and any(leaf.value in problem.system.rates for leaf in walk([node]))


def _instructions(node: Expr, moving: set[Expr]) -> int:
    if node.op in ("mul", "div"):
        factors = node.args if node.op == "mul" else node.args[1:]
        return 150 if moving.issuperset(factors) else 15
    return 15 if node.op in _BY_RECURRENCE or node not in moving else 300
