"""The evaluator of a model that is written as equations."""

import threading
from functools import cache, cached_property

import numpy as np

from sweepcube.compile.function import Function, Values, select_runs
from sweepcube.compile.reductions import with_validity_flag
from sweepcube.epidemic.analyser import EpidemicOutputs
from sweepcube.expr.expression import Expr, symbol
from sweepcube.solve.differences import with_differences_as_states
from sweepcube.solve.incidence import Windows
from sweepcube.solve.integrator import Integrator
from sweepcube.solve.nudges import with_nudges
from sweepcube.solve.problem import Problem, Solution, empty_solution
from sweepcube.solve.salvage import Integrate, Salvage
from sweepcube.solve.sliding import with_blurred_states
from sweepcube.solve.stocks import with_empty_stocks
from sweepcube_kernels.status import (
    ENDLESS_SWITCHING,
    INVALID_OUTPUT,
    NO_CONVERGENCE,
    NO_EQUILIBRIUM,
    NOT_FINITE,
    STEP_LIMIT,
    STEP_TOO_SMALL,
    UNSTABLE,
)

_STATUSES_OF_CAUSE = {  # in the order in which "auto" tries their remedies
    "stiff": (NOT_FINITE, STEP_LIMIT, STEP_TOO_SMALL, UNSTABLE),
    "rough": (NOT_FINITE, STEP_LIMIT, STEP_TOO_SMALL),
    "sliding": (ENDLESS_SWITCHING, STEP_LIMIT, STEP_TOO_SMALL, NO_CONVERGENCE),
}


class Solver:
    """Solves batches of runs. With "auto", those that prove stiff, or slide, are solved again."""

    def __init__(self, problem: Problem) -> None:
        self._windows = Windows(problem) if problem.windows else None
        self._problem = problem = self._windows.inner if self._windows else problem
        self._fixed = {symbol(name): value for name, value in problem.fixed.items()}
        self._fallbacks: dict[str, Integrator | None] = {}
        self._lock = threading.Lock()
        leaves = problem.outputs.epidemic_leaves
        self._epidemic = EpidemicOutputs(problem.system, problem.fixed, leaves) if leaves else None
        if problem.outputs.need_time:
            self._prepared = with_nudges(with_differences_as_states(with_empty_stocks(problem)))
            self._integrator = Integrator(self._prepared, problem.method)
        else:
            self._function = Function(with_validity_flag(list(problem.outputs.scalars.values())))

    def solve(self, rows: np.ndarray, paths: np.ndarray | None = None) -> Solution:
        """Solve runs with these values, on (parameter, run). Failed runs get NaN outputs."""
        if self._windows:
            return self._windows.finish(self._solve(rows, None), rows)
        return self._solve(rows, paths)

    def _solve(self, rows: np.ndarray, paths: np.ndarray | None) -> Solution:
        problem, runs = self._problem, rows.shape[1]
        values = {**self._fixed, **dict(zip(map(symbol, problem.varied), rows, strict=True))}
        missing: dict[Expr, np.ndarray] = {}
        if self._epidemic is not None:
            found, faults = self._epidemic.compute(values, runs)
            values |= found
            missing = {leaf: fault != 0 for leaf, fault in faults.items()}
        in_time = problem.outputs.need_time
        solution = self._integrate(values, runs, paths) if in_time else self._evaluate(values, runs)
        if solution.status.any() and not solution.finished().all():
            self._salvage.mend(solution, values)
        if missing and (lacking := np.any(list(missing.values()), axis=0)).any():
            solution.blank_users(problem.outputs, missing)
            solution.status[lacking & solution.finished()] = NO_EQUILIBRIUM
        return solution.blank_failures()

    @cached_property
    def _salvage(self) -> Salvage:
        return Salvage(self._problem, _integrator_for)

    def _evaluate(self, values: Values, runs: int) -> Solution:
        results = self._function(values, runs)
        solution = empty_solution(self._problem, runs)
        solution.status[results[-1] != 0] = INVALID_OUTPUT
        return solution._replace(scalars=results[:-1])

    def _integrate(self, values: Values, runs: int, paths: np.ndarray | None = None) -> Solution:
        solution = self._integrator.solve(values, runs, paths)
        if self._problem.settings.method != "auto" or not solution.status.any():
            return solution
        for cause, statuses in _STATUSES_OF_CAUSE.items():
            again = np.flatnonzero(np.isin(solution.status, statuses))
            if len(again) and (fallback := self._fallback(cause)):
                first = solution.status[again]
                second = fallback.solve(select_runs(values, again), len(again))
                # Where neither succeeds, the first status of these runs explains more.
                explained = ~second.finished() & ((cause != "stiff") | (first == NOT_FINITE))
                second.status[explained] = first[explained]
                solution.put(again, second)
        return solution

    def _fallback(self, cause: str) -> Integrator | None:
        """What is new to try against a cause of failure. It is compiled when a run needs it."""
        with self._lock:
            if cause not in self._fallbacks:
                problem = self._prepared
                name = problem.general().method if cause == "rough" else problem.stiff_method
                untried = problem if name != problem.method else None
                changed = with_blurred_states(problem) if cause == "sliding" else untried
                self._fallbacks[cause] = Integrator(changed, name) if changed else None
            return self._fallbacks[cause]


def _integrator_for(problem: Problem) -> Integrate:
    """A function that solves in time, with the fallbacks. It compiles when it is first called."""
    solver = cache(lambda: Solver(problem))
    return lambda values, runs: solver()._integrate(values, runs)
