"""Saying, once, that the wait is for the compiler."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

_listeners, _said = 0, False


@contextmanager
def telling_of_compiling() -> Iterator[None]:
    """While this is open, somebody is watching standard error."""
    global _listeners
    _listeners += 1
    try:
        yield
    finally:
        _listeners -= 1


def say_compiling() -> None:
    """For a compilation that takes seconds."""
    global _said
    if _listeners and not _said:
        _said = True
        print(
            "Compiling. This is done once, and then kept in a cache.", file=sys.stderr, flush=True
        )
