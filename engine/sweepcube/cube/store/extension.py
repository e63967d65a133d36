"""Taking the runs of an existing cube into a larger one."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from sweepcube.cube.exceptions import from_lines
from sweepcube.cube.reader import blocks, read
from sweepcube.cube.schema import Chunk, Schema
from sweepcube.cube.store.changes import changes
from sweepcube.cube.store.identity import Identity, continuing
from sweepcube.cube.stored_study import StoredStudy
from sweepcube.errors import InputError
from sweepcube.files.atomic import file_exists
from sweepcube.model.equivalence import computes_the_same
from sweepcube.model.model import as_model, system_of


def extending(cube: xr.Dataset, schema: Schema) -> StoredStudy:
    """The schema's study with the cube's choices. A cube that it cannot extend is refused."""
    stored = StoredStudy.of(cube)
    earlier, n, kind = Identity.of(stored), stored.design.n, stored.design.kind
    if cube.attrs["format_version"] < 3:
        earlier = earlier._replace(edition=1)
    study = _with_stored_text(continuing(schema.study, earlier), stored)
    larger = study.largest_n > (n or 0)
    if larger and study.design.kind == kind and not study.kind.nests:
        raise file_exists(
            f", and cannot be extended: a larger {kind} design does not contain a smaller one, "
            "as sobol, saltelli and morris designs do"
        )
    if tables := Identity.of(study).differences(earlier):
        changed = changes(study, stored) or ", ".join(tables)
        verdict = "cannot be extended" if larger else "holds another study"
        raise file_exists(f", and {verdict}: it differs from this study in {changed}")
    if not larger:
        raise file_exists(", and already holds this study" + (f" with n = {n}" if n else ""))
    in_order = cube.get_index("run").equals(pd.RangeIndex(stored.design_runs))
    complete = set(schema.outline.variables) <= set(cube.variables) and all(
        np.array_equal(cube.coords.get(dim, ()), axis) for dim, axis in schema.outline.axes.items()
    )
    if not (in_order and complete):
        raise file_exists(", and cannot be extended: it was filtered or reordered")
    return study.with_value("design", "n", max(study.design.n, n))


def _with_stored_text(study: StoredStudy, stored: StoredStudy) -> StoredStudy:
    """The study with the cube's text of its model, if the two compute the same."""
    if "[model]" not in Identity.of(study).differences(Identity.of(stored)):
        return study
    new, old = study.model, stored.model
    if study.is_external or stored.is_external or new.get("series") != old.get("series"):
        return study
    try:
        ours, theirs = system_of(as_model(new)), system_of(as_model(old))
        if not computes_the_same(ours, theirs, stored.outputs):
            return study
    except InputError:  # the refusal of a study that differs says more
        return study
    words = {key: new[key] for key in ("name", "description", "labels") if key in new}
    return StoredStudy({**study.keys, "model": old | words})


def chunks_of(cube: xr.Dataset, schema: Schema, start: int, stop: int) -> Iterator[Chunk]:
    """Some runs of a stored cube, a block at a time."""
    for rows in blocks(stop - start, schema.bytes_per_run):
        chunk = schema.empty_chunk(start + rows.start, start + rows.stop)
        for name, values in schema.columns(chunk).items():
            array = cube[name].transpose(*schema.outline.variables[name].dims)
            values[:] = read(array, slice(chunk.start, chunk.stop))
        chunk.exceptions.extend(from_lines(cube.attrs.get("exceptions", "")))
        yield chunk.part(chunk.start, chunk.stop)
