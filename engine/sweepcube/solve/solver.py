"""From the values of the varied parameters to the outputs."""

from collections.abc import Mapping

import numpy as np

from sweepcube.model.expression import Expr, symbol
from sweepcube.model.programs import finished
from sweepcube.model.switches import locate_switches
from sweepcube.native.function import Function, Values
from sweepcube.solve.integrator import Integrator
from sweepcube.solve.problem import Problem, Solution, empty_solution
from sweepcube_kernels.status import INVALID_OUTPUT, SUCCESS


class Solver:
    """Chooses the method for a problem and solves batches of its runs."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._fixed = {symbol(name): value for name, value in problem.fixed.items()}
        if problem.outputs.need_time:
            self._solve = Integrator(problem, _first_method(problem)).solve
        else:
            self._function = Function(finished(list(problem.outputs.scalars.values())))
            self._solve = self._evaluate

    def solve(self, varied: Mapping[Expr, np.ndarray], runs: int) -> Solution:
        """Solve runs that have these values."""
        solution = self._solve({**self._fixed, **varied}, runs)
        failed = np.flatnonzero(solution.status != SUCCESS)
        solution.scalars[:, failed] = solution.paths[:, failed] = np.nan
        return solution

    def _evaluate(self, values: Values, runs: int) -> Solution:
        results = self._function(values, runs)
        solution = empty_solution(self._problem, runs)
        solution.status[results[-1] != 0] = INVALID_OUTPUT
        return solution._replace(scalars=results[:-1])


def _first_method(problem: Problem) -> str:
    if problem.settings.method != "auto":
        return problem.settings.method
    if problem.fractional:
        return "abm"
    # The error estimate of dop853 is unreliable across a jump.
    integrands = [node.args[0] for node in problem.outputs.nodes() if node.op == "integral"]
    rates = [*problem.system.rates.values(), *integrands]
    smooth = not locate_switches(rates, set(map(symbol, problem.system.states))).free_jumps
    return "dop853" if smooth else "dopri5"
