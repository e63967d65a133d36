"""What runs on a Dask worker. It needs the study and a task, and no file of the user's."""

import contextlib
import hashlib
import pickle
import tempfile
import threading
import time
import zlib
from collections.abc import Callable
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import cloudpickle

import sweepcube
import sweepcube_kernels
from sweepcube.execution.job import Job
from sweepcube.execution.tasks import Task
from sweepcube.study.plan import make_plan

_PROBE_TRIES = 12
_lock = threading.Lock()


@cache
def build_id() -> str:
    """The version, and a digest of the code: two checkouts can share a version number."""
    digest = hashlib.sha256()
    for package in (sweepcube, sweepcube_kernels):
        root = Path(str(package.__file__)).parent
        for path in sorted(root.rglob("*.py"), key=lambda path: path.relative_to(root).parts):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"sweepcube {sweepcube.__version__} (code {digest.hexdigest()[:8]})"


def packed_job(job: Job) -> bytes:
    """All that a worker needs to make the job again. [cluster] stays here."""
    keys = {**job.plan.to_table(), "model": job.plan.model, "cluster": None}
    job.evaluator.check_portable()
    return zlib.compress(cloudpickle.dumps(keys), 1)


def packed_task(task: Task) -> bytes:
    """A task as bytes, which a scheduler can pass on without knowing sweepcube."""
    return pickle.dumps((task.function, task.arguments))


@lru_cache(maxsize=4)
def _job(packed: bytes) -> Job:
    job = Job(make_plan(pickle.loads(zlib.decompress(packed))))
    job.prepare(1)
    return job


def perform(job: bytes, task: bytes) -> tuple[Any, float]:
    """The result of a packed task, and the seconds that it took without compiling."""
    with _lock:
        unpacked = _job(job)
    function, arguments = pickle.loads(task)
    began = time.perf_counter()
    return function(unpacked, *arguments), time.perf_counter() - began


def folder_trouble(probe: str) -> str:
    """Why this worker cannot write beside the driver's file; empty if it can."""
    file = Path(probe)
    for _ in range(_PROBE_TRIES):  # a network file system may show a new file late
        with contextlib.suppress(OSError):
            if file in file.parent.iterdir():
                break
        time.sleep(0.25)
    else:
        return f"does not see the folder {file.parent}"
    try:
        tempfile.TemporaryFile(dir=file.parent, suffix=".tmp").close()
    except OSError as error:
        return f"cannot write in {file.parent} ({error.strerror})"
    return ""


def portable_functions() -> tuple[Callable[..., Any], Callable[..., Any]]:
    """A function that asks a worker what makes it unfit, and one that tries a task on it.

    Nested functions are pickled by value. So these reach a worker that lacks sweepcube, which
    can then say so, and the scheduler needs no sweepcube at all.
    """

    def trouble(build: str, probe: str = "") -> str:
        try:
            from sweepcube.execution.remote import build_id
        except Exception as error:
            return f"has no usable sweepcube ({error})"
        if build_id() != build:
            return f"has {build_id()}"
        from sweepcube.execution.remote import folder_trouble

        return folder_trouble(probe) if probe else ""

    async def examine(build: str, probe: str) -> str:
        import asyncio

        return await asyncio.to_thread(trouble, build, probe)  # the worker stays responsive

    def attempt(task: bytes, job: bytes, build: str) -> tuple[Any, ...]:
        """("done", result, seconds); or "unfit" or "error", the worker's address, and why."""
        from distributed import get_worker

        if reason := trouble(build):
            return "unfit", get_worker().address, reason
        from sweepcube.execution.remote import perform

        try:
            return "done", *perform(job, task)
        except Exception as error:
            kind = "unfit" if isinstance(error, OSError | MemoryError) else "error"
            return kind, get_worker().address, f"failed with {type(error).__name__}: {error}"

    return examine, attempt
