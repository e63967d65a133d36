"""What is derived from a system, cached so that a sweep and the checks of that sweep share it."""

import contextlib
import gc
import weakref
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, TypeVar

Derived = TypeVar("Derived")
_cache: dict[Hashable, Any] = {}


def cached_for(owners: Sequence[object], key: Hashable, derive: Callable[[], Derived]) -> Derived:
    """The result of `derive`, cached for as long as the owners exist. It must not refer to them."""
    key = (*map(id, owners), key)
    if key not in _cache:
        with collector_paused():
            _cache[key] = derive()
        for owner in owners:
            weakref.finalize(owner, _cache.pop, key, None)
    return _cache[key]


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """Pause the garbage collector, which takes a fifth of work that makes objects and frees few."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
