"""One method, compiled for one problem."""

import math
import pkgutil
import threading
from functools import partial
from typing import Any

import numpy as np

from sweepcube.blas import ONE_BLAS_THREAD
from sweepcube.compile.code import program_address, run_kernel
from sweepcube.compile.function import Values, split_values
from sweepcube.compile.helpers import compiling_ahead
from sweepcube.compile.programs import programs_for
from sweepcube.expr.expression import ATOL, END, RTOL, STEP
from sweepcube.solve.methods import METHOD_NAMES, METHODS
from sweepcube.solve.problem import Problem, Solution, empty_solution
from sweepcube.solve.settings import STEPS_IN_FREE_TIME, SolverSection, count_steps
from sweepcube_kernels.frame import Batch, Frame, Programs, as_paths, make_frame
from sweepcube_kernels.method import Task
from sweepcube_kernels.ode.adaptive import Control
from sweepcube_kernels.reductions import make_observer
from sweepcube_kernels.simd.arrays import LaneArray
from sweepcube_kernels.simd.host import register_width
from sweepcube_kernels.simd.program import Tape
from sweepcube_kernels.triggers import EventQueue, make_queue

# The errors of the steps add up, so each is held to this share of what the user asks for.
_LOCAL_SHARE = 0.1
# Each switch at a known time adds this share of max_steps, up to so many times max_steps in all.
_SWITCH_SHARE, _CAPUTO_SWITCH_SHARE, _MOST_LIMITS = 5e-4, 5e-3, 50
_PREPARE_LOCK = threading.Lock()


def _from_kernels(name: str) -> Any:
    return pkgutil.resolve_name(f"sweepcube_kernels.{name}")


class Integrator:
    """Solves batches of runs in time. Several threads may use one at once."""

    def __init__(self, problem: Problem, name: str) -> None:
        method = METHODS[name]
        self._problem, self._name, self._method = problem, name, method
        self._width = method.registers * register_width()
        self._model = programs_for(
            problem.system,
            problem.outputs,
            adaptive=method.adaptive,
            caputo=method.caputo,
            extra=method.program,
        )
        address_of = partial(program_address, width=self._width)
        steps = 0 if method.adaptive else count_steps(problem.end, problem.settings.step)
        task = Task(
            steps=steps,
            tolerance=_LOCAL_SHARE * problem.settings.rtol,
            program=self._model.tapes.get("method", Tape((), ())),
            places=np.array(self._model.places, dtype=np.intp).reshape(-1, 2),
            rhs=self._model.tapes["rhs"],
            order_of=np.array(self._model.order_of),
            width=self._width,
            interior=problem.outputs.need_interior or self._model.layout.conditions > 0,
            address_of=address_of,
        )
        prepare = _from_kernels(method.kernel)
        # With one BLAS thread, a method's tables have the same bits whatever the number of cores.
        with _PREPARE_LOCK, ONE_BLAS_THREAD:
            self._make = prepare(task)
        atol = -1.0 if problem.settings.atol is None else problem.settings.atol
        self._settings = {
            END: problem.end,
            STEP: problem.end / max(steps, 1),
            RTOL: problem.settings.rtol,
            ATOL: atol,
        }
        shared = "ode.adaptive:solve_adaptive" if method.adaptive else "fixed_step:solve_fixed"
        self._kernel = _from_kernels(method.loop or shared)
        self._stepping = self._control() if method.adaptive else steps
        with compiling_ahead(self._model.tapes.values(), self._width) as helped:
            if helped:  # meanwhile the kernel is compiled here; with no runs, it calls no program
                self._link({})
                self.solve(dict.fromkeys(self._model.inputs, 0.0), 0)
            tapes = sorted(self._model.tapes.items(), key=lambda pair: len(pair[1].instructions))
            self._link({key: address_of(tape) for key, tape in tapes})

    def solve(self, values: Values, runs: int, paths: np.ndarray | None = None) -> Solution:
        """The outputs and status of each run."""
        return self.solve_with_memory(values, runs, paths)[0]

    def solve_with_memory(
        self, values: Values, runs: int, paths: np.ndarray | None = None
    ) -> tuple[Solution, Frame, EventQueue]:
        """The solution, and the working memory as the last group of runs has left it."""
        problem, layout = self._problem, self._model.layout
        shared, slots, varied = split_values(self._model.inputs, {**values, **self._settings}, runs)
        method, frame = self._make(
            make_frame(
                self._programs, layout, shared, problem.end, self._width, self._method.degree
            )
        )
        observer = make_observer(
            layout, len(problem.outputs.scalars), problem.saved_times, self._width
        )
        solution = empty_solution(problem, runs, paths)
        solution.method[:] = METHOD_NAMES.index(self._name)
        batch = Batch(varied, slots, solution.scalars, as_paths(solution.paths), solution.status)
        queue = self._idle_queue
        if queue.events:
            queue = self._queue_for(frame.latches[layout.conditions :])
        queues = [queue] if self._method.adaptive else []  # a grid cannot locate a trigger
        run_kernel(self._kernel, method, self._stepping, frame, observer, batch, *queues)
        return solution, frame, queue

    def _link(self, addresses: dict[str, int]) -> None:
        self._programs = Programs(*(addresses.get(key, 0) for key in Programs._fields))
        self._queue_for = partial(
            make_queue, self._model.rules, addresses.get("test", 0), addresses.get("act", 0)
        )
        self._idle_queue = self._queue_for(LaneArray.zeros(0, self._width))  # never written to

    def _control(self) -> Control:
        settings, end = self._problem.settings, self._problem.end
        longest = end / STEPS_IN_FREE_TIME if self._model.free_time else math.inf
        steps = min(settings.max_steps, 2**56)
        # A limit below the default is meant as it stands.
        generous = steps >= SolverSection.model_fields["max_steps"].default
        per_switch = _CAPUTO_SWITCH_SHARE if self._method.caputo else _SWITCH_SHARE
        return Control(
            rtol=_LOCAL_SHARE * settings.rtol,
            atol=-1.0 if settings.atol is None else _LOCAL_SHARE * settings.atol,
            depth=self._problem.depth,
            max_step=settings.max_step or longest,
            caution=self._problem.caution,
            regrowing=np.array(self._model.regrowing) & (settings.atol is None),
            max_steps=steps,
            per_switch=per_switch * steps if generous else 0.0,
            most_steps=_MOST_LIMITS * steps,
            leave_if_stiff=settings.method == "auto",
        )
