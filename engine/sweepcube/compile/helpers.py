"""Compiling long programs on the other cores.

LLVM works on one thread at a time, so the helpers are processes. They only fill the cache. Whoever
needs a program first takes its lock there and compiles it, so a helper that is slow, or fails, or
cannot be started, costs nothing but its help.
"""

import contextlib
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator

import dask.system

from sweepcube.compile.announcement import say_compiling
from sweepcube.compile.cache import is_writable
from sweepcube.compile.code import is_compiled, program_address
from sweepcube_kernels.simd.program import Tape

_WORTH_A_PROCESS = 2500  # instructions, which take LLVM about as long as Python takes to start


@contextlib.contextmanager
def compiling_ahead(tapes: Iterable[Tape], width: int) -> Iterator[bool]:
    """Hand the long tapes to helpers, and say whether there are any. Leaving ends the helpers."""
    long = [
        t for t in tapes if len(t.instructions) >= _WORTH_A_PROCESS and not is_compiled(t, width)
    ]
    long.sort(key=lambda tape: -len(tape.instructions))
    helpers: list[subprocess.Popen[bytes]] = []
    try:
        if long:
            say_compiling()
            count = min(dask.system.cpu_count() - 1, len(long)) if is_writable() else 0
            with contextlib.suppress(OSError):
                for first in range(count):
                    helpers.append(_start(long[first::count], width))
        yield bool(helpers)
    finally:
        for helper in helpers:
            helper.kill()
            helper.wait()


def _start(tapes: list[Tape], width: int) -> "subprocess.Popen[bytes]":
    with tempfile.TemporaryFile() as work:  # a pipe would block until the helper has started
        pickle.dump((tapes, width), work)
        work.seek(0)
        command = [sys.executable, "-P", "-m", __name__]  # -P: nothing from the working folder
        return subprocess.Popen(
            command, stdin=work, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )


if __name__ == "__main__":
    given, lanes = pickle.load(sys.stdin.buffer)
    for one in given:
        program_address(one, lanes)
