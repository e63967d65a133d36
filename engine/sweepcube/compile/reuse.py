"""What is derived from a system, kept so that a sweep and the checks of that sweep share it."""

import weakref
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

from sweepcube.compile.programs import ModelPrograms, build_programs
from sweepcube.model.outputs import Outputs
from sweepcube.model.system import System

Derived = TypeVar("Derived")
_kept: dict[Hashable, Any] = {}


def kept(owners: Sequence[object], key: Hashable, derive: Callable[[], Derived]) -> Derived:
    """What `derive` gives, for as long as these very objects exist. It must not refer to them."""
    key = (*map(id, owners), key)
    if key not in _kept:
        _kept[key] = derive()
        for owner in owners:
            weakref.finalize(owner, _kept.pop, key, None)
    return _kept[key]


def programs_for(system: System, outputs: Outputs, **method: Any) -> ModelPrograms:
    """What `build_programs` gives."""
    key = tuple(method.items())
    return kept([system, outputs], key, lambda: build_programs(system, outputs, **method))
