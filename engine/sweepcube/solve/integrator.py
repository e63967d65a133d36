"""One method, compiled for one problem."""

import pkgutil
import threading
import time
from functools import partial
from typing import Any

import numpy as np

from sweepcube.blas import ONE_BLAS_THREAD
from sweepcube.compile.code import program_address, run_kernel
from sweepcube.compile.function import Values, select_runs, split_values
from sweepcube.compile.helpers import compiling_ahead
from sweepcube.compile.programs import ModelPrograms, build_programs
from sweepcube.compile.reuse import cached_for
from sweepcube.expr.expression import ATOL, END, RTOL, STEP
from sweepcube.solve.grouping import Grouping
from sweepcube.solve.loops import LOCAL_SHARE
from sweepcube.solve.methods import METHODS, Method, method_names
from sweepcube.solve.problem import Problem, Solution, empty_solution
from sweepcube_kernels.frame import Batch, Frame, Programs, as_paths, make_frame
from sweepcube_kernels.method import MethodSetup
from sweepcube_kernels.reductions import make_observer
from sweepcube_kernels.simd.host import register_width
from sweepcube_kernels.simd.program import Tape
from sweepcube_kernels.status import INACCURATE

_PREPARE_LOCK = threading.Lock()


def _from_kernels(name: str) -> Any:
    return pkgutil.resolve_name(f"sweepcube_kernels.{name}")


def _programs_for(problem: Problem, method: Method) -> ModelPrograms:
    """The programs in the form of the method's dynamics, as its loop needs them."""
    system, outputs = problem.system, problem.outputs
    form, stepping = map(pkgutil.resolve_name, (method.dynamics.form, method.loop.stepping))
    extra = method.program
    key = (tuple(outputs.scalars.values()), tuple(outputs.paths.values()), form, stepping, extra)
    return cached_for([system], key, lambda: build_programs(stepping(form, system, outputs), extra))


class Integrator:
    """Solves batches of runs in time. Several threads may use one at once."""

    def __init__(self, problem: Problem, name: str) -> None:
        self._method = method = METHODS[name]
        self._problem, self._code = problem, method_names().index(name)
        self._width = method.registers * register_width()
        self._model = model = _programs_for(problem, method)
        address_of = partial(program_address, width=self._width)
        setup = MethodSetup(
            steps=method.loop.grid_steps(problem),
            tolerance=LOCAL_SHARE * problem.settings.rtol,
            size=model.layout.size,
            rhs=model.tapes["rhs"],
            program=model.tapes.get("method", Tape((), ())),
            places=np.array(model.places, dtype=np.intp).reshape(-1, 2),
            order_of=np.array(model.order_of),
            width=self._width,
            interior=problem.outputs.need_interior or model.layout.conditions > 0,
            address_of=address_of,
        )
        prepare = _from_kernels(method.kernel)
        # With one BLAS thread, a method's tables have the same bits whatever the number of cores.
        with _PREPARE_LOCK, ONE_BLAS_THREAD:
            self._make = prepare(setup)
        self._settings = {
            END: problem.end,
            STEP: problem.end / max(setup.steps, 1),
            RTOL: problem.settings.rtol,
            ATOL: -1.0 if problem.settings.atol is None else problem.settings.atol,
        }
        self._grouping = Grouping(self._width, adaptive=not setup.steps)
        self._kernel = _from_kernels(method.loop.kernel)
        self._controls = [method.loop.control(problem, model, drop) for drop in (False, True)]
        self._programs = Programs(*[0] * len(Programs._fields))
        run = {key: t for key, t in model.tapes.items() if key != "method" or method.runs_program}
        with compiling_ahead(run.values(), self._width) as helped:
            if helped:  # meanwhile the kernel is compiled here; with no runs, it calls no program
                self.solve(dict.fromkeys(model.inputs, 0.0), 0)
            tapes = sorted(run.items(), key=lambda pair: len(pair[1].instructions))
            self._programs = self._programs._replace(**{key: address_of(t) for key, t in tapes})

    def solve(self, values: Values, runs: int, paths: np.ndarray | None = None) -> Solution:
        """The outputs and status of each run."""
        solution = self.solve_with_memory(values, runs, paths, may_drop=True)[0]
        # In these runs a state has risen again from the bottom, where it may have been put early.
        if len(again := np.flatnonzero(solution.status == INACCURATE)):
            solution.put(again, self.solve_with_memory(select_runs(values, again), len(again))[0])
        return solution

    def solve_with_memory(
        self, values: Values, runs: int, paths: np.ndarray | None = None, may_drop: bool = False
    ) -> tuple[Solution, Frame, list[Any]]:
        """The solution, and the frame and the queues as the last group of runs has left them."""
        problem, layout, width = self._problem, self._model.layout, self._width
        shared, slots, varied = split_values(self._model.inputs, {**values, **self._settings}, runs)
        frame = make_frame(self._programs, layout, shared, problem.end, width, self._method.degree)
        method, frame = self._make(frame)
        observer = make_observer(layout, len(problem.outputs.scalars), problem.saved_times, width)
        solution = empty_solution(problem, runs, paths)
        solution.method[:] = self._code
        order, attempts = self._grouping.order(varied), np.empty(runs, dtype=np.float32)
        results = solution.scalars, as_paths(solution.paths, order), solution.status, attempts
        batch = Batch(order, varied, slots, *results)
        queues = self._method.loop.queues(self._model, frame)
        began = time.perf_counter()
        run_kernel(self._kernel, method, self._controls[may_drop], frame, observer, batch, *queues)
        self._grouping.learn(varied, attempts, time.perf_counter() - began)
        return solution, frame, queues
