"""Arrays of expressions. They exist only while formulas are read; solvers see their entries."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sweepcube import limits
from sweepcube.errors import InputError, counted, listing, shorten, suggest
from sweepcube.expr.dimensions import Dimensions, Dims, shape_of
from sweepcube.expr.expression import ZERO, Expr
from sweepcube.files.labels import order_by_label
from sweepcube.files.spelling import plain_label

_SECOND_DIMENSION = "give its columns a dimension of their own, with the same labels"


class Array(NamedTuple):
    """Expressions on named dimensions. With none, it is a scalar."""

    dims: Dims
    entries: np.ndarray  # of objects

    @classmethod
    def of(cls, dims: Dims, entries: Any) -> "Array":
        """An array from NumPy's result, which for no dimensions is a bare object."""
        return cls(dims, np.asarray(entries, dtype=object))

    def __str__(self) -> str:
        return f"an array on ({listing(self.dims)})" if self.dims else "one number"


class ArrayAlgebra:
    """The operations on the arrays of one model. Each counts its work before it does any."""

    def __init__(self, dimensions: Dimensions) -> None:
        self.dimensions = dimensions
        self._operations = 0

    def _count(self, dims: Dims, each: int = 1) -> None:
        self._operations += each * math.prod(shape_of(dims, self.dimensions))
        if self._operations > limits.OPERATIONS:
            raise InputError(
                f"with its arrays written out, a model may have at most {limits.OPERATIONS:,} "
                "operations. Merge some groups, or write A @ (B @ x) for A @ B @ x."
            )

    def broadcast(self, array: Array, dims: Dims) -> np.ndarray:
        """The entries on `dims`, which include the array's own."""
        shape = shape_of(dims, self.dimensions)
        if array.dims in (dims, ()):
            return np.broadcast_to(array.entries, shape)
        for own in (array.dims, dims):
            if repeated := repeated_in(own):
                raise InputError(
                    f"a matrix on {repeated} twice cannot be matched by name with other "
                    f"dimensions. Use @, as in a * (C @ (b * x)); or {_SECOND_DIMENSION}."
                )
        ordered = array.entries.transpose([array.dims.index(d) for d in dims if d in array.dims])
        spread = tuple(slice(None) if dim in array.dims else None for dim in dims)
        return np.broadcast_to(ordered[spread], shape)

    def elementwise(self, build: Callable[..., Expr], operands: Sequence[Array]) -> Array:
        """One operation for each entry. Dimensions are in the order in which they first appear."""
        shapes = [operand.dims for operand in operands if operand.dims]
        dims = max(shapes, key=lambda own: bool(repeated_in(own)))
        if not repeated_in(dims):
            dims = tuple(dict.fromkeys(dim for own in shapes for dim in own))
        self._count(dims)
        columns = [self.broadcast(operand, dims) for operand in operands]
        return Array.of(dims, np.frompyfunc(build, len(columns), 1)(*columns))

    def matmul(self, left: Array, right: Array) -> Array:
        """The matrix product, over the same dimensions as in NumPy, with their labels matched."""
        if not left.dims or not right.dims:
            raise InputError(f"@ takes two arrays, not {left} and {right}. Use * to multiply.")
        axis = max(len(right.dims) - 2, 0)
        inner, other = (self.dimensions[dim] for dim in (left.dims[-1], right.dims[axis]))
        both_labelled = isinstance(inner[0], str) and isinstance(other[0], str)
        order = order_by_label(list(map(str, other)), inner) if both_labelled else range(len(other))
        stacks = left.dims[:-2], right.dims[:-2]
        if not order or len(order) != len(inner) or (all(stacks) and stacks[0] != stacks[1]):
            raise InputError(
                f"{left} @ {right} adds up over {left.dims[-1]} on the left and {right.dims[axis]} "
                "on the right, which need the same labels; so do any dimensions before the last "
                "two. Swap the sides, or use sum(a * b, dimension)."
            )
        dims = (*max(stacks, key=len), *left.dims[-2:-1], *right.dims[axis + 1 :])
        self._count(dims, 2 * len(inner))
        return Array.of(dims, left.entries @ right.entries.take(order, axis))

    def total(self, array: Array, dims: Sequence[str]) -> Array:
        """The sum over some dimensions; with none named, over all."""
        if not array.dims:
            raise InputError(
                "sum adds the entries of an array, and this is one number. For a total over "
                "time, use integral or cumulative under [outputs]."
            )
        self._count(array.dims)
        array = array if dims else Array(("",), array.entries.ravel())
        for dim in dims or array.dims:
            axis = _axis(array, dim)
            rows = functools.reduce(np.add, np.moveaxis(array.entries, axis, 0)[:, None])
            array = Array.of(array.dims[:axis] + array.dims[axis + 1 :], rows[0])
        return array

    def shift(self, array: Array, dim: str) -> Array:
        """The array moved one place along a dimension, with 0 in the first place."""
        axis = _axis(array, dim)
        entries = np.roll(array.entries, 1, axis)
        np.moveaxis(entries, axis, 0)[0] = ZERO
        return Array(array.dims, entries)

    def pick(self, array: Array, labels: Sequence[str]) -> Array:
        """The entry with these labels. With fewer, each is sought in the dimensions in turn."""
        if not array.dims:
            raise InputError(
                f"[{shorten(listing(labels))}] picks from an array, and it follows one number. "
                "Group with round brackets."
            )
        if len(labels) > len(array.dims):
            raise InputError(f"{array} takes at most {counted(len(array.dims), 'label')}.")
        index: list[int | slice] = [slice(None)] * len(array.dims)
        for position, label in enumerate(labels):
            free = [axis for axis, taken in enumerate(index) if isinstance(taken, slice)]
            axes = [position] if len(labels) == len(index) else free
            if label != ":":
                axis, place = self._find(label, {axis: array.dims[axis] for axis in axes})
                index[axis] = place
        kept = (dim for dim, i in zip(array.dims, index, strict=True) if isinstance(i, slice))
        return Array.of(tuple(kept), array.entries[tuple(index)])

    def _find(self, label: str, dims: dict[int, str]) -> tuple[int, int]:
        known = {axis: list(map(str, self.dimensions[dim])) for axis, dim in dims.items()}
        for axis, labels in known.items():
            spelled = list(map(plain_label, labels))
            for spelling in (plain_label(label), plain_label(label.strip("'\""))):
                if spelling in spelled:
                    return axis, spelled.index(spelling)
        choices = dict.fromkeys(own for labels in known.values() for own in labels)
        raise InputError(
            f"'{shorten(label)}' is no label of {' or '.join(dict.fromkeys(dims.values()))}. "
            f"{suggest(label, choices)}"
        )


def repeated_in(dims: Dims) -> str:
    """A dimension that appears twice, as in a contact matrix; empty if none does."""
    return next((dim for dim in dims if dims.count(dim) > 1), "")


def check_distinct(dims: Dims, what: str) -> None:
    """Refuse a repeated dimension in what a Dataset is to hold."""
    if repeated := repeated_in(dims):
        raise InputError(
            f"{what} cannot be on {repeated} twice. Pick a row, or {_SECOND_DIMENSION}."
        )


def _axis(array: Array, dim: str) -> int:
    if dim not in array.dims:
        raise InputError(
            f"this is {array}, with no dimension '{shorten(dim)}'. Name one of its own."
        )
    if array.dims.count(dim) > 1:
        raise InputError(
            f"the matrix is on {dim} twice, so that could be its rows or its columns. Use @ with "
            f"a vector, or {_SECOND_DIMENSION}."
        )
    return array.dims.index(dim)
