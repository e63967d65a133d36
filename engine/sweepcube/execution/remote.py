"""What is sent to a Dask worker, and what runs there.

Contexts and tasks travel as bytes, which a scheduler can pass on without having sweepcube.
"""

import hashlib
import importlib.metadata
import pickle
import threading
import zlib
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle

import sweepcube_kernels
from sweepcube.compile.clock import working_time
from sweepcube.errors import SweepcubeError
from sweepcube.execution.faults import Fault, Trouble
from sweepcube.execution.tasks import Preparable

_lock = threading.Lock()


class Done(NamedTuple):
    """The result of a task, and the seconds that it took once its context was prepared."""

    result: Any
    seconds: float


@cache
def build_id() -> str:
    """The version, and a digest of the code: two checkouts can share a version number."""
    digest = hashlib.sha256()
    for root in (Path(__file__).parents[1], Path(sweepcube_kernels.__file__).parent):
        for path in sorted(root.rglob("*.py"), key=lambda path: path.relative_to(root).parts):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"sweepcube {importlib.metadata.version('sweepcube')} (code {digest.hexdigest()[:8]})"


def packed_context(context: Any) -> list[bytes | memoryview]:
    """The pickle of a function that gives the context, followed by the buffers of its arrays.

    A worker keeps only a context that is costly to prepare, as another may hold a whole cube.
    """
    if isinstance(context, Preparable):
        return [pickle.dumps(partial(_prepared, zlib.compress(cloudpickle.dumps(context), 1)))]
    buffers: list[pickle.PickleBuffer] = []
    header = cloudpickle.dumps(lambda: context, protocol=5, buffer_callback=buffers.append)
    return [header, *(buffer.raw() for buffer in buffers)]


def perform(context: list[bytes], task: bytes) -> Done | Trouble | Exception:
    """Run a packed task. A trouble is this worker's own, and an exception would recur on any."""
    try:
        shared, unpacked = pickle.loads(context[0], buffers=context[1:])(), pickle.loads(task)
        began = working_time()
        return Done(unpacked.perform(shared), working_time() - began)
    except SweepcubeError as error:
        return error
    except Exception as error:
        text = f"failed with {type(error).__name__}: {error}"
        if isinstance(error, OSError | MemoryError):
            return Trouble(Fault.DISK if isinstance(error, OSError) else Fault.MEMORY, text)
        return RuntimeError(text)  # The error itself might not survive pickling.


def _prepared(packed: bytes) -> Preparable:
    with _lock:  # The other threads wait for the first, and do not each compile.
        return _prepared_once(packed)


@lru_cache(maxsize=4)
def _prepared_once(packed: bytes) -> Preparable:
    context: Preparable = pickle.loads(zlib.decompress(packed))
    context.prepare(1)
    return context
