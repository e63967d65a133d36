"""The equations with each rate moved by as much as rounding could move it."""

from dataclasses import replace

from sweepcube.compile.reuse import cached_for
from sweepcube.expr.cancellation import without_cancellation
from sweepcube.expr.conditions import NEVER_LATCHED
from sweepcube.expr.expression import INFINITY, ZERO, Expr, symbol, where
from sweepcube.expr.rounding import rounding_scales
from sweepcube.model.system import System
from sweepcube.solve.problem import Problem

NUDGE = "the nudge"  # a relative error, with its sign; no model can have this name


def with_nudges(problem: Problem) -> Problem:
    """The problem with its rates nudged, if it varies `NUDGE`."""
    if NUDGE not in problem.varied:
        return problem
    system = problem.system
    return replace(problem, system=cached_for([system], "nudges", lambda: _nudged(system)))


def _nudged(system: System) -> System:
    states = set(map(symbol, system.states))
    solved = without_cancellation(list(system.rates.values()), states)
    rates = {}
    for (name, rate), scale in zip(
        system.rates.items(), rounding_scales(solved, states), strict=True
    ):
        finite = where(Expr("lt", scale, INFINITY, value=NEVER_LATCHED), scale, 0)
        # A run that starts at rest, as with nobody infected, is meant to stay there.
        at_rest = Expr("eq", rate, ZERO, value=NEVER_LATCHED)
        rates[name] = rate + where(at_rest, 0, symbol(NUDGE) * finite)
    return replace(system, rates=rates, parameters=system.parameters | {NUDGE: 0.0})
