"""Named tuples that reach a kernel as one address.

Numba passes a named tuple by value, so a frame would be a hundred arguments of every helper. That
doubles the time to compile. Here its fields are packed into 8-byte slots before the call, and
`frame.y` is a load from them. They never change during a call, so LLVM may move those loads freely.
"""

import hashlib
import struct
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import (
    NativeValue,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)
from numba.np.arrayobj import populate_array

from sweepcube_kernels.simd.arrays import LaneArray, LaneArrayType
from sweepcube_kernels.simd.lanes import DOUBLE

_SLOT = ir.IntType(64)
_NUMBERS = {"?": types.boolean, "q": types.int64, "Q": types.uint64, "d": types.float64}


class Packed:
    """A named tuple of numbers, arrays and other such tuples, ready for a kernel."""

    def __init__(self, fields: tuple[Any, ...]) -> None:
        slots: list[Any] = []
        self.fields = fields  # which keeps the arrays alive
        self.kind = _flatten(fields, slots)
        self._memory = np.frombuffer(_packer(self.kind).pack(*slots), dtype=np.int64)
        self.address = self._memory.ctypes.data


def _flatten(value: Any, slots: list[Any]) -> Any:
    """Add a value's slots, and return all that decides its type, as plain data."""
    if isinstance(value, LaneArray):
        slots += (value.address, value.row_length)
        return "lanes", value.data.shape[-1], value.data.ndim - 1
    if isinstance(value, np.ndarray):
        slots += (value.ctypes.data, *value.shape, *value.strides)
        return "array", value.dtype.char, value.ndim, "C" if value.flags.c_contiguous else "A"
    if isinstance(value, tuple):
        return type(value), *[_flatten(field, slots) for field in value]
    slots.append(value)
    if isinstance(value, bool | np.bool_):
        return "?"
    return "d" if isinstance(value, float) else "Q" if isinstance(value, np.uint64) else "q"


def _codes(kind: Any) -> str:
    """The `struct` code of each slot."""
    if isinstance(kind, str):
        return kind.replace("?", "?7x")
    if isinstance(kind[0], str):
        return "qq" if kind[0] == "lanes" else "q" * (1 + 2 * kind[2])
    return "".join(map(_codes, kind[1:]))


@cache
def _packer(kind: Any) -> struct.Struct:
    return struct.Struct("=" + _codes(kind))


class PackedType(types.Type):
    def __init__(self, kind: Any) -> None:
        self.instance_class, slot = kind[0], 0
        self.members = {}  # by name: the type, and the first slot
        for name, own in zip(kind[0]._fields, kind[1:], strict=True):
            self.members[name] = _type_of(own), slot
            slot += _packer(own).size // 8
        digest = hashlib.sha256(repr(kind).encode()).hexdigest()
        super().__init__(f"{kind[0].__name__}_{digest[:12]}")


@cache
def _type_of(kind: Any) -> Any:
    if isinstance(kind, str):
        return _NUMBERS[kind]
    if kind[0] == "array":
        return types.Array(from_dtype(np.dtype(kind[1])), *kind[2:])
    return LaneArrayType(*kind[1:]) if kind[0] == "lanes" else PackedType(kind)


@typeof_impl.register(Packed)
def _typeof(packed: Packed, _: Any) -> Any:
    return _type_of(packed.kind)


@register_model(PackedType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: PackedType) -> None:
        super().__init__(manager, kind, _SLOT.as_pointer())


@unbox(PackedType)
def _unbox(_: PackedType, packed: Any, c: Any) -> NativeValue:
    attribute = c.pyapi.object_getattr_string(packed, "address")
    address = c.pyapi.long_as_longlong(attribute)
    c.pyapi.decref(attribute)
    return NativeValue(c.builder.inttoptr(address, _SLOT.as_pointer()))


@infer_getattr
class _Fields(AttributeTemplate):
    key = PackedType

    def generic_resolve(self, packed: PackedType, name: str) -> Any:
        return packed.members.get(name, [None])[0]


@lower_getattr_generic(PackedType)
def _field(context: Any, builder: Any, packed: PackedType, slots: Any, name: str) -> Any:
    kind, first = packed.members[name]

    def load(offset: int, element: Any = _SLOT) -> Any:
        pointer = builder.gep(slots, [_SLOT(first + offset)], inbounds=True)
        value = builder.load(builder.bitcast(pointer, element.as_pointer()))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if isinstance(kind, PackedType):
        return builder.gep(slots, [_SLOT(first)], inbounds=True)
    if isinstance(kind, LaneArrayType):
        return cgutils.pack_struct(builder, [load(0, DOUBLE.as_pointer()), load(1)][: kind.ndim])
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder)
        element = context.get_data_type(kind.dtype)
        sizes = [load(offset) for offset in range(1, 1 + 2 * kind.ndim)]
        data, itemsize = load(0, element.as_pointer()), context.get_abi_sizeof(element)
        populate_array(array, data, sizes[: kind.ndim], sizes[kind.ndim :], itemsize, None)
        return array._getvalue()
    if kind == types.boolean:
        return builder.trunc(load(0, ir.IntType(8)), ir.IntType(1))
    return load(0, context.get_value_type(kind))
