"""The labels of a cube's dimensions, as in `deaths[old]` and `C[young, old]`."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from sweepcube.errors import InputError, counted, listing, shorten, suggest
from sweepcube.files.sections import as_names
from sweepcube.files.spelling import NAME, normal_name, plain_label

SCENARIO = "scenario"


def label_dims(array: xr.DataArray) -> tuple[str, ...]:
    """The dimensions of a variable other than `run` and `time`."""
    return tuple(str(dim) for dim in array.dims if dim not in ("run", "time"))


def scenarios_of(cube: xr.Dataset) -> list[str]:
    """The scenarios that a cube compares; none if it has no such dimension."""
    return list(map(str, cube[SCENARIO].values)) if SCENARIO in cube.dims else []


def flat_name(name: str, labels: Iterable[Any]) -> str:
    """The name of one entry, such as N[old]; the name itself with no labels."""
    inside = ",".join(map(str, labels))
    if not inside:
        return name
    return f"{name}[{inside}]" if re.fullmatch(NAME, name) else f"({name})[{inside}]"


def entries(data: xr.Dataset, dims: Sequence[str]) -> list[tuple[list[str], xr.Dataset]]:
    """Each combination of the labels of some dimensions, with the data there."""
    found = []
    for index in np.ndindex(*(data.sizes[dim] for dim in dims)):
        labels = [str(data[dim].values[i]) for dim, i in zip(dims, index, strict=True)]
        found.append((labels, data.isel(dict(zip(dims, index, strict=True)), drop=True)))
    return found


def as_expressions(value: Any) -> list[str]:
    """Expressions from a list, or from text that separates them by commas outside brackets."""
    if not isinstance(value, str):
        return as_names(value)
    parts, depth, start = [], 0, 0
    for found in re.finditer(r"\[[^\]]*\]|[(),]", value):
        depth += {"(": 1, ")": -1}.get(found[0], 0)
        if found[0] == "," and depth <= 0:
            parts.append(value[start : found.start()])
            start = found.end()
    return as_names([*parts, value[start:]])


def positions_of(
    name: str, given: Sequence[str], labels: Mapping[str, Sequence[str]]
) -> dict[str, int]:
    """The position that each given label picks, by dimension. `labels` are those of `name`.

    A label for every dimension, with or without the scenario, is read in order. Any other goes
    to the dimension that has it, or that it names, as in "age=old". A colon picks nothing.
    """
    if len(given) > len(labels):
        has = f"is on {listing(labels)}" if labels else "has no labels"
        raise InputError(f"{name} {has}, and is given {counted(len(given), 'label')}. Give fewer.")
    known = {dim: list(map(normal_name, names)) for dim, names in labels.items()}
    every = [label for names in known.values() for label in names]
    given = [_as_known(label, every) for label in given]
    skipped = set() if ":" in every else {":"}
    names_scenario = not set(given).isdisjoint(known.get(SCENARIO, ()))
    for dims in (list(known), [dim for dim in known if dim != SCENARIO or names_scenario]):
        pairs = [pair for pair in zip(dims, given, strict=False) if pair[1] not in skipped]
        if len(dims) == len(given) and all(label in known[dim] for dim, label in pairs):
            return {dim: known[dim].index(label) for dim, label in pairs}
    picked: dict[str, int] = {}
    for label in (label for label in given if label not in skipped):
        free = [dim for dim in known if dim not in picked]
        named, _, rest = (part.strip() for part in label.partition("="))
        if rest and named in free and not any(label in known[dim] for dim in free):
            free, label = [named], rest
        having = [dim for dim in free if label in known[dim]]
        if not having:
            choices = (other for dim in free for other in labels[dim])
            raise InputError(f"{name} has no label '{shorten(label)}'. {suggest(label, choices)}")
        if len(having) > 1:
            raise InputError(
                f"'{label}' is a label of {' and of '.join(having)}. Say which, as in "
                f"{name}[{having[0]}={label}]."
            )
        picked[having[0]] = known[having[0]].index(label)
    return picked


def _as_known(label: str, known: Sequence[str]) -> str:
    """The known label that this one spells, perhaps in quotes or with other dashes."""
    label = normal_name(label)
    if label in known:
        return label
    spellings = (plain_label(label), plain_label(label.strip("'\"")))
    return next((own for own in known if plain_label(own) in spellings), label)
