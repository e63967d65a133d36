"""The stand-in for a user's module, class or object while a function is traced."""

import argparse
import copy
import dataclasses
import functools
import inspect
import sys
import types
from collections.abc import Callable
from typing import Any

_LIBRARIES = {*sys.stdlib_module_names, "numpy", "scipy", "pandas", "xarray", "matplotlib", "numba"}
_ARITHMETIC = "add sub mul truediv floordiv mod pow matmul and or xor"
_OTHERS = (
    "eq ne lt le gt ge hash call getitem setitem len iter next contains float int index round neg "
    "pos abs invert enter exit str repr format"
)
_SPECIAL = {f"__{name}__" for name in f"{_ARITHMETIC} {_OTHERS}".split()}
_SPECIAL |= {f"__r{name}__" for name in _ARITHMETIC.split()}


def is_library(value: Any) -> bool:
    """Whether a module, function or class, or an object's class, comes from a library."""
    if isinstance(value, types.SimpleNamespace | argparse.Namespace):
        return False  # these only hold the user's values
    if isinstance(value, types.ModuleType):
        home = value.__name__
    else:
        home = (value if isinstance(value, type | types.FunctionType) else type(value)).__module__
    return str(home).split(".")[0] in _LIBRARIES - {"__main__"}


class Proxy:
    """A module, class or object, each of whose attributes is copied when it is first read."""

    __slots__ = ("__original", "__sandbox", "__values")

    def __init__(self, original: Any, sandbox: Any) -> None:
        for name, value in (("original", original), ("sandbox", sandbox), ("values", {})):
            object.__setattr__(self, f"_Proxy__{name}", value)

    def __getattr__(self, name: str) -> Any:
        original, sandbox, values = self.__original, self.__sandbox, self.__values
        if name in values:
            return values[name]
        member = inspect.getattr_static(type(original), name, None)
        if isinstance(member, property):
            return sandbox.copy(member.fget)(self)
        if isinstance(member, functools.cached_property):
            value = sandbox.copy(member.func)(self)
        elif isinstance(original, types.ModuleType) and is_library(original):
            value = sandbox.copy(getattr(original, name))  # math.e is no parameter e
        else:
            value = sandbox.named(name, getattr(original, name))
        values[name] = value
        return value

    def __setattr__(self, name: str, value: Any) -> None:
        self.__sandbox.attributes_set.add(name)
        self.__values[name] = value

    @property
    def __dict__(self) -> dict[str, Any]:  # type: ignore[override]
        return {name: getattr(self, name) for name in vars(self.__original)}

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return type(self.__original)  # for isinstance and super

    def __instancecheck__(self, value: Any) -> bool:
        return isinstance(value, self.__original)

    def __bool__(self) -> bool:
        return bool(self.__original)

    def __copy__(self) -> "Proxy":
        twin = proxy_of(self.__original, self.__sandbox)
        twin.__values.update(self.__values)
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> "Proxy":
        twin = memo[id(self)] = proxy_of(copy.deepcopy(self.__original), self.__sandbox)
        twin.__values.update(copy.deepcopy(self.__values, memo))
        return twin


def original_of(value: Any) -> Any:
    """What a proxy stands for; anything else as it is."""
    return value._Proxy__original if isinstance(value, Proxy) else value


def as_instance(value: Any) -> Any:
    """A true instance with the fields of a dataclass's proxy, for `asdict` and the like."""
    original = original_of(value)
    if original is value or isinstance(original, type) or not dataclasses.is_dataclass(original):
        return original
    instance = copy.copy(original)
    for field in dataclasses.fields(original):
        object.__setattr__(instance, field.name, as_instance(getattr(value, field.name)))
    return instance


def proxy_of(original: Any, sandbox: Any) -> Proxy:
    """A proxy that has the operators which the original has, and no others."""
    kind: Any = type(original)
    return _proxy_class(kind)(original, sandbox)


@functools.lru_cache(256)
def _proxy_class(kind: type) -> type[Proxy]:
    members = {name: x for base in reversed(kind.__mro__) for name, x in vars(base).items()}
    own = {name: members[name] and _forward(name, members[name]) for name in _SPECIAL & {*members}}
    return type(kind.__name__, (Proxy,), {**own, "__slots__": ()})


def _forward(name: str, member: Any) -> Callable[..., Any]:
    def method(self: Any, *args: Any, **options: Any) -> Any:
        original, sandbox = self._Proxy__original, self._Proxy__sandbox
        if name == "__call__" and isinstance(original, type):
            return sandbox.copy(original(*args, **options))
        bound = member.__get__(original, type(original)) if hasattr(member, "__get__") else member
        if isinstance(member, types.WrapperDescriptorType):  # compiled, so it knows no proxies
            return bound(*map(original_of, args), **options)
        return sandbox.copy(bound)(*args, **options)

    return method
