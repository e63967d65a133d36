"""The schema of the cube that a plan gives."""

from collections.abc import Sequence
from typing import Any

from sweepcube.cube.schema import Schema
from sweepcube.cube.stored_study import StoredStudy
from sweepcube.expr.dimensions import array_name
from sweepcube.model.model import black_box_of
from sweepcube.study.plan import Plan


def schema_of(plan: Plan) -> Schema:
    """The shape of the plan's cube. The outputs of a black box must have been found."""
    # [cluster] may hold shell commands, and describes a site, not a result.
    study = {key: value for key, value in plan.to_table().items() if key != "cluster"}
    labels: dict[str, dict[str, Sequence[Any]]] = {}
    if box := black_box_of(plan.model):
        del study["solver"]
        times, scalars, paths = box.saved_times, list[str](), list[str]()
        for name, key in zip(plan.file.outputs, box.outputs, strict=True):
            (paths if box.is_path(key) else scalars).append(name)
            shape = box.shapes[key][:-1] if box.is_path(key) else box.shapes[key]
            labels[name] = {f"{name}_{axis}": range(size) for axis, size in enumerate(shape)}
    else:
        times, outputs = plan.problem.saved_times, plan.problem.outputs
        scalars = list(dict.fromkeys(map(array_name, outputs.scalars)))
        paths = list(dict.fromkeys(map(array_name, outputs.paths)))
        for name, dims in outputs.dims.items():
            labels[name] = {dim: plan.problem.system.dimensions[dim] for dim in dims}
    return Schema(StoredStudy(study), plan.design.size, times, plan.varied, scalars, paths, labels)
