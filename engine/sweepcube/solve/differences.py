"""Troughs in a difference, such as 1 - x or N - S - R, which the states' own digits cannot hold.

If a linear expression g stays at 0 once it is there, it can fall to almost nothing and multiply
again. It is then solved as one more state z. Near 0 its rate G comes from the midpoint rule,

    z' = z x (the slope of G along g, halfway to g = 0),

which subtracts nothing, however the equations are written.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import islice

import numpy as np

from sweepcube.compile.guards import linear_nodes
from sweepcube.compile.reuse import cached_for
from sweepcube.expr.calculus import along
from sweepcube.expr.conditions import NEVER_LATCHED
from sweepcube.expr.expression import (
    ONE,
    TIME,
    Expr,
    depending_on,
    names_in,
    substitute,
    symbol,
    walk,
    where,
)
from sweepcube.model.inference import Points, typical_points, typical_values
from sweepcube.model.outputs import Outputs
from sweepcube.model.system import System
from sweepcube.solve.problem import Problem

_NEAR = 1e-5  # of its terms: there both the midpoint rule and the difference are right to 1e-10
_BESIDE = 1e-3
_MOST_TRIED = 64


def with_differences_as_states(problem: Problem) -> Problem:
    """The problem with a state for each such difference, which the outputs read too."""
    if problem.fixed_step or problem.dynamics.has_memory:
        return problem
    system, fixed = problem.system, problem.fixed
    zeros = frozenset(name for name, value in fixed.items() if value == 0)
    zeros = zeros.difference(system.event_parameters)
    found = cached_for([system], ("differences", zeros), lambda: _extended(system, zeros))
    if found is None:
        return problem
    scalars, paths = (
        dict(zip(own, substitute(list(own.values()), found[1]), strict=True))
        for own in (problem.outputs.scalars, problem.outputs.paths)
    )
    return replace(problem, system=found[0], outputs=Outputs(scalars, paths))


def _extended(system: System, zeros: frozenset[str]) -> tuple[System, dict[Expr, Expr]] | None:
    points = typical_points(system.parameters, system.initial) | dict.fromkeys(zeros, 0.0)
    rates = {symbol(state): rate for state, rate in system.rates.items()}
    by_events = {name for event in system.events for name in event.values}
    changing = {TIME, *rates, *map(symbol, by_events)}
    added: dict[Expr, Expr] = {}
    new_rates: dict[str, Expr] = {}
    mended: dict[str, Expr] = {}
    for difference in islice(_candidates(rates, points), _MOST_TRIED):
        own = [node for node in walk([difference]) if node in rates]
        if own[-1].value in mended or not by_events.isdisjoint(names_in([difference])):
            continue
        z = symbol(f"difference {len(added)}")
        if found := _with_state(difference, z, own[-1], rates, points, changing):
            added[difference], new_rates[z.value], mended[own[-1].value] = found
    if not added:
        return None
    every = system.rates | mended | new_rates
    starts = substitute(list(added), {symbol(s): x for s, x in system.initial.items()})
    return replace(
        system,
        rates=dict(zip(every, substitute(list(every.values()), added), strict=True)),
        initial=system.initial | dict(zip(new_rates, starts, strict=True)),
        orders=system.orders | dict.fromkeys(new_rates, ONE),
    ), added


def _candidates(rates: Mapping[Expr, Expr], points: Points) -> Iterator[Expr]:
    """The differences inside other expressions; then c - x, where the rate of x is 0 at x = c."""
    linear = linear_nodes(list(rates.values()), rates)
    inner = (x for node in walk(rates.values()) if node not in linear for x in node.args)
    negative = depending_on(rates.values(), lambda node: node.op in ("sub", "neg"))
    yield from dict.fromkeys(x for x in inner if x in linear and x in negative)
    # Such a rate is 0 whatever the other states are, so one evaluation serves them all.
    names = [name for name in names_in(rates.values()) if symbol(name) not in rates]
    bounds = [ONE, *map(symbol, names[:_MOST_TRIED])]
    sizes = np.outer([1, 1 + _BESIDE], typical_values(bounds, points))
    found = typical_values(list(rates.values()), {**points, **{s.value: sizes for s in rates}})
    for state, rate in zip(rates, found, strict=True):
        yield from (bounds[i] - state for i in np.flatnonzero(_is_root(rate)) if sizes[0, i])


def _is_root(values: np.ndarray) -> np.ndarray:
    """Whether the first row of values is 0, and the second, from just beside it, is not."""
    there, beside = np.abs(values) if np.ndim(values) == 2 else (1, 0)
    return np.asarray(there < 1e-8 * beside)


def _with_state(
    difference: Expr,
    z: Expr,
    state: Expr,
    rates: Mapping[Expr, Expr],
    points: Points,
    changing: set[Expr],
) -> tuple[Expr, Expr, Expr] | None:
    """The value of g, the rate of z and that of the state; None if g can have no such trough."""
    (rate,), (weight,) = along([difference], rates), along([difference], {state: ONE})
    (root,) = typical_values([state - difference / weight], points)
    if np.any(np.abs(root) < 1e-9 * points[state.value]):
        return None  # a multiple of the state, which holds its own trough
    (values,) = typical_values([rate], {**points, state.value: np.outer([1, 1 + _BESIDE], root)})
    if not _is_root(values).all():
        return None
    (slope,) = along([rate], {state: ONE / weight})
    if (changing - {state}).isdisjoint(walk([slope])):
        return None  # on its own, g cannot turn back
    (midpoint,) = substitute([slope], {state: state - z / weight / 2})
    near = Expr("lt", z * z, (state * weight * _NEAR) ** 2, value=NEVER_LATCHED)
    own = where(near, z * midpoint, rate)
    return where(near, z, difference), own, rates[state] + (own - rate) / weight
