"""Calling a model that is a Python function, in this process or in others."""

import math
import pickle
import threading
from typing import Any

import cloudpickle
import numpy as np

from sweepcube.cube.exceptions import first_of_each
from sweepcube.cube.schema import Chunk, Schema
from sweepcube.errors import InputError
from sweepcube.model.black_box import BlackBox, Results, exception_text
from sweepcube.model.fingerprint import holds_generator
from sweepcube.solve.methods import METHOD_NAMES
from sweepcube.study.plan import Plan
from sweepcube_kernels.status import EXCEPTION, INVALID_OUTPUT


class Calls:
    """Makes chunks from a function's results. Several threads may use one at once."""

    def __init__(self, plan: Plan, schema: Schema, box: BlackBox) -> None:
        self._plan, self._schema, self._box = plan, schema, box
        self._processes: dict[int, Any] | None = None  # by the thread that waits for each

    def use_processes(self) -> None:
        """From now on each thread has a process of its own, as plain Python holds the GIL."""
        self.check_portable()
        self._processes = {}

    def check_portable(self) -> None:
        """Refuse a function that cannot be copied to other processes, or would be wrong there."""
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

    def close(self) -> None:
        """End the processes."""
        processes, self._processes = self._processes or {}, None
        for process in list(processes.values()):
            process.shutdown(kill_workers=True)

    def chunk(self, start: int, rows: np.ndarray, cases: np.ndarray) -> Chunk:
        """The runs with these rows, given the rows of their cases."""
        results, schema = self._call(cases), self._schema
        chunk = schema.empty_chunk(start, start + rows.shape[1])
        chunk.parameters[:], chunk.method[:] = rows, METHOD_NAMES.index("external")
        columns = schema.columns(chunk)
        with np.errstate(over="ignore"):  # of float32, which is caught below
            for name, key in self._plan.file.outputs.items():
                columns[name][:] = results.values[str(key)].reshape(columns[name].shape)
        finite = np.isfinite(chunk.scalars).all(axis=0) & np.isfinite(chunk.paths).all(axis=(0, 2))
        chunk.status[:] = np.where(finite, 0, INVALID_OUTPUT)
        chunk.status[list(results.exceptions)] = EXCEPTION
        chunk.scalars[:, ~finite] = chunk.paths[:, ~finite] = math.nan
        raised = ((start + i // schema.scenarios, text) for i, text in results.exceptions.items())
        chunk.exceptions.extend(first_of_each(raised))
        return chunk

    def _call(self, cases: np.ndarray) -> Results:
        problem, processes = self._plan.problem, self._processes
        if processes is None:
            return self._box.call_each(problem.fixed, problem.varied, cases)
        import loky  # whose processes need no main guard, and take lambdas

        thread = threading.get_ident()
        if thread not in processes:
            processes[thread] = loky.ProcessPoolExecutor(1, env=_ONE_THREAD)
        try:
            task = processes[thread].submit(
                self._box.call_each, problem.fixed, problem.varied, cases
            )
            return task.result()
        except loky.process_executor.TerminatedWorkerError:
            del processes[thread]
            if self._processes is None:  # we ended it
                raise
        except loky.BrokenProcessPool as error:
            raise _not_portable(error) from error
        # The function crashed its process. Halving finds the run that did it.
        if (middle := cases.shape[1] // 2) == 0:
            crash = ChildProcessError("the function ended its process, or ran out of memory")
            return self._box.no_results(1)._replace(exceptions={0: exception_text(crash)})
        first, second = self._call(cases[:, :middle]), self._call(cases[:, middle:])
        return Results(
            {key: np.concatenate([first.values[key], second.values[key]]) for key in first.values},
            first.exceptions | {middle + i: text for i, text in second.exceptions.items()},
        )


_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def _not_portable(error: Exception) -> InputError:
    """The refusal of a function that cannot be sent to another process."""
    return InputError(
        f"the function cannot be sent to other processes ({error}). Open files and connections "
        "inside it, or run it here alone with workers=1."
    )
