"""The evaluator of a black box: it calls the Python function, in this process or in others."""

import pickle
import threading
from typing import Any

import cloudpickle
import numpy as np

from sweepcube.errors import InputError
from sweepcube.model.black_box import BlackBox, Exceptions, Results, exception_text
from sweepcube.model.fingerprint import holds_generator
from sweepcube.solve.methods import method_names
from sweepcube.solve.problem import Problem, Solution
from sweepcube_kernels.status import EXCEPTION, INVALID_OUTPUT

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Calls:
    """An `Evaluator` for a function whose outputs a trial call has shown."""

    least_rows = 1

    def __init__(self, problem: Problem, box: BlackBox) -> None:
        self._problem, self._box = problem, box
        self._processes: dict[int, Any] | None = None  # by the thread that waits for each

    def solve(
        self, rows: np.ndarray, paths: np.ndarray | None = None, raised: Exceptions | None = None
    ) -> Solution:
        results, runs = self._call(rows), rows.shape[1]
        if raised is not None:
            raised |= results.exceptions
        scalars, paths = self._box.tables(results)
        finite = np.isfinite(scalars).all(axis=0) & np.isfinite(paths).all(axis=(0, 2))
        status = np.where(finite, 0, INVALID_OUTPUT).astype(np.int8)
        status[list(results.exceptions)] = EXCEPTION
        method = np.full(runs, method_names().index("external"), np.int8)
        return Solution(scalars, paths, status, method).blank_failures()

    def prepare(self, threads: int) -> None:
        """Give each of several threads a process of its own, as plain Python holds the GIL."""
        if threads > 1 and self._processes is None:
            self.check_portable()
            self._processes = {}

    def close(self) -> None:
        processes, self._processes = self._processes or {}, None
        for process in list(processes.values()):
            process.shutdown(kill_workers=True)

    def check_portable(self) -> None:
        if holds_generator(self._box.function):
            raise InputError(
                "the function uses a random generator that was made outside it, and every copy of "
                "that would repeat the same numbers. Make it inside the function, from a seed that "
                "is a parameter or from none; or run it here alone with workers=1."
            )
        try:
            cloudpickle.dumps(self._box)
        except (pickle.PicklingError, TypeError, AttributeError) as error:
            raise _not_portable(error) from None

    def _call(self, rows: np.ndarray) -> Results:
        problem, processes = self._problem, self._processes
        if processes is None:
            return self._box.call_each(problem.fixed, problem.varied, rows)
        import loky  # Its processes need no main guard, and they take lambdas.

        thread = threading.get_ident()
        if thread not in processes:
            processes[thread] = loky.ProcessPoolExecutor(1, env=_ONE_THREAD)
        try:
            task = processes[thread].submit(
                self._box.call_each, problem.fixed, problem.varied, rows
            )
            return task.result()
        except loky.process_executor.TerminatedWorkerError:
            del processes[thread]
            if self._processes is None:  # `close` has ended it
                raise
        except loky.BrokenProcessPool as error:
            raise _not_portable(error) from error
        # The function crashed its process. Halving finds the run that did it.
        if (middle := rows.shape[1] // 2) == 0:
            crash = ChildProcessError("the function ended its process, or ran out of memory")
            return self._box.no_results(1)._replace(exceptions={0: exception_text(crash)})
        first, second = self._call(rows[:, :middle]), self._call(rows[:, middle:])
        return Results(
            {key: np.concatenate([first.values[key], second.values[key]]) for key in first.values},
            first.exceptions | {middle + i: text for i, text in second.exceptions.items()},
        )


def _not_portable(error: Exception) -> InputError:
    """The refusal of a function that cannot be sent to another process."""
    return InputError(
        f"the function cannot be sent to other processes ({error}). Open files and connections "
        "inside it, or run it here alone with workers=1."
    )
