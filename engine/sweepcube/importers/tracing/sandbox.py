"""A copy of a function and of all that it can reach, so that calling it changes nothing real.

Whatever is reached under the name of a parameter is replaced on the way: a global, a variable of a
closure, an attribute, the value of a key, or a default.
"""

import builtins
import collections
import copy
import dataclasses
import dis
import enum
import functools
import numbers
import random
import sys
import types
from collections.abc import Mapping
from typing import Any

import numpy as np

from sweepcube.importers.tracing.containers import TracedList, TracedTuple, traced_pandas
from sweepcube.importers.tracing.paths import MARK
from sweepcube.importers.tracing.proxy import Proxy, as_instance, is_library, original_of, proxy_of
from sweepcube.importers.tracing.rebinding import BUILT_INS, tracing_form
from sweepcube.importers.tracing.tracer import TracedArray, Tracer, traced_array

_GENERATORS = (random.Random, np.random.RandomState, np.random.Generator)
_PLAIN = (numbers.Number, str, bytes, type(None), np.generic, enum.Enum, Tracer)
_FIELD_READERS = (dataclasses.asdict, dataclasses.astuple, dataclasses.fields, dataclasses.replace)
_STAND_INS = {TracedList: list, TracedTuple: tuple, TracedArray: np.ndarray}


def is_numeric(value: Any) -> bool:
    """Whether a value is a number, or an array or nested lists of numbers."""
    try:
        return not isinstance(value, Mapping) and np.asarray(value).dtype.kind in "fiu"
    except (ValueError, TypeError):
        return False


class _TypeOf(type):
    """Makes a class that stands for `type`."""

    def __call__(cls, *args: Any) -> Any:
        return vars(cls)["of"](*args) if len(args) == 1 else type(*args)

    def __instancecheck__(cls, value: Any) -> bool:
        return isinstance(value, type)


