"""Runs that slide along a condition: each side's rates drive the states back to the other side.

A lockdown that acts while I > 0.05 can hold I at 0.05. No step resolves that, so such a run is
solved with the condition softened across about the tolerance, which makes it stiff.
"""

from dataclasses import replace

from sweepcube.expr.conditions import can_outlast, open_conditions, softened
from sweepcube.expr.expression import Expr, fold, less, names_in, substitute, symbol, walk
from sweepcube.expr.printer import write_formulas
from sweepcube.model.outputs import Outputs
from sweepcube.solve.problem import Problem

_WIDTH = 0.5  # in tolerances: several times the error that one step may make
_REACHED = 10  # widths, within which a peak or a first time takes a condition as met


def state_conditions(problem: Problem) -> list[Expr]:
    """The conditions on states in the equations."""
    system = problem.system
    found = open_conditions(list(system.rates.values()), set(map(symbol, system.states)))
    return [node for node in found if not set(names_in([node])).isdisjoint(system.states)]


def condition_texts(problem: Problem) -> list[str]:
    """Those conditions as they would be written."""
    return [write_formulas([node], ())[0][0] for node in state_conditions(problem)]


def with_soft_conditions(problem: Problem) -> Problem | None:
    """The problem in which runs can slide; None if it has no condition that can be softened."""
    system, rtol = problem.system, max(problem.settings.rtol, 1e-10)
    rates, states = list(system.rates.values()), set(map(symbol, system.states))
    start = {symbol(state): value for state, value in system.initial.items()}
    widths = {}
    for condition in state_conditions(problem):
        if can_outlast(condition, rates, states):
            size = Expr("abs", condition.args[0]) + Expr("abs", condition.args[1])
            # Against 0 there is no size but that of the start.
            least = Expr("max", substitute([size], start)[0] * 1e-3, system.smallest_start * 1e-5)
            widths[condition] = (size + least) * (_WIDTH * rtol)
    if not widths:
        return None
    by_operands = {frozenset(condition.args): width for condition, width in widths.items()}

    def widen(node: Expr, args: list[Expr]) -> Expr:
        if node.op in ("lt", "le") and frozenset(node.args) in by_operands:
            return less(args[0] - by_operands[frozenset(node.args)] * _REACHED, args[1])
        return node.with_args(args)

    def rewritten(outputs: dict[str, Expr]) -> dict[str, Expr]:
        # A sliding run stays a width short of the condition, or beyond it.
        roots, extremes = list(outputs.values()), ("peak", "trough", "peak_time", "first_time")
        reached = {n: fold([n], widen)[0] for n in walk(roots) if n.op in extremes}
        return dict(zip(outputs, softened(substitute(roots, reached), widths), strict=True))

    return replace(
        problem,
        system=replace(system, rates=dict(zip(system.rates, softened(rates, widths), strict=True))),
        outputs=Outputs(rewritten(problem.outputs.scalars), rewritten(problem.outputs.paths)),
    )
