"""Finding the times at which expressions jump or bend, so that steps can end on them.

A switch is found wherever a comparison, min, max, abs or floor is applied to something piecewise
linear in t, such as `t < start + days` or `t - 7 * floor(t / 7) < 5`. Its time is an expression
of parameters and, where it recurs, of the present time. Other conditions are located
while the run advances (see conditions.py). The knots of a series are switches in the same way.
"""

from collections.abc import Collection, Sequence
from itertools import product
from typing import NamedTuple

from sweepcube.expr.expression import (
    COMPARISONS,
    END,
    LOGIC,
    ONE,
    SIDE,
    STEP,
    TIME,
    ZERO,
    Expr,
    depending_on,
    fold,
    less,
    substitute,
    walk,
    where,
)
from sweepcube.expr.operations import KINKED, PERIODIC, operations_with
from sweepcube.expr.series import Series

_MOST_PIECES = 128
_BREAKS = (*COMPARISONS, *operations_with(KINKED))
Piece = tuple[Expr, Expr]  # slope and intercept


class Switches(NamedTuple):
    """Where some expressions jump, bend or change fast in time."""

    roots: list[Expr]  # the expressions, with each located condition decided at SIDE
    times: list[Expr]  # may hold more than the true switches, and values that are not finite
    centres: list[Expr]  # where a smooth function of t, such as a bell or a sigmoid, has its middle
    frequencies: list[Expr]  # of the waves in t
    free_kinks: set[Expr]  # the min, max and abs of t alone whose times are not known
    free_time: bool  # there is some other function of t, in which a short pulse could hide
    wild_time: bool  # and it is more than a polynomial in t, in waves and in exponentials of t
    free_jumps: bool  # there is a jump or kink whose time is not known


def locate_switches(roots: Sequence[Expr], states: Collection[Expr]) -> Switches:
    """The switch times of some expressions."""
    on_states = depending_on(roots, lambda node: node in states)
    on_time = depending_on(roots, lambda node: node is TIME)
    on_series: set[Expr] = set()
    pieces: dict[Expr, list[Piece] | None] = {}
    located: set[Expr] = set()
    times: dict[Expr, None] = {}
    decided = {}
    centres: dict[Expr, None] = {}
    frequencies: dict[Expr, None] = {}
    free_kinks = set()
    free_time = wild_time = free_jumps = False
    for node in walk(roots):
        if node not in on_time and node not in on_states:
            pieces[node] = [(ZERO, node)]
            continue
        if node.op == "series" or not on_series.isdisjoint(node.args):
            on_series.add(node)
        if node.op == "series":
            # Its argument holds no true state, but at most parameters that events set.
            pieces[node], argument = None, _lines_of(node.args[1])
            if argument is None:
                free_time = wild_time = free_jumps = True
            else:
                located.add(node)
                times.update(dict.fromkeys(_knot_times(node.args[0].value, argument)))
            continue
        if node in on_states and node not in on_time:  # most of a large model
            pieces[node] = None
            free_jumps |= node.op in (*_BREAKS, "floor")
            continue
        inner = [pieces[arg] for arg in node.args]
        known = [part for part in inner if part is not None]
        found = _pieces(node, known) if node not in on_states and None not in inner else None
        pieces[node] = found if found and len(found) <= _MOST_PIECES else None
        breaks = node.op in _BREAKS
        if found is None:
            if node not in on_states and node not in on_series:
                free_time = True
                wild_time |= not _is_tame(node, on_time, None not in inner)
            free_jumps |= breaks or node.op == "floor"
            if breaks and node not in on_states:
                free_kinks.add(node)
            lines = [(a, b) for part in known for a, b in part if a is not ZERO]
            if node.op in operations_with(PERIODIC):
                frequencies.update({Expr("abs", a): None for a, _ in lines})
            elif node not in on_states:
                centres.update({-b / a: None for a, b in lines if b is not ZERO})
        elif node.op == "floor":
            for a, b in (line for line in known[0] if line[0] is not ZERO):
                times.update({(whole - b) / a: None for whole in _whole_numbers(a, b)})
            decided[node] = substitute([node], {TIME: SIDE})[0]
        elif breaks:
            gaps = known[0] if node.op == "abs" else _pairwise("sub", *known)
            times.update({-b / a: None for a, b in gaps if a is not ZERO})
            if node.op in COMPARISONS:
                decided[node] = substitute([node], {TIME: SIDE})[0]

    def decide(node: Expr, args: list[Expr]) -> Expr:
        if node in located:
            args[1] = substitute([node.args[1]], {TIME: SIDE})[0]
        return decided.get(node) or node.with_args(args)

    return Switches(
        fold(roots, decide) if located else substitute(roots, decided),
        list(times),
        list(centres),
        list(frequencies),
        free_kinks,
        free_time,
        wild_time,
        free_jumps,
    )


