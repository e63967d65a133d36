"""Taking the runs of an existing cube into a larger one."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from sweepcube.cube.reader import blocks, read, stored_study
from sweepcube.cube.schema import Chunk, Schema
from sweepcube.cube.store.identity import adopt_choices, differences, identity_of
from sweepcube.files.atomic import file_exists
from sweepcube.study.plan import Plan


def extending(plan: Plan, cube: xr.Dataset) -> Plan:
    """The plan as an extension of the cube, or the reason why the cube is in its way."""
    earlier, section = identity_of(stored_study(cube)), plan.design.section
    if (section.max_n or section.n or 0) <= (earlier["n"] or 0):
        raise file_exists()
    if not plan.design.nests:
        raise file_exists(
            f", and cannot be extended: a larger {section.kind} design does not contain a smaller "
            "one, as sobol, saltelli and morris designs do"
        )
    plan = adopt_choices(plan, earlier)
    if changed := differences(plan, earlier):
        raise file_exists(f", and cannot be extended: it differs from this study in {changed}")
    expected = pd.RangeIndex(plan.design.size // section.n * earlier["n"])
    names = {
        *plan.varied,
        *plan.problem.outputs.scalars,
        *plan.problem.outputs.paths,
        "status",
        "method",
    }
    same_times = np.array_equal(cube.coords.get("time", ()), plan.problem.saved_times)
    if not (cube.get_index("run").equals(expected) and names <= set(cube.variables) and same_times):
        raise file_exists(", and cannot be extended: it was filtered or reordered")
    return plan.changed("design", n=max(section.n, earlier["n"]))


def chunks_of(cube: xr.Dataset, schema: Schema) -> Iterator[Chunk]:
    """All its runs, a block at a time."""
    for rows in blocks(cube.sizes["run"], schema.bytes_per_run):
        count = rows.stop - rows.start
        parameters, scalars, paths = (
            np.array([read(cube[name], rows) for name in names]).reshape(len(names), count, *rest)
            for names, rest in [
                (schema.parameters, ()),
                (schema.scalars, ()),
                (schema.paths, (len(schema.times),)),
            ]
        )
        status, method = read(cube["status"], rows), read(cube["method"], rows)
        yield Chunk(rows.start, parameters, scalars, paths, status, method)
