"""Conditions whose times are not known in advance, such as `I > 0.05` or `sin(t) > 0.9`.

An adaptive method holds the truth of each in a latch, so that the right-hand side stays smooth over
a step. It watches each condition's margin, ends the step where one changes sign, and decides anew.
The conditions of events are watched in the same way, and are tested wherever a step has so ended.
"""

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from sweepcube.expr.calculus import along
from sweepcube.expr.expression import (
    COMPARISONS,
    LOGIC,
    ONE,
    TIME,
    ZERO,
    Expr,
    at_most,
    depending_on,
    fold,
    less,
    substitute,
    walk,
    where,
)
from sweepcube.expr.operations import PARTIAL, operations_with
from sweepcube.expr.terms import gross_sizes

INEQUALITIES = ("lt", "le")
# As the `value` of an inequality, these mark one that is no user's. See blur.py.
ALWAYS_LATCHED, NEVER_LATCHED = "always latched", "never latched"
_PARTIAL = operations_with(PARTIAL)
_NOISE = 1e-14  # a margin this small beside its terms is round-off, and flips no latch


class Latched(NamedTuple):
    """Expressions with their latches. The last three lists have an entry for each condition."""

    roots: list[Expr]  # the expressions, reading the latches
    latches: list[Expr]
    truths: list[Expr]  # what each latch is set to
    violations: list[Expr]  # positive where the latch no longer tells the truth

    def beside(self, other: "Latched") -> "Latched":
        """These roots, with the latches of both."""
        joined = ([*own, *more] for own, more in zip(self[1:], other[1:], strict=True))
        return Latched(self.roots, *joined)


def open_conditions(roots: Sequence[Expr], states: Collection[Expr]) -> list[Expr]:
    """The inequalities that depend on a state, or on t itself."""
    moving = depending_on(roots, lambda node: node in states or node is TIME)
    found = (node for node in walk(roots) if node.op in INEQUALITIES and node in moving)
    return [node for node in found if node.value != NEVER_LATCHED]


def smooth_in(roots: Sequence[Expr], leaves: Collection[Expr]) -> set[Expr]:
    """The nodes that move with these leaves other than by jumps."""
    smooth = set(leaves)
    for node in walk(roots):
        passed_on = node.args[1:] if node.op == "where" else node.args
        if node.op not in (*COMPARISONS, *LOGIC, "floor") and not smooth.isdisjoint(passed_on):
            smooth.add(node)
    return smooth


def latch_conditions(roots: Sequence[Expr], states: Collection[Expr]) -> Latched:
    """Latch each open condition. Known switches must have been decided before."""
    conditions = open_conditions(roots, states)
    latches = [Expr("latch", value=row) for row in range(len(conditions))]
    # The others are watched too, but the error control has to take the step across them.
    frozen = {
        c: latch
        for c, latch in zip(conditions, latches, strict=True)
        if c.value == ALWAYS_LATCHED or can_outlast(c, roots, states)
    }
    margins = substitute([c.args[1] - c.args[0] for c in conditions], frozen)
    return Latched(substitute(roots, frozen), latches, conditions, _violations(latches, margins))


def watch_conditions(roots: Sequence[Expr], states: Collection[Expr]) -> Latched:
    """Latches that end a step wherever the roots can jump. The roots do not read them."""
    truths = open_conditions(roots, states)
    moving = depending_on(roots, lambda node: node in states or node is TIME)
    floors = [node for node in walk(roots) if node.op == "floor" and node in moving]
    latches = [Expr("watching latch", value=row) for row in range(len(truths) + 2 * len(floors))]
    # A margin stays smooth over a step if the conditions inside it are held.
    margins = [c.args[1] - c.args[0] for c in truths]
    inner = set(walk(margins))
    frozen = {
        c: latch
        for c, latch in zip(truths, latches, strict=False)
        if c in inner and can_outlast(c, margins, states)
    }
    violations = _violations(latches[: len(truths)], substitute(margins, frozen))
    for node in floors:  # its latches hold the whole number, which can be left at either end
        below, above = latches[len(truths) : len(truths) + 2]
        exits = [below - node.args[0], node.args[0] - (above + 1)]
        violations += [x - size * _NOISE for x, size in zip(exits, gross_sizes(exits), strict=True)]
        truths += [node, node]
    return Latched(list(roots), latches, truths, violations)


