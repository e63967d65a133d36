"""The mean of an expression over states that are blurred along a short line.

The states y become y - u d, with u uniform in (0, 1). A condition with the margin m then turns at
u = m / w, where w is the change of m along d. So an expression g is a step function of u, and

    mean of g = g at u = 1  +  sum over conditions of (its u) x (the step that g makes there).
"""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from sweepcube.expr.calculus import along
from sweepcube.expr.conditions import (
    ALWAYS_LATCHED,
    INEQUALITIES,
    NEVER_LATCHED,
    can_outlast,
    smooth_in,
)
from sweepcube.expr.expression import ONE, ZERO, Expr, fold, substitute, walk, where

FINEST = 1e-9  # a narrower blur would be lost in the round-off of its state
_MOST_NESTED = 5  # each surface inside a margin doubles its cases


def surfaces_in(roots: Sequence[Expr], states: Collection[Expr]) -> list[Expr]:
    """The user's inequalities whose margins move with the states, and hold no other such one."""
    smooth, surfaces = smooth_in(roots, states), []
    holders: set[Expr] = set()
    for node in walk(roots):
        if not holders.isdisjoint(node.args):
            holders.add(node)
        elif node.op in INEQUALITIES and node.value is None and not smooth.isdisjoint(node.args):
            holders.add(node)
            surfaces.append(node)
    return surfaces


def surfaces_to_blur(roots: Sequence[Expr], states: Collection[Expr]) -> list[Expr]:
    """The surfaces beyond which the roots still have a value."""
    return [c for c in surfaces_in(roots, states) if can_outlast(c, roots, states)]


def in_cases(roots: Sequence[Expr], states: Collection[Expr]) -> list[Expr]:
    """The roots, in which an inequality such as I > where(c, a, b) is one surface for each case."""
    smooth = smooth_in(roots, states)

    def rule(node: Expr, args: list[Expr]) -> Expr:
        cases = [node.with_args(args)]
        if node.op not in INEQUALITIES or smooth.isdisjoint(node.args):
            return cases[0]
        if len(inner := surfaces_in(args, states)) > _MOST_NESTED:
            return cases[0]
        for surface in inner:
            cases = [*substitute(cases, {surface: ONE}), *substitute(cases, {surface: ZERO})]
        for surface in reversed(inner):
            half = len(cases) // 2
            cases = [where(surface, *pair) for pair in zip(cases, cases[half:], strict=False)]
        return cases[0]

    return fold(roots, rule)


def size_of(value: Expr) -> Expr:
    """The absolute value, with a kink that no step needs to end on."""
    return where(Expr("lt", value, ZERO, value=NEVER_LATCHED), -value, value)


class Crossing(NamedTuple):
    """How one condition turns along the blur."""

    first: Expr  # its truth at u = 0
    last: Expr  # its truth at u = 1
    inside: Expr  # whether those differ
    turn: Expr  # the u at which it turns, or else 0


def crossing(condition: Expr, blur: Mapping[Expr, Expr], leeway: float) -> Crossing:
    """The turn may lie `leeway` below u = 0, so that a state which rests there flips nothing."""
    margin = condition.args[1] - condition.args[0]
    (width,) = along([margin], blur)
    if width is ZERO:
        return Crossing(condition, condition, ZERO, ZERO)
    width = where(Expr("eq", width - width, ZERO), width, ZERO)  # log(I) has none at I = 0
    first, last = (
        Expr(condition.op, ZERO, margin - width * u, value=ALWAYS_LATCHED) for u in (-leeway, 1)
    )
    inside = first - last
    return Crossing(first, last, inside, where(inside, margin / width, ZERO))


def blurred_means(
    roots: Sequence[Expr], crossings: Mapping[Expr, Crossing], states: Mapping[Expr, Expr]
) -> list[Expr]:
    """The mean of each root. Outside its conditions, `states` replace the states."""
    known = {Expr("surface", value=row): one for row, one in enumerate(crossings.values())}
    roots = substitute(roots, {**states, **dict(zip(crossings, known, strict=True))})
    held: dict[Expr, frozenset[Expr]] = {}
    for node in walk(roots):
        held[node] = frozenset(known.keys() & {node}).union(*map(held.__getitem__, node.args))

    def is_whole(node: Expr) -> bool:
        """Whether its mean is other than its operation on the means of its arguments."""
        if node.op in ("mul", "div", "where"):
            rigid = {"mul": node.args, "div": node.args[1:], "where": node.args[:1]}[node.op]
            return all(held[arg] for arg in rigid)
        return node.op not in ("add", "sub", "neg", "running total")

    means: dict[Expr, Expr] = {}
    for node in walk(roots, stop=is_whole):
        if is_whole(node):
            own = sorted(held[node], key=lambda surface: surface.value)
            means[node] = _mean(node, {surface: known[surface] for surface in own})
        else:
            means[node] = node.with_args([means[arg] for arg in node.args])
    return [means[root] for root in roots]


def _mean(node: Expr, crossings: Mapping[Expr, Crossing]) -> Expr:
    (total,) = substitute([node], {surface: one.last for surface, one in crossings.items()})
    for surface, own in crossings.items():
        # The truth of each other condition at this one's turn. Of equal turns, the first is later.
        others = {}
        for other, its in crossings.items():
            op = "le" if other.value < surface.value else "lt"
            later = Expr(op, own.turn, its.turn, value=NEVER_LATCHED)
            others[other] = where(later, its.first, its.last)
        before, after = (substitute([node], {**others, surface: x})[0] for x in own[:2])
        total += own.turn * (before - after)
    return total
