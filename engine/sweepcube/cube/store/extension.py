"""Taking the runs of an existing cube into a larger one."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from sweepcube.cube.exceptions import from_lines
from sweepcube.cube.reader import blocks, read, runs_per_block, stored_study
from sweepcube.cube.schema import Chunk, Schema
from sweepcube.cube.store.changes import changes
from sweepcube.cube.store.identity import (
    Choices,
    differences,
    identity_of,
    largest_n,
    open_choices,
    with_choices,
)
from sweepcube.design.kinds import KINDS
from sweepcube.files.atomic import file_exists


def choices_to_extend(cube: xr.Dataset, schema: Schema) -> Choices:
    """The choices with which a study extends the cube; or the reason why the cube is in its way."""
    stored, design = stored_study(cube), schema.study["design"]
    earlier = identity_of(stored)
    larger = largest_n(schema.study) > (earlier["n"] or 0)
    if larger and design["kind"] == stored["design"]["kind"] and not KINDS[design["kind"]].nests:
        raise file_exists(
            f", and cannot be extended: a larger {design['kind']} design does not contain a "
            "smaller one, as sobol, saltelli and morris designs do"
        )
    if tables := differences(schema.study, earlier):
        changed = changes(with_choices(schema.study, open_choices(schema.study, earlier)), stored)
        verdict = "cannot be extended" if larger else "holds another study"
        raise file_exists(f", and {verdict}: it differs from this study in {changed or tables}")
    if not larger:
        size = f" with n = {earlier['n']}" if earlier["n"] else ""
        raise file_exists(f", and already holds this study{size}")
    in_order = cube.get_index("run").equals(pd.RangeIndex(runs_per_block(cube) * earlier["n"]))
    complete = set(schema.outline.variables) <= set(cube.variables) and all(
        np.array_equal(cube.coords.get(dim, ()), axis) for dim, axis in schema.outline.axes.items()
    )
    if not (in_order and complete):
        raise file_exists(", and cannot be extended: it was filtered or reordered")
    return open_choices(schema.study, earlier)._replace(n=max(design["n"], earlier["n"]))


def chunks_of(cube: xr.Dataset, schema: Schema, start: int, stop: int) -> Iterator[Chunk]:
    """Some runs of a stored cube, a block at a time."""
    for rows in blocks(stop - start, schema.bytes_per_run):
        chunk = schema.empty_chunk(start + rows.start, start + rows.stop)
        for name, values in schema.columns(chunk).items():
            array = cube[name].transpose(*schema.outline.variables[name].dims)
            values[:] = read(array, slice(chunk.start, chunk.stop))
        chunk.exceptions.extend(from_lines(cube.attrs.get("exceptions", "")))
        yield chunk.part(chunk.start, chunk.stop)
