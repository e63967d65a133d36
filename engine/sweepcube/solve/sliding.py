"""Runs that slide along a condition: each side's rates drive the states back to the other side.

A lockdown that acts while I > 0.05 can hold I at 0.05. No step resolves that, so such a run is
solved again with its states blurred over about the tolerance. Each expression g becomes

    the mean of g(y - u d) over u in (0, 1),

where the blur d moves only what conditions see. As d shrinks, this tends to the solution of
Filippov (Differential Equations with Discontinuous Righthand Sides, 1988, section 4). Since it is
the states that are blurred, any two conditions on one surface turn at the same u, however they
are written; and whatever is computed from a condition sees it as either true or false.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from sweepcube.expr.blur import FINEST, blurred_means, crossing, in_cases, size_of, surfaces_to_blur
from sweepcube.expr.calculus import jacobian
from sweepcube.expr.conditions import open_conditions
from sweepcube.expr.expression import (
    COMPARISONS,
    END,
    LOGIC,
    ONE,
    ZERO,
    Expr,
    fold,
    less,
    names_in,
    number,
    substitute,
    symbol,
    where,
)
from sweepcube.expr.numeric import evaluate
from sweepcube.expr.printer import write_formulas
from sweepcube.model.inference import Points, typical_points, typical_values
from sweepcube.model.outputs import REDUCTIONS, Outputs
from sweepcube.model.system import System
from sweepcube.solve.problem import Problem

# The blur of a state, in tolerances, is these shares of its size and of the distance that its rate
# would take it in the span. The first is several times a step's error. The second serves a state
# at 0, and is several times the distance by which a step may overshoot a condition.
_OF_SIZE, _OF_TRAVEL = 0.5, 1e-3


def condition_texts(problem: Problem) -> list[str]:
    """The conditions on states in the equations, as they would be written."""
    system = problem.system
    found = open_conditions(list(system.rates.values()), set(map(symbol, system.states)))
    on_states = (node for node in found if not set(names_in([node])).isdisjoint(system.states))
    return [write_formulas([node], ())[0][0] for node in on_states]


def with_blurred_states(problem: Problem) -> Problem | None:
    """The problem in which runs can slide; None if it has no condition to slide along."""
    system, rtol = problem.system, max(problem.settings.rtol, FINEST)
    moving = {symbol(state) for state, rate in system.rates.items() if rate is not ZERO}
    rates = in_cases(list(system.rates.values()), moving)
    if not (surfaces := surfaces_to_blur(rates, moving)):
        return None
    blur, onto_surfaces = _blur(system, rates, surfaces, rtol)

    def means(roots: Sequence[Expr], states: Mapping[Expr, Expr]) -> list[Expr]:
        roots = in_cases(roots, moving)
        return blurred_means(
            roots, {c: crossing(c, blur, rtol) for c in surfaces_to_blur(roots, moving)}, states
        )

    def ever(condition: Expr) -> Expr:
        """A condition is met as soon as it holds for any share of the time."""
        return less(2 * rtol, *means([Expr("not", Expr("not", condition))], onto_surfaces))

    def rule(node: Expr, args: list[Expr]) -> Expr:
        if node.op not in REDUCTIONS:
            return node.with_args(args)
        x = node.args[0]
        is_condition = x.op in (*COMPARISONS, *LOGIC)
        if node.op == "first_time" or (is_condition and node.op in ("peak", "peak_time")):
            return node.with_args([ever(x)])
        if is_condition and node.op == "trough":
            return node.with_args([Expr("not", ever(Expr("not", x)))])
        return node.with_args([*means([x], onto_surfaces), *node.args[1:]])

    scalars, paths = problem.outputs.scalars, problem.outputs.paths
    outputs = Outputs(
        dict(zip(scalars, fold(list(scalars.values()), rule), strict=True)),
        dict(zip(paths, means(list(paths.values()), onto_surfaces), strict=True)),
    )
    blurred = dict(zip(system.rates, means(rates, {}), strict=True))
    return replace(problem, system=replace(system, rates=blurred), outputs=outputs)


def _blur(
    system: System, rates: list[Expr], surfaces: list[Expr], rtol: float
) -> tuple[dict[Expr, Expr], dict[Expr, Expr]]:
    """The blur of each state; and the states of a sliding run, moved onto its surfaces.

    The states to which a margin is most sensitive lead, and are blurred downwards, so that a stock
    slides just above 0. The others follow as they do when a condition turns, which keeps totals
    such as S + I + R: I / N > 0.05 and I > 50 then agree where N is 1000.
    """
    states, points = (
        list(map(symbol, system.states)),
        typical_points(system.parameters, system.initial),
    )
    starts = evaluate(list(system.initial.values()), system.parameters)
    near_start = {s: x + 1e-3 * points[s][0] for s, x in zip(system.states, starts, strict=True)}
    margins = [surface.args[1] - surface.args[0] for surface in surfaces]
    slopes = jacobian(margins, states)
    signed = _table([x for row in slopes for x in row], points | near_start)
    signed = signed.reshape(len(surfaces), len(states))
    sizes = np.abs(signed)
    leads = np.flatnonzero((sizes > 0.5 * sizes.max(axis=1, keepdims=True)).any(axis=0))

    turned = [substitute(rates, {surface: truth}) for truth in (ONE, ZERO) for surface in surfaces]
    on, off = _table([x for row in turned for x in row], points).reshape(
        2, len(surfaces), len(states), -1
    )
    # By least squares, a jump moves a lead if one can, else a rate, and else the lead moves alone.
    moves = [np.hstack(list(on - off)), np.hstack(list(on)), np.eye(len(states))]
    spanning = np.hstack([1e-3**k * x / (np.abs(x).max() or 1) for k, x in enumerate(moves)])
    following = (spanning @ np.linalg.pinv(spanning[leads])).round(4)

    # With all conditions true, or all false, the rates cancel in (x < 0) - (x > 0). So those of
    # states that are above all surfaces, or below them, count as well.
    above = signed[np.arange(len(surfaces)), sizes.argmax(axis=1)] > 0
    cases = dict.fromkeys(tuple(x) for x in (above | ~above, above & ~above, above, ~above))
    sides = [substitute(rates, dict(zip(surfaces, map(number, x), strict=True))) for x in cases]
    own = []
    for row in leads.tolist():
        speed = sum((size_of(side[row]) for side in sides), ZERO) * (2 / len(sides))
        travel = speed * END ** system.orders[states[row].value]
        unlike = 1 + row * 0.618 % 0.3  # or the blurs of x and y would cancel in x > y
        own.append((size_of(states[row]) * _OF_SIZE + travel * _OF_TRAVEL) * (unlike * rtol))
    blur = {
        state: sum((x * weight for x, weight in zip(own, weights, strict=True)), ZERO)
        for state, weights in zip(states, following, strict=True)
    }
    onto: dict[Expr, Expr] = {}
    for surface, margin, slope, j in zip(
        surfaces, margins, slopes, sizes.argmax(axis=1), strict=True
    ):
        inside, state = crossing(surface, blur, rtol).inside, states[j]
        onto[state] = where(inside, state - margin / slope[j], onto.get(state, state))
    return blur, onto


def _table(roots: list[Expr], points: Points) -> np.ndarray:
    """The typical values of the roots, on (root, point), with 0 where they have none."""
    values = np.broadcast_arrays(*map(np.atleast_1d, typical_values(roots, points)))
    return np.nan_to_num(values, posinf=0, neginf=0)