class Sandbox:
    """Makes the copies. With `tracing`, they accept tracers; for `literal`, see `Attempt`."""

    def __init__(self, replacements: Mapping[str, Any], tracing: bool, literal: bool) -> None:
        self.replaced: dict[str, list[Any]] = {}  # what stood under each name before
        self._replacements, self._tracing, self._literal = replacements, tracing, literal
        self._copies: dict[int, tuple[Any, Any]] = {}  # by id; holding the original keeps it valid
        self._globals: dict[int, tuple[dict[str, Any], dict[str, Any]]] = {}
        self.attributes_set: set[str] = set()
        self._builtins = {
            **vars(builtins),
            **(BUILT_INS if tracing else {}),
            **({"int": int} if literal else {}),
            "type": _TypeOf("type", (), {"of": self._type}),
            "__import__": lambda *args, **options: self.copy(__import__(*args, **options)),
            "print": lambda *_, **__: None,
            "super": self._super,
            MARK: True,
        }

    def _super(self, *args: Any) -> Any:
        """`super`, whose methods are copies too."""
        if not args:
            frame = sys._getframe(1)
            args = frame.f_locals["__class__"], frame.f_locals[frame.f_code.co_varnames[0]]
        kind, owner = args
        return proxy_of(super(original_of(kind), owner), self)

    def _type(self, value: Any) -> Any:
        """`type`, which gives the stand-in by which the function knows the class."""
        kind = _STAND_INS.get(value.__class__, value.__class__)
        return self._builtins[kind.__name__] if kind in (int, float) else self.copy(kind)

    def assigned(self) -> list[str]:
        """The globals and attributes to which the copies have assigned."""
        changed = set(self.attributes_set)
        for names, first in self._globals.values():
            changed.update(name for name in first if names.get(name) is not first[name])
        return sorted(changed)

    def named(self, name: Any, value: Any) -> Any:
        """The copy of what is reached under a name."""
        if name in self._replacements and is_numeric(value):
            self.replaced.setdefault(name, []).append(value)
            value = self._replacements[name]
        return self.copy(value, name if isinstance(name, str) else "")

    def copy(self, value: Any, name: str = "") -> Any:
        """The copy of a value, which is made once however often the value is reached."""
        if isinstance(value, (Proxy, *_PLAIN)):
            return value
        if id(value) not in self._copies:
            self._keep(value, self._new(value, name))
        return self._copies[id(value)][1]

    def _keep(self, value: Any, copied: Any) -> Any:
        self._copies[id(value)] = value, copied
        return copied

    def _new(self, value: Any, name: str) -> Any:
        if isinstance(value, list | tuple | dict | np.ndarray) or hasattr(type(value), "iloc"):
            return self._container(value, name)
        if type(value) in (set, frozenset):
            return type(value)(map(self.copy, value))
        if isinstance(value, (set, bytearray, collections.deque, *_GENERATORS)):
            return copy.deepcopy(value)
        if isinstance(value, functools.partial):
            keywords = {key: self.copy(item, key) for key, item in value.keywords.items()}
            return functools.partial(self.copy(value.func), *self.copy(value.args), **keywords)
        if isinstance(value, np.vectorize):
            return np.vectorize(self.copy(value.pyfunc), [object] if self._tracing else None)
        if isinstance(value, types.ModuleType):
            return proxy_of(value, self)
        if callable(value) and not isinstance(value, type):
            owner = getattr(value, "__self__", None)
            if isinstance(owner, (list, dict, set, collections.deque, *_GENERATORS)):
                return getattr(self.copy(owner), value.__name__)
            if isinstance(value, types.MethodType):
                return types.MethodType(self.copy(value.__func__), self.copy(owner))
            if hasattr(value, "py_func") or hasattr(value, "cache_info"):  # Numba's, or a cache
                return self.copy(getattr(value, "py_func", None) or value.__wrapped__)
        if any(value is reader for reader in _FIELD_READERS):
            return lambda first, **options: self.copy(value(as_instance(first), **options))
        if self._literal and (value is np.select or hasattr(type(value), "toarray")):
            return value
        if is_library(value):
            return tracing_form(value, name) if self._tracing else value
        if isinstance(value, types.FunctionType):
            return self._function(value)
        is_special = isinstance(value, type) and issubclass(value, BaseException | enum.Enum)
        return value if is_special else proxy_of(value, self)

    def _container(self, value: Any, name: str) -> Any:
        copied: Any
        if isinstance(value, dict):
            copied = self._keep(value, copy.copy(value))  # first, as it may hold itself
            copied.clear()
            for key, item in value.items():
                copied[self.copy(key)] = self.named(key, item)
        elif isinstance(value, list) and type(value) not in (list, TracedList):
            copied = self._keep(value, copy.copy(value))  # with the methods of its class
            copied[:] = map(self.copy, value)
        elif isinstance(value, list):
            copied = self._keep(value, TracedList() if self._tracing else [])
            copied.extend(map(self.copy, value))
        elif hasattr(value, "_make"):  # a named tuple
            copied = value._make(map(self.named, value._fields, value))
        elif isinstance(value, tuple):
            copied = (TracedTuple if self._tracing else tuple)(map(self.copy, value))
        elif not self._tracing or isinstance(value, np.matrix | np.ma.MaskedArray):
            copied = value.copy()
        elif isinstance(value, np.ndarray):
            # Zeros may be there to be filled with tracers.
            is_scratch = value.dtype == float and not value.any() and not self._literal
            copied = traced_array(value.astype(object if is_scratch else value.dtype), name)
        else:
            copied = traced_pandas(value)
        if isinstance(copied, TracedList | TracedTuple):
            copied.label = name
        return copied

    def _function(self, function: types.FunctionType) -> Any:
        code, real = function.__code__, function.__globals__
        if id(real) not in self._globals:  # the functions of one module share them
            self._globals[id(real)] = {**real, "__builtins__": self._builtins}, {}
        names, first = self._globals[id(real)]
        unseen = [cell for cell in function.__closure__ or () if id(cell) not in self._copies]
        for cell in unseen:
            self._keep(cell, types.CellType())
        cells = tuple(map(self.copy, function.__closure__ or ()))
        # Kept before its parts are copied, as functions may refer to each other.
        copied = self._keep(function, types.FunctionType(code, names, None, None, cells))
        for name in _globals_used(code):
            if name in real and name not in first:
                first[name] = None
                first[name] = names[name] = self.named(name, real[name])
        for name, old, new in zip(code.co_freevars, function.__closure__ or (), cells, strict=True):
            if any(old is cell for cell in unseen):
                new.cell_contents = self.named(name, old.cell_contents)
        defaults = function.__defaults__ or ()
        arguments = code.co_varnames[code.co_argcount - len(defaults) : code.co_argcount]
        copied.__defaults__ = tuple(map(self.named, arguments, defaults))
        copied.__kwdefaults__ = self.copy(function.__kwdefaults__)
        vars(copied).update(self.copy(vars(function)))
        return copied


@functools.lru_cache(256)
def _globals_used(code: types.CodeType) -> tuple[str, ...]:
    own = (i.argval for i in dis.get_instructions(code) if i.opname.endswith("_GLOBAL"))
    inner = (_globals_used(part) for part in code.co_consts if isinstance(part, types.CodeType))
    return tuple(dict.fromkeys([*own, *(name for names in inner for name in names)]))
