"""Telling the user, once, that the wait is for the compiler."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from sweepcube.compile.cache import cache_folder, is_writable

_listeners, _said = 0, False


@contextmanager
def telling_of_compiling() -> Iterator[None]:
    """Allow the announcement while this is open, as somebody is watching standard error."""
    global _listeners
    _listeners += 1
    try:
        yield
    finally:
        _listeners -= 1


def say_compiling() -> None:
    """Announce a compilation that takes seconds, unless one has been announced already."""
    global _said
    if _listeners and not _said:
        _said = True
        outlook = (
            "This is done once, and then kept in a cache."
            if is_writable()
            else f"This is done at every start, as {cache_folder()} cannot be written. Set "
            "SWEEPCUBE_CACHE_DIR to a folder that can."
        )
        print(f"Compiling. {outlook}", file=sys.stderr, flush=True)
