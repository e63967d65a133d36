"""Conditions whose times are not known in advance, such as `I > 0.05` or `sin(t) > 0.9`.

An adaptive method holds the truth of each in a latch, so that the right-hand side stays smooth over
a step. It watches each condition's margin, ends the step where one changes sign, and decides anew.
"""

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from sweepcube.model.expression import (
    ONE,
    TIME,
    Expr,
    depending_on,
    fold,
    less,
    substitute,
    walk,
    where,
)
from sweepcube.model.terms import gross_sizes

_INEQUALITIES = ("lt", "le")
_NOISE = 1e-14  # a margin this small beside its terms is round-off, and flips no latch


class Latched(NamedTuple):
    """What `latch_conditions` makes. The last three have an entry for each condition."""

    roots: list[Expr]  # the expressions, reading the latches
    latches: list[Expr]
    truths: list[Expr]  # what each latch is set to
    violations: list[Expr]  # positive where the latch no longer tells the truth


def open_conditions(roots: Sequence[Expr], states: Collection[Expr]) -> list[Expr]:
    """The inequalities that depend on a state, or on t itself."""
    moving = depending_on(roots, lambda node: node in states or node is TIME)
    return [node for node in walk(roots) if node.op in _INEQUALITIES and node in moving]


def latch_conditions(roots: Sequence[Expr], states: Collection[Expr]) -> Latched:
    """Latch each open condition. Known switches must have been decided before."""
    conditions = open_conditions(roots, states)
    latches = [Expr("latch", value=row) for row in range(len(conditions))]
    # The others are watched too, but the error control has to take the step across them.
    frozen = {
        c: latch
        for c, latch in zip(conditions, latches, strict=True)
        if can_outlast(c, roots, states)
    }
    margins = substitute([c.args[1] - c.args[0] for c in conditions], frozen)
    violations = [
        where(latch, -margin, margin) - size * _NOISE
        for latch, margin, size in zip(latches, margins, gross_sizes(margins), strict=True)
    ]
    return Latched(substitute(roots, frozen), latches, conditions, violations)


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
        if (
            node.op in ("sqrt", "log", "gammafn", "pow")
            and not whole
            and own & sources(node.args[0])
        ):
            return False
        if (
            node.op == "div"
            and (below := sources(node.args[1]))
            and below == own
            and any(
                part in condition.args
                for part in walk([node.args[1]], stop=lambda part: part.op != "mul")
            )
        ):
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


def softened(roots: Sequence[Expr], widths: dict[Expr, Expr]) -> list[Expr]:
    """The roots with some inequalities rising from 0 to 1 across a narrow width of their margin.

    Logic and `where` then mix their cases in those shares. As the widths go to 0, a solution that
    slides along a condition goes to Filippov's (Differential Equations with Discontinuous Righthand
    Sides, 1988, section 4).
    """
    shares: set[Expr] = set()

    def share(value: Expr) -> Expr:
        return value if value in shares else Expr("not", Expr("not", value))

    def rule(node: Expr, args: list[Expr]) -> Expr:
        if node in widths:
            margin, width = args[1] - args[0], widths[node]
            result = (margin / Expr("sqrt", margin * margin + width * width) + 1) * 0.5
        elif node.op == "where" and args[0] in shares:
            return args[0] * args[1] + (ONE - args[0]) * args[2]
        elif node.op == "not" and args[0] in shares:
            result = ONE - args[0]
        elif node.op in ("and", "or") and not shares.isdisjoint(args):
            a, b = map(share, args)
            result = a * b if node.op == "and" else a + b - a * b
        else:
            return node.with_args(args)
        shares.add(result)
        return result

    return fold(roots, rule)
