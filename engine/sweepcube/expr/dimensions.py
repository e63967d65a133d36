"""Dimensions, and the flat names under which the entries of arrays are ordinary scalars."""

import itertools
import math
import numbers
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

from sweepcube import limits
from sweepcube.errors import InputError, listing, shorten
from sweepcube.files.labels import Labels
from sweepcube.files.sections import as_count
from sweepcube.files.spelling import normal_name, plain_label

Dimensions: TypeAlias = Mapping[str, Labels]
Dims: TypeAlias = tuple[str, ...]

# Cubes and the results of analyses have dimensions and variables with these names.
RESERVED = ("run", "time", "status", "method", "statistic", "scenario", "parameter", "output")
_LONGEST_LABEL = 60


def as_dimension(value: Any) -> int | list[str]:
    """An entry of [dimensions]: a count, or labels. A whole number among labels becomes text."""
    if isinstance(value, str | Mapping):
        raise InputError('give labels, such as ["young", "old"], or a count.')
    listed = isinstance(value, Iterable) and getattr(value, "ndim", 1) > 0
    given = list(itertools.islice(value, limits.LABELS + 1)) if listed else []
    count = len(given) if listed else as_count(value)
    if not 0 < count <= limits.LABELS:
        raise InputError(f"a dimension has from 1 to {limits.LABELS:,} labels. Merge some groups.")
    labels = list(map(_as_label, given))
    if len(set(map(plain_label, labels))) < len(labels):
        repeated = max(labels, key=labels.count)
        raise InputError(f"the label '{repeated}' appears twice. Rename or remove one.")
    return labels or count


def _as_label(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | numbers.Integral):
        raise InputError('a label is text in "quotes", or a whole number.')
    label = normal_name(str(value))
    if not re.fullmatch(rf"[^][,/]{{1,{_LONGEST_LABEL}}}", label) or not label.isprintable():
        raise InputError(
            f"a label has 1 to {_LONGEST_LABEL} characters, none of which is [ ] , or /. "
            f"Rename {shorten(label)!r}."
        )
    return label


def labels_of(dimension: int | list[str]) -> Labels:
    """The labels of an entry of [dimensions]."""
    return list(range(dimension)) if isinstance(dimension, int) else dimension


def shape_of(dims: Sequence[str], dimensions: Dimensions) -> tuple[int, ...]:
    """The shape of an array, which must be within the limits."""
    shape = tuple(len(dimensions[dim]) for dim in dims)
    if math.prod(shape) > limits.ARRAY_ENTRIES or len(dims) > limits.ARRAY_DIMENSIONS:
        raise InputError(
            f"an array may have at most {limits.ARRAY_DIMENSIONS} dimensions and "
            f"{limits.ARRAY_ENTRIES:,} entries, and one on ({listing(dims)}) has "
            f"{math.prod(shape):,}. Merge some groups."
        )
    return shape


def flat_names(name: str, dims: Sequence[str], dimensions: Dimensions) -> list[str]:
    """The name of each entry, with the last dimension running fastest; for a scalar, its own."""
    entries = itertools.product(*(map(str, dimensions[dim]) for dim in dims))
    return [f"{name}[{','.join(labels)}]" for labels in entries] if dims else [name]


def array_name(name: str) -> str:
    """The name of an entry's array, such as N for N[old]. A scalar keeps its name."""
    return name.partition("[")[0]


def suffixed(name: str, suffix: str) -> str:
    """The name with a suffix before its labels, such as S_init[old] for S[old]."""
    array, bracket, labels = name.partition("[")
    return array + suffix + bracket + labels


def flat_variables(result: Any) -> Any:
    """A Dataset with each entry of its arrays as a variable of its own, on `time` at most."""
    entries: dict[str, Any] = {}
    for name, variable in result.data_vars.items():
        dims = [dim for dim in variable.dims if dim != "time"]
        names = flat_names(name, dims, {dim: result[dim].values.tolist() for dim in dims})
        values = variable.transpose(*dims, ...).values
        rows = values.reshape(len(names), *values.shape[len(dims) :])
        for flat, row in zip(names, rows, strict=True):
            entries[flat] = ("time",) * row.ndim, row
    return result.drop_vars([*result.data_vars, *(set(result.dims) - {"time"})]).assign(entries)
