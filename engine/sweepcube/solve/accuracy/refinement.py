"""Stiff Caputo runs, solved implicitly with a step that each run has shown to be small enough.

The user's step was too long for the explicit method, so it may be too long for any. A run's
step is halved until its states agree with those of the step before.
"""

import dataclasses
from functools import cache

import numpy as np

from sweepcube import limits
from sweepcube.compile.function import Values, select_runs
from sweepcube.model.expression import symbol
from sweepcube.model.outputs import Outputs
from sweepcube.solve.integrator import Integrator
from sweepcube.solve.methods import METHOD_NAMES
from sweepcube.solve.problem import Problem, Solution, empty_solution
from sweepcube.solve.settings import count_steps
from sweepcube_kernels.status import NO_CONVERGENCE, SUCCESS

_METHOD = "abm-implicit"
_AGREEMENT = 1e-3  # as a share of each state's largest value
_ROUND_OFF = 1e-13  # as a share of the largest state: a difference of states may be all noise
_COMPARED_TIMES = 33
_MOST_HALVINGS = 8


class RefiningIntegrator:
    """Like an `Integrator` for the implicit method, with the step chosen run by run."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._steps = count_steps(problem.end, problem.settings.step)
        self._of_states = dataclasses.replace(
            problem,
            outputs=Outputs({}, {state: symbol(state) for state in problem.system.states}),
            saved_times=np.linspace(0, problem.end, _COMPARED_TIMES),
        )
        self._integrator = cache(self._make_integrator)

    def solve(self, values: Values, runs: int) -> Solution:
        """The outputs and status of each run."""
        solution = empty_solution(self._problem, runs)
        solution.status[:], solution.method[:] = NO_CONVERGENCE, METHOD_NAMES.index(_METHOD)
        left = np.arange(runs)
        coarse = self._integrator(self._steps, True).solve(values, runs).blank_failures().paths
        for halvings in range(1, _MOST_HALVINGS + 1):
            steps = self._steps << halvings
            if not len(left) or steps > 2 * limits.STEPS:
                break
            trial = self._integrator(steps, True).solve(select_runs(values, left), len(left))
            fine = trial.blank_failures().paths
            gap, size = np.abs(fine - coarse).max(axis=2), np.abs(fine).max(axis=2)
            settled = (gap <= _AGREEMENT * size + _ROUND_OFF * size.max(axis=0)).all(axis=0)
            solution.status[left] = np.where(trial.status == SUCCESS, NO_CONVERGENCE, trial.status)
            if len(done := left[settled]):
                solution.put(
                    done, self._integrator(steps, False).solve(select_runs(values, done), len(done))
                )
            left, coarse = left[~settled], fine[:, ~settled]
        return solution

    def _make_integrator(self, steps: int, of_states: bool) -> Integrator:
        problem = self._of_states if of_states else self._problem
        return Integrator(problem.with_settings(step=problem.end / steps), _METHOD)
