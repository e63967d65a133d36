"""One method, compiled for one problem."""

import math
from typing import Any

import numpy as np

from sweepcube.compile.code import program_address, run_kernel
from sweepcube.compile.function import Values, split_values
from sweepcube.compile.programs import build_programs
from sweepcube.model.expression import END, STEP
from sweepcube.solve.methods import METHODS, Setting
from sweepcube.solve.problem import Problem, Solution, empty_solution
from sweepcube.solve.settings import ADAPTIVE, METHOD_NAMES, STEPS_IN_FREE_TIME, count_steps
from sweepcube_kernels.fixed_step import solve_fixed
from sweepcube_kernels.frame import Batch, Programs, as_paths, make_frame
from sweepcube_kernels.ode.adaptive import Control, solve_adaptive
from sweepcube_kernels.reductions import make_observer
from sweepcube_kernels.simd.host import register_width

# The errors of the steps add up, so each is held to this share of what the user asks for.
_LOCAL_SHARE = 0.1


class Integrator:
    """Solves batches of runs in time. Several threads may use one at once."""

    def __init__(self, problem: Problem, name: str) -> None:
        self._problem, self._name, self._method = problem, name, METHODS[name]
        self._width = self._method.registers * register_width()
        self._model = build_programs(
            problem.system, problem.outputs, adaptive=name in ADAPTIVE, extra=self._method.program
        )
        addresses = {key: program_address(t, self._width) for key, t in self._model.tapes.items()}
        self._programs = Programs(*(addresses.get(key, 0) for key in Programs._fields))
        steps = 0 if name in ADAPTIVE else count_steps(problem.end, problem.settings.step)
        order_of = np.array(self._model.order_of)
        setting = Setting(
            steps, self._model.tapes["rhs"], order_of, self._width, problem.outputs.need_interior
        )
        self._make = self._method.prepare(setting)
        self._span = {END: problem.end, STEP: problem.end / max(steps, 1)}
        self._kernel: Any = solve_adaptive if name in ADAPTIVE else solve_fixed
        self._stepping = self._control() if name in ADAPTIVE else steps

    def solve(self, values: Values, runs: int, paths: np.ndarray | None = None) -> Solution:
        """The outputs and status of each run."""
        problem, layout = self._problem, self._model.layout
        shared, slots, varied = split_values(self._model.inputs, {**values, **self._span}, runs)
        method, frame = self._make(
            make_frame(
                self._programs, layout, shared, problem.end, self._width, self._method.degree
            )
        )
        seen = make_observer(layout, len(problem.outputs.scalars), problem.saved_times, self._width)
        solution = empty_solution(problem, runs, paths)
        solution.method[:] = METHOD_NAMES.index(self._name)
        batch = Batch(varied, slots, solution.scalars, as_paths(solution.paths), solution.status)
        run_kernel(self._kernel, method, self._stepping, frame, seen, batch)
        return solution

    def _control(self) -> Control:
        settings, end = self._problem.settings, self._problem.end
        longest = end / STEPS_IN_FREE_TIME if self._model.free_time else math.inf
        return Control(
            rtol=_LOCAL_SHARE * settings.rtol,
            atol=-1.0 if settings.atol is None else _LOCAL_SHARE * settings.atol,
            max_step=settings.max_step or longest,
            regrowing=np.array(self._model.regrowing) & (settings.atol is None),
            max_steps=min(settings.max_steps, 2**62),
            leave_if_stiff=settings.method == "auto",
        )
