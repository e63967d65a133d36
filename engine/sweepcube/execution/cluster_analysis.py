"""The tasks of an analysis on a Dask cluster.

A lazy cube is pickled as the name and the stamp of its store, with whatever selection was made
of it, so the workers read the data themselves. A cube in memory travels whole. Everything
passes the scheduler as bytes, so that needs no sweepcube.
"""

import contextlib
import pickle
import secrets
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from functools import partial
from typing import Any

import cloudpickle
import xarray as xr
from distributed import KilledWorker

from sweepcube.blas import ONE_BLAS_THREAD
from sweepcube.cube.reader import read
from sweepcube.cube.scan import Item, Result, Workers
from sweepcube.errors import InputError, SweepcubeError, listing, warn
from sweepcube.execution.analysis import Threads
from sweepcube.execution.remote import build_id

_MOST_SENT_BYTES = 256 * 2**20
_WAIT_SECONDS = 30.0  # for a first worker, and for each worker's first answer
_POLL_SECONDS = 0.02


def cluster_workers(client: Any, cube: xr.Dataset) -> Workers:
    """The cluster, once its workers have shown that they can read the cube."""
    buffers: list[pickle.PickleBuffer] = []
    size = len(cloudpickle.dumps(cube, protocol=5, buffer_callback=buffers.append))
    if size + sum(buffer.raw().nbytes for buffer in buffers) > _MOST_SENT_BYTES:
        warn(
            "Running on this machine: the cube is in its memory, and too large to send. Give a "
            "stored cube that the workers can read."
        )
        return Threads(None)
    return _Cluster(client, cube)


def _portable_task() -> Callable[..., Any]:
    """A nested function is pickled by value, so it reaches a worker that lacks sweepcube."""

    def run(build: str, task: list[bytes], item: bytes) -> Any:
        try:
            from sweepcube.execution.cluster_analysis import _run_here
            from sweepcube.execution.remote import build_id
        except Exception as error:
            return f"has no usable sweepcube ({error})"
        return _run_here(task, item) if build_id() == build else f"has {build_id()}"

    return run


def _run_here(task: list[bytes], item: bytes) -> bytes:
    """The pickled result of one task, or the error that it raised."""
    try:
        with ONE_BLAS_THREAD:
            outcome = pickle.loads(task[0], buffers=task[1:])(pickle.loads(item))
    except (SweepcubeError, OSError) as error:
        outcome = error
    return pickle.dumps(outcome)


def _read_first_values(cube: xr.Dataset, _: None) -> None:
    for name, variable in cube.variables.items():
        read(cube[name], *[slice(1)] * variable.ndim)


_run = _portable_task()


class _Cluster(Workers):
    def __init__(self, client: Any, cube: xr.Dataset) -> None:
        self._client = client
        with self._connection():
            task = self._send(partial(_read_first_values, cube))  # it wakes an adaptive cluster
            self._checked = self._check(task, cube.encoding.get("source", "the cube"))

    def map(self, task: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        with self._connection():
            sent = self._send(task)
            # Loosely pinned: others, such as the successor of one that dies, may take over.
            futures = [
                self._submit(sent, item, workers=self._checked, allow_other_workers=True)
                for item in items
            ]
            try:
                return [self._result(future.result()) for future in futures]
            finally:
                for future in (*futures, sent):
                    future.release()

    def _send(self, task: Callable[..., Any]) -> Any:
        """What all tasks share, as a task of its own, which outlives any worker."""
        buffers: list[pickle.PickleBuffer] = []
        header = cloudpickle.dumps(task, protocol=5, buffer_callback=buffers.append)
        parts = [header, *(bytes(buffer.raw()) for buffer in buffers)]
        return self._client.submit(list, parts, key=f"sweepcube-{secrets.token_hex(16)}")

    def _submit(self, task: Any, item: Any, **placement: Any) -> Any:
        key = f"sweepcube-{secrets.token_hex(16)}"
        return self._client.submit(_run, build_id(), task, pickle.dumps(item), key=key, **placement)

    def _check(self, task: Any, source: str) -> list[str]:
        """The workers that answered, unless some have other code or cannot read the cube."""
        addresses = _wait_for(self._client.nthreads)
        probes = {address: self._submit(task, None, workers=[address]) for address in addresses}
        # One that is busy, frozen or gone is passed over.
        _wait_for(lambda: all(probe.done() for probe in probes.values()))
        answers = {a: probe.result() for a, probe in probes.items() if probe.status == "finished"}
        for future in (*probes.values(), task):
            future.release()
        if not answers:
            raise SweepcubeError(
                f"no worker of the cluster answered within {_WAIT_SECONDS:g} s. Start some with "
                "`dask worker ADDRESS`, or leave out the scheduler to use this machine."
            )
        if others := [f"{a} {answer}" for a, answer in answers.items() if isinstance(answer, str)]:
            raise _other_code(listing(others))
        if blind := [address for address, answer in answers.items() if pickle.loads(answer)]:
            raise InputError(
                f"{'this worker does' if len(blind) == 1 else 'these workers do'} not see the same "
                f"cube at {source}: {listing(blind)}. Put it on a file system that all share, or "
                "leave out the scheduler to use this machine."
            )
        return list(answers)

    def _result(self, answer: bytes | str) -> Any:
        if isinstance(answer, str):
            raise _other_code(f"that joined late {answer}")
        if isinstance(outcome := pickle.loads(answer), Exception):
            raise outcome if isinstance(outcome, SweepcubeError) else SweepcubeError(str(outcome))
        return outcome

    @contextlib.contextmanager
    def _connection(self) -> Iterator[None]:
        lost = SweepcubeError("the connection to the Dask scheduler was lost. Try again.")
        if self._client.status != "running":
            raise lost
        try:
            yield
        except KilledWorker:
            raise SweepcubeError(
                "workers keep dying in this analysis. Read their logs, and give each thread 500 MB."
            ) from None
        except (OSError, CancelledError) as error:
            raise lost from error


def _wait_for(found: Callable[[], Result]) -> Result:
    """The first true result, or the last when the time is up."""
    deadline = time.monotonic() + _WAIT_SECONDS
    while not (result := found()) and time.monotonic() < deadline:
        time.sleep(_POLL_SECONDS)
    return result


def _other_code(workers: str) -> InputError:
    return InputError(
        f"This machine has {build_id()}, but worker {workers}. Install the same sweepcube on "
        "every worker, and restart them."
    )
