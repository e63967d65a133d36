"""Arrays whose elements are lanes.

In compiled code `y[i]` is the lanes of row i and `y[i, lane]` one number of it. A
two-dimensional array is indexed as `k[j][i]`. Indices are not checked and do not wrap.
"""

import math
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import (
    NativeValue,
    intrinsic,
    lower_builtin,
    models,
    register_model,
    type_callable,
    typeof_impl,
    unbox,
)

from sweepcube_kernels.simd.lanes import DOUBLE, LanesType, as_vector

_CACHE_LINE = 64


class LaneArray:
    """A NumPy array whose last axis is the lanes. Slices of it share its memory."""

    def __init__(self, data: np.ndarray, address: int | None = None) -> None:
        self.data = data
        self.address = address or data.ctypes.data
        self.row_length = math.prod(data.shape[1:])

    @classmethod
    def zeros(cls, *shape: int) -> "LaneArray":
        """A new array, aligned so that no vector straddles two cache lines."""
        size = math.prod(shape)
        memory = np.zeros(size + _CACHE_LINE // 8)
        address = memory.ctypes.data
        skip = -address % _CACHE_LINE // 8
        return cls(memory[skip : skip + size].reshape(shape), address + 8 * skip)

    @classmethod
    def several(cls, names: Sequence[str], *shape: int) -> dict[str, "LaneArray"]:
        """A new array of this shape for each name. One allocation for all is the quicker."""
        block = cls.zeros(len(names), *shape)
        step = 8 * block.row_length
        return {name: cls(block.data[i], block.address + i * step) for i, name in enumerate(names)}

    @classmethod
    def repeating(cls, values: np.ndarray, width: int) -> "LaneArray":
        """A new array with a row for each value, which is the same in every lane."""
        array = cls.zeros(len(values), width)
        array.data[:] = values[:, None]
        return array

    def __getitem__(self, index: Any) -> Any:
        return LaneArray(self.data[index])

    def __setitem__(self, index: Any, value: Any) -> None:
        self.data[index] = value


class LaneArrayType(types.Type):
    def __init__(self, width: int, ndim: int) -> None:
        self.width = width
        self.ndim = ndim
        super().__init__(f"LaneArray{width}x{ndim}")


@typeof_impl.register(LaneArray)
def _typeof(array: LaneArray, _: Any) -> LaneArrayType:
    return LaneArrayType(array.data.shape[-1], array.data.ndim - 1)


@register_model(LaneArrayType)
class _Model(models.StructModel):
    def __init__(self, manager: Any, kind: LaneArrayType) -> None:
        members = [("address", types.CPointer(types.float64))]
        if kind.ndim == 2:
            members.append(("row_length", types.intp))
        super().__init__(manager, kind, members)


@unbox(LaneArrayType)
def _unbox(kind: LaneArrayType, array: Any, c: Any) -> NativeValue:
    def integer(name: str) -> Any:
        attribute = c.pyapi.object_getattr_string(array, name)
        value = c.pyapi.long_as_longlong(attribute)
        c.pyapi.decref(attribute)
        return value

    members = [c.builder.inttoptr(integer("address"), DOUBLE.as_pointer())]
    if kind.ndim == 2:
        members.append(integer("row_length"))
    return NativeValue(cgutils.pack_struct(c.builder, members))


def _element_type(array: Any, index: Any) -> Any:
    if not isinstance(array, LaneArrayType):
        return None
    if isinstance(index, types.Integer):
        return LanesType(array.width) if array.ndim == 1 else LaneArrayType(array.width, 1)
    return types.float64 if isinstance(index, types.BaseTuple) and array.ndim == 1 else None


@type_callable(operator.getitem)
def _type_getitem(_: Any) -> Any:
    return lambda array, index: _element_type(array, index)


@type_callable(operator.setitem)
def _type_setitem(_: Any) -> Any:
    return lambda array, index, value: types.none if _element_type(array, index) else None


def _pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """The address of the first number that `array[index]` stands for."""
    (kind, index_kind), (array, index) = signature.args[:2], values[:2]
    if isinstance(index_kind, types.BaseTuple):
        parts = zip(cgutils.unpack_tuple(builder, index), index_kind, strict=True)
        row, lane = (context.cast(builder, part, k, types.intp) for part, k in parts)
    else:
        row = context.cast(builder, index, index_kind, types.intp)
        lane = row.type(0)
    row_length = builder.extract_value(array, 1) if kind.ndim == 2 else row.type(kind.width)
    offset = builder.add(builder.mul(row, row_length), lane)
    return builder.gep(builder.extract_value(array, 0), [offset], inbounds=True)


def vector_pointer(builder: Any, pointer: Any, width: int) -> Any:
    """A pointer to doubles, as a pointer to a vector of them."""
    return builder.bitcast(pointer, ir.VectorType(DOUBLE, width).as_pointer())


@lower_builtin(operator.getitem, LaneArrayType, types.Integer)
@lower_builtin(operator.getitem, LaneArrayType, types.BaseTuple)
def _getitem(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    pointer = _pointer(context, builder, signature, values)
    if isinstance(signature.return_type, LaneArrayType):
        return cgutils.pack_struct(builder, [pointer])
    if isinstance(signature.return_type, LanesType):
        pointer = vector_pointer(builder, pointer, signature.return_type.width)
    return builder.load(pointer, align=8)


@lower_builtin(operator.setitem, LaneArrayType, types.Integer, types.Any)
@lower_builtin(operator.setitem, LaneArrayType, types.BaseTuple, types.Any)
def _setitem(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, index_kind, value_kind = signature.args
    pointer = _pointer(context, builder, signature, values)
    if isinstance(index_kind, types.BaseTuple):
        value = context.cast(builder, values[2], value_kind, types.float64)
    else:
        value = as_vector(context, builder, values[2], value_kind, kind.width)
        pointer = vector_pointer(builder, pointer, kind.width)
    builder.store(value, pointer, align=8)
    return context.get_dummy_value()


@intrinsic
def width_of(_: Any, array: Any) -> Any:
    """The number of lanes, as a constant."""
    return types.intp(array), lambda context, *_: context.get_constant(types.intp, array.width)


@intrinsic
def rows_from(_: Any, array: Any, first: Any) -> Any:
    """`array[first:]`, for a one-dimensional array."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.pack_struct(builder, [_pointer(context, builder, signature, values)])

    return array(array, types.intp), lower


@intrinsic(prefer_literal=True)
def local_rows(_: Any, like: Any, count: Any) -> Any:
    """A few rows on the stack. Loops of constant length over them leave them in registers."""
    if not isinstance(count, types.IntegerLiteral):
        return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = ir.ArrayType(ir.VectorType(DOUBLE, like.width), count.literal_value)
        with builder.goto_entry_block():
            memory = builder.alloca(rows)
        return cgutils.pack_struct(builder, [builder.bitcast(memory, DOUBLE.as_pointer())])

    return LaneArrayType(like.width, 1)(like, count), lower
