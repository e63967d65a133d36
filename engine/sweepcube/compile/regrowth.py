"""Which states can fall to almost nothing and then multiply again, as an infection does.

When they come back depends on how low they fell, so no value of theirs is negligible. They are
the members of a feedback loop in which every term is proportional to some member. Such terms
lose no digits as the members shrink, so their error can be held relative all the way down.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import lil_array
from scipy.sparse.csgraph import connected_components

from sweepcube.expr.expression import TIME, ZERO, Expr, fold, walk
from sweepcube.expr.operations import KEEPS_ZERO, operations_with
from sweepcube.expr.terms import is_subtracted, terms_of


def may_regrow(rates: Sequence[Expr], states: Sequence[Expr]) -> list[bool]:
    """Whether each state can multiply again after it has fallen to almost nothing."""
    rate_of = dict(zip(states, rates, strict=False))
    position, feeds = {state: i for i, state in enumerate(states)}, lil_array((len(states),) * 2)
    for i, state in enumerate(states):
        feeds[i, [position[node] for node in walk([rate_of[state]]) if node in position]] = 1
    _, loop_of = connected_components(feeds, connection="strong")
    members: set[Expr] = set()
    for loop in np.unique(loop_of):
        group = [states[i] for i in np.flatnonzero(loop_of == loop).tolist()]
        while len(kept := _vanishing(group, rate_of)) < len(group):
            group = kept
        members.update(group)
    return [state in members and _can_gain(rate_of[state]) for state in states]


def _vanishing(group: list[Expr], rate_of: dict[Expr, Expr]) -> list[Expr]:
    """The members of the group whose rates are zero wherever the whole group is."""
    zero, keeping_zero = {ZERO, *group}, ("neg", "div", *operations_with(KEEPS_ZERO))

    def rule(node: Expr, args: list[bool]) -> bool:
        if node.op == "mul":
            return any(args)
        if node.op in ("add", "sub", "min", "max", "where"):
            return all(args[-2:])
        if node.op == "pow":  # a root could empty its state in finite time
            return args[0] and not (node.args[1].op == "number" and node.args[1].value < 1)
        return args[0] if node.op in keeping_zero else node in zero

    vanishes = fold([rate_of[state] for state in group], rule)
    return [state for state, found in zip(group, vanishes, strict=True) if found]


def _can_gain(rate: Expr) -> bool:
    """Whether it has a term that is not plainly a loss."""
    return TIME in walk([rate]) or not all(map(is_subtracted, terms_of(rate, lambda *_: True)))
