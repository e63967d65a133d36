"""Saving the other outputs of a run that one output has made fail.

The integral of a flow is solved with the states, so one without a value stops the whole run. Such
a run is solved again in a form in which each of these reductions can be turned off by an input.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from sweepcube.compile.function import Values, select_runs
from sweepcube.expr.expression import (
    COMPARISONS,
    LOGIC,
    Expr,
    depending_on,
    substitute,
    symbol,
    where,
)
from sweepcube.expr.operations import PERIODIC, operations_with
from sweepcube.model.outputs import FLOW_TOTALS, WATCHED, Outputs
from sweepcube.solve.problem import Problem, Solution
from sweepcube_kernels.status import (
    INVALID_INPUT,
    INVALID_OUTPUT,
    NO_CONVERGENCE,
    NOT_FINITE,
    STEP_TOO_SMALL,
    UNSTABLE,
)

Integrate = Callable[[Values, int], Solution]
_MAY_BE_AN_OUTPUT = (NOT_FINITE, STEP_TOO_SMALL, UNSTABLE, NO_CONVERGENCE, INVALID_INPUT)


class Salvage:
    """Finds the reductions that fail a run, and solves it without them."""

    def __init__(self, problem: Problem, integrator_for: Callable[[Problem], Integrate]) -> None:
        self._outputs = outputs = problem.outputs
        self._switches = {
            node: symbol(f"uses reduction {i}") for i, node in enumerate(_able_to_fail(outputs))
        }
        changes = {node: _switched(node, switch) for node, switch in self._switches.items()}
        scalars, paths = (
            dict(zip(table, substitute(list(table.values()), changes), strict=True))
            for table in (outputs.scalars, outputs.paths)
        )
        self._integrate = integrator_for(replace(problem, outputs=Outputs(scalars, paths)))

    def mend(self, solution: Solution, values: Values) -> None:
        """Replace each failed run of a solution that can be solved without some outputs."""
        runs = np.flatnonzero(np.isin(solution.status, _MAY_BE_AN_OUTPUT))
        if self._switches and len(runs):
            runs = runs[self._solve(values, runs, {}).finished()]
        if not self._switches or not len(runs):
            return
        culprits = dict(self._culprits(values, runs, list(self._switches)))
        off = {node: np.isin(runs, culprits.get(node, ())) for node in self._switches}
        again = self._solve(values, runs, {node: 1.0 - mask for node, mask in off.items()})
        saved = np.flatnonzero(again.finished() & np.any(list(off.values()), axis=0))
        again.blank_users(self._outputs, off)
        again.status[:] = INVALID_OUTPUT
        solution.put(runs[saved], again.select(saved))

    def _culprits(
        self, values: Values, runs: np.ndarray, suspects: list[Expr]
    ) -> Iterator[tuple[Expr, np.ndarray]]:
        """Each reduction with the runs that it fails by itself, found by halving."""
        runs = runs[~self._solve(values, runs, dict.fromkeys(suspects, 1.0)).finished()]
        if len(suspects) == 1:
            yield suspects[0], runs
        elif len(runs):
            yield from self._culprits(values, runs, suspects[: len(suspects) // 2])
            yield from self._culprits(values, runs, suspects[len(suspects) // 2 :])

    def _solve(self, values: Values, runs: np.ndarray, used: Values) -> Solution:
        switches = {switch: used.get(node, 0.0) for node, switch in self._switches.items()}
        return self._integrate({**select_runs(values, runs), **switches}, len(runs))


def _able_to_fail(outputs: Outputs) -> list[Expr]:
    """The totals; the watches with a wave, which are integrated too; and readings timed by R0."""
    nodes, periodic = outputs.nodes(), operations_with(PERIODIC)
    waves = depending_on(nodes, lambda node: node.op in periodic)
    derived = depending_on(nodes, lambda node: node.op == "epidemic")
    return [
        node
        for node in nodes
        if node.op in FLOW_TOTALS
        or (node.op in WATCHED and node in waves)
        or (node.op == "at" and node.args[1] in derived)
    ]


def _switched(reduction: Expr, switch: Expr) -> Expr:
    """The reduction, whose last argument is 0 where the switch is off."""

    def inside(node: Expr) -> Expr:
        if reduction.op == "first_time" and node.op in (*LOGIC, *COMPARISONS):
            return node.with_args([*map(inside, node.args)])  # so that it keeps its margin
        return where(switch, node, 0)

    return reduction.with_args([*reduction.args[:-1], inside(reduction.args[-1])])
