"""What is derived from a system, kept so that a sweep and the checks of that sweep share it."""

import contextlib
import gc
import weakref
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, TypeVar

Derived = TypeVar("Derived")
_kept: dict[Hashable, Any] = {}


def kept(owners: Sequence[object], key: Hashable, derive: Callable[[], Derived]) -> Derived:
    """What `derive` gives, for as long as these very objects exist. It must not refer to them."""
    key = (*map(id, owners), key)
    if key not in _kept:
        with collector_paused():
            _kept[key] = derive()
        for owner in owners:
            weakref.finalize(owner, _kept.pop, key, None)
    return _kept[key]


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """For work that makes many objects and frees few. Collecting would take a fifth of its time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