def _violations(latches: Sequence[Expr], margins: Sequence[Expr]) -> list[Expr]:
    return [
        where(latch, -margin, margin) - size * _NOISE
        for latch, margin, size in zip(latches, margins, gross_sizes(margins), strict=True)
    ]


def with_exact_bounds(condition: Expr, states: Collection[Expr], share: float) -> Expr:
    """The condition, in which bounds on t tell `>`, `>=` and `==` apart.

    A bound is decided for a whole segment, from its start on. So t > 3 is made to turn true, and
    t <= 3 false, a small share of t later than 3. And t == 3 holds for that long on either side.
    """
    on_states = depending_on([condition], states.__contains__)
    moment = TIME * share + 1e-200

    def rule(node: Expr, args: list[Expr]) -> Expr:
        rebuilt = node.with_args(args)
        if node.op not in COMPARISONS or node in on_states:
            return rebuilt
        margin = args[1] - args[0]
        (slope,) = along([margin], {TIME: ONE})
        if slope is ZERO or TIME in walk([slope]):
            return rebuilt
        if node.op == "eq":
            return at_most(Expr("abs", margin), Expr("abs", slope) * moment)
        late = less(0, slope if node.op == "lt" else -slope)
        return substitute([rebuilt], {TIME: TIME - late * moment})[0]

    return fold([condition], rule)[0]


def can_be_located(condition: Expr, states: Collection[Expr]) -> bool:
    """Whether a condition holds over stretches of time. `x == 1` may do so for an instant only."""
    condition = with_exact_bounds(condition, states, 0.0)
    smooth = smooth_in([condition], {TIME, *states})
    deciding = walk([condition], stop=lambda node: node.op not in (*LOGIC, "eq", "where"))
    return smooth.isdisjoint(deciding)


def can_outlast(condition: Expr, roots: Sequence[Expr], states: Collection[Expr]) -> bool:
    """Whether what the condition selects still has a value a little after it has turned.

    That is not so for `where(x > 0, log(x), 0)`, whose condition keeps log in its domain.
    """

    def sources(node: Expr) -> set[Expr]:
        return {leaf for leaf in walk([node]) if leaf in states or leaf is TIME}

    after, own = depending_on(roots, lambda node: node is condition), sources(condition)
    branches = [
        arg
        for node in after
        if node.op == "where" and node.args[0] in after
        for arg in node.args[1:]
    ]
    for node in {*after, *walk(branches)}:
        whole = node.op == "pow" and node.args[1].op == "number" and node.args[1].value.is_integer()
        if node.op in _PARTIAL and not whole and own & sources(node.args[0]):
            return False
        if node.op == "div" and own and sources(node.args[1]) == own:
            factors = walk(node.args[1:], stop=lambda part: part.op != "mul")
            if any(factor in condition.args for factor in factors):
                return False
    return True


def kinks_as_conditions(roots: Sequence[Expr], chosen: Callable[[Expr], bool]) -> list[Expr]:
    """The roots with the chosen min, max and abs written as conditions, to be located."""

    def rule(node: Expr, args: list[Expr]) -> Expr:
        if node.op not in ("min", "max", "abs") or not chosen(node):
            return node.with_args(args)
        if node.op == "abs":
            return where(less(args[0], 0), -args[0], args[0])
        a, b = args
        takes_b = less(b, a) if node.op == "min" else less(a, b)
        return where(takes_b, b, where(Expr("eq", b, b), a, b))  # NaN in either gives NaN

    return fold(roots, rule)