def _is_tame(node: Expr, on_time: set[Expr], of_lines: bool) -> bool:
    """Whether an operation makes no pulse that is far shorter than the changes in its arguments."""
    if node.op in ("sin", "cos", "exp"):
        return of_lines
    if node.op == "pow":
        return node.args[1].op == "number" and node.args[1].value in (2, 3, 4)
    by_constant = node.op == "div" and node.args[1] not in on_time
    return by_constant or node.op in ("add", "sub", "neg", "mul", "where")


def averaged_steps(roots: Sequence[Expr]) -> list[Expr]:
    """For a fixed-step method: each step series as its mean over half a step to either side.

    The trapezoid rule on those means takes in each jump with the right weight, wherever it falls
    between grid points. On plain values, its error at every jump would be of order 1.
    """
    ends = (Expr("max", TIME - STEP / 2, ZERO), Expr("min", TIME + STEP / 2, END))

    def rule(node: Expr, args: list[Expr]) -> Expr:
        lines = _lines_of(args[1]) if node.op == "series" and args[0].value.is_step else None
        if not lines or len(lines) > 1 or lines[0][0] is ZERO:
            return node.with_args(args)
        series = args[0].value
        low, high = (substitute([args[1]], {TIME: end})[0] for end in ends)
        mean = (series.integral(high) - series.integral(low)) / (high - low)
        return where(Expr("eq", series.next_knot(low), series.next_knot(high)), node, mean)

    return fold(roots, rule)


def _lines_of(root: Expr) -> list[Piece] | None:
    """The straight pieces of an expression in t, with every other leaf held constant."""
    on_time = depending_on([root], lambda node: node is TIME)

    def rule(node: Expr, inner: list[list[Piece] | None]) -> list[Piece] | None:
        if node not in on_time:
            return [(ZERO, node)]
        known = [part for part in inner if part is not None]
        found = _pieces(node, known) if None not in inner and node.op != "series" else None
        return found if found and len(found) <= _MOST_PIECES else None

    return fold([root], rule)[0]


def _knot_times(series: Series, argument: list[Piece]) -> list[Expr]:
    """The times of the argument's next two knots. Round-off may leave it short of the first."""
    times = []
    for slope, intercept in (line for line in argument if line[0] is not ZERO):
        knot = slope * TIME + intercept
        for _ in range(2):
            ahead, behind = series.next_knot(knot), series.previous_knot(knot)
            rises = slope.op == "number" and slope.value > 0
            knot = ahead if rises else where(less(0, slope), ahead, behind)
            times.append((knot - intercept) / slope)
    return times


def _pairwise(op: str, left: list[Piece], right: list[Piece]) -> list[Piece]:
    pairs = product(left, right)
    return [(a + c, b + d) if op == "add" else (a - c, b - d) for (a, b), (c, d) in pairs]


def _whole_numbers(slope: Expr, intercept: Expr) -> list[Expr]:
    """The whole numbers around a line's present value, and one more each way for round-off."""
    return [Expr("floor", slope * TIME + intercept) + step for step in (-1, 0, 1, 2)]


def _pieces(node: Expr, inner: list[list[Piece]]) -> list[Piece] | None:
    """Lines, one of which equals the node at any time; None if it is not piecewise linear."""
    flat = [all(slope is ZERO for slope, _ in part) for part in inner]
    if node is TIME:
        lines = [(ONE, ZERO)]
    elif node.op in COMPARISONS or node.op in LOGIC:
        lines = [(ZERO, ZERO), (ZERO, ONE)]
    elif node.op in ("add", "sub"):
        lines = _pairwise(node.op, *inner)
    elif node.op in ("neg", "abs"):
        lines = [(-a, -b) for a, b in inner[0]] + (inner[0] if node.op == "abs" else [])
    elif node.op in ("min", "max", "where"):
        lines = inner[-2] + inner[-1]
    elif node.op == "mul" and any(flat):
        lines = [(a * d + b * c, b * d) for (a, b), (c, d) in product(*inner)]
    elif node.op == "div" and flat[1]:
        lines = [(a / d, b / d) for (a, b), (_, d) in product(*inner)]
    elif all(flat):
        lines = [(ZERO, node.with_args([b for _, b in choice])) for choice in product(*inner)]
    elif node.op == "floor":
        lines = [(ZERO, whole) for a, b in inner[0] for whole in _whole_numbers(a, b)]
    else:
        return None
    return list(dict.fromkeys(lines))
