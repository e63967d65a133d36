"""What runs on a Dask worker. It needs the study's text and a range of rows, and no file."""

import hashlib
import json
import threading
import time
from collections.abc import Callable
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import sweepcube
import sweepcube_kernels
from sweepcube.execution.job import Job
from sweepcube.study.plan import make_plan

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


@lru_cache(maxsize=4)
def _job(study: bytes) -> Job:
    job = Job(make_plan(json.loads(study)))
    job.prepare()
    return job


def solve_chunk(study: bytes, start: int, stop: int) -> tuple[Any, ...]:
    """The seconds that solving took, then the fields of the chunk."""
    with _lock:
        job = _job(study)
    began = time.perf_counter()
    chunk = job.solve_chunk(start, stop)
    return time.perf_counter() - began, *chunk


def portable_functions() -> tuple[Callable[[], str], Callable[..., Any]]:
    """A function that gives a worker's build, and a task that checks it and then solves.

    Nested functions are pickled by value. So these reach a worker that lacks sweepcube, which
    can then say so, and the scheduler needs no sweepcube at all.
    """

    def identify() -> str:
        try:
            from sweepcube.execution.remote import build_id
        except Exception as error:
            return f"no usable sweepcube ({error})"
        return build_id()

    def solve(study: bytes, build: str, start: int, stop: int) -> Any:
        if identify() != build:
            return None
        from sweepcube.execution.remote import solve_chunk

        return solve_chunk(study, start, stop)

    return identify, solve
