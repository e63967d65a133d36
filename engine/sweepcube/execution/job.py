"""The work of one task: from a range of rows to a chunk of the cube."""

from typing import Any

import numpy as np

from sweepcube.cube.exceptions import first_of_each
from sweepcube.cube.schema import Chunk, Schema
from sweepcube.cube.stored_study import StoredStudy
from sweepcube.expr.dimensions import array_name
from sweepcube.model.model import black_box_of
from sweepcube.solve.evaluator import evaluator_for
from sweepcube.study.black_box import layout_of
from sweepcube.study.plan import Plan, make_plan
from sweepcube_kernels.status import INVALID_OUTPUT


def schema_of(plan: Plan) -> Schema:
    """The shape of the plan's cube."""
    # [cluster] may hold shell commands, and describes a site, not a result.
    study = {key: value for key, value in plan.to_table().items() if key != "cluster"}
    if box := black_box_of(plan.model):
        del study["solver"]
        return Schema(
            StoredStudy(study), plan.design.size, parameters=plan.varied, **layout_of(plan, box)
        )
    outputs, dimensions = plan.problem.outputs, plan.problem.system.dimensions
    return Schema(
        study=StoredStudy(study),
        runs=plan.design.size,
        times=plan.problem.saved_times,
        parameters=plan.varied,
        scalars=list(dict.fromkeys(map(array_name, outputs.scalars))),
        paths=list(dict.fromkeys(map(array_name, outputs.paths))),
        labels={
            name: {dim: dimensions[dim] for dim in dims} for name, dims in outputs.dims.items()
        },
    )


class Job:
    """A plan, ready to solve any of its rows. Several threads may use one at once."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.schema = plan, schema_of(plan)
        self.evaluator = evaluator_for(plan.problem, black_box_of(plan.model))
        self.paths: np.ndarray | None = None  # a cube's own trajectories, to solve straight into

    def __reduce__(self) -> tuple[Any, ...]:
        """A job travels as the keys of its study, which name no file. [cluster] stays here."""
        self.evaluator.check_portable()
        return _job_of, ({**self.plan.to_table(), "model": self.plan.model, "cluster": None},)

    def prepare(self, threads: int) -> None:
        """Get ready for tasks on so many threads, so that the first task's time is its own."""
        self.evaluator.prepare(threads)

    def close(self) -> None:
        """End whatever `prepare` started."""
        self.evaluator.close()

    def solve_chunk(self, start: int, stop: int) -> Chunk:
        """Solve the design's rows from `start` up to `stop`."""
        plan, count = self.plan, self.schema.scenarios
        rows = plan.design.rows(start, stop)
        cases = rows if plan.cases is plan.design else plan.cases.rows(start * count, stop * count)
        paths = None if self.paths is None else self.paths[:, start * count : stop * count]
        solution, exceptions = self.evaluator.solve_with_exceptions(cases, paths)
        raised = first_of_each((start + case // count, text) for case, text in exceptions.items())
        chunk = Chunk(start, rows, *solution, raised)
        return chunk if self.schema.path_dtype == "float64" else _in_single_precision(chunk)


def _job_of(keys: dict[str, Any]) -> Job:
    return Job(make_plan(keys))


def _in_single_precision(chunk: Chunk) -> Chunk:
    with np.errstate(over="ignore"):
        paths = chunk.paths.astype(np.float32)
    too_large = np.isinf(paths).any(axis=(0, 2))
    chunk.status[too_large] = INVALID_OUTPUT
    chunk.scalars[:, too_large] = paths[:, too_large] = np.nan
    return chunk._replace(paths=paths)
