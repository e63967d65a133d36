"""The work of one task: from a range of rows to a chunk of the cube."""

from functools import cached_property

import numpy as np

from sweepcube.cube.schema import Chunk, Schema
from sweepcube.execution.calls import Calls
from sweepcube.execution.chunking import FIRST_ROWS
from sweepcube.expr.dimensions import array_name
from sweepcube.model.model import black_box_of
from sweepcube.solve.evaluator import Evaluator, evaluator_for
from sweepcube.study.black_box import layout_of
from sweepcube.study.plan import Plan
from sweepcube_kernels.status import INVALID_OUTPUT


def schema_of(plan: Plan) -> Schema:
    """The shape of the plan's cube."""
    # [cluster] may hold shell commands, and describes a site, not a result.
    study = {key: value for key, value in plan.to_table().items() if key != "cluster"}
    if box := black_box_of(plan.model):
        del study["solver"]
        return Schema(study, plan.design.size, parameters=plan.varied, **layout_of(plan, box))
    outputs, dimensions = plan.problem.outputs, plan.problem.system.dimensions
    return Schema(
        study=study,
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
        self.plan = plan
        self.schema = schema_of(plan)
        self.paths: np.ndarray | None = None  # a cube's own trajectories, to solve straight into
        box = black_box_of(plan.model)
        self.calls = Calls(plan, self.schema, box) if box else None
        self.least_rows = 1 if box else FIRST_ROWS  # that a task should have

    @cached_property
    def evaluator(self) -> Evaluator:
        """The evaluator, which is compiled when it is first asked for."""
        return evaluator_for(self.plan.problem)

    def prepare(self) -> None:
        """Compile, or load from the cache, so that the first chunk's time is its own."""
        if self.calls is None:
            self.evaluator.solve(self.plan.cases.rows(0, 1)[:, :0])

    def statuses(self, ranges: list[tuple[int, int]]) -> np.ndarray:
        """The status of each case in some ranges of runs, which share the lanes."""
        if self.calls:
            return np.concatenate([self.solve_chunk(*rows).status for rows in ranges])
        count = self.schema.scenarios
        cases = [self.plan.cases.rows(start * count, stop * count) for start, stop in ranges]
        return self.evaluator.solve(np.hstack(cases)).status

    def solve_chunk(self, start: int, stop: int) -> Chunk:
        """Solve the design's rows from `start` up to `stop`."""
        plan, count = self.plan, self.schema.scenarios
        rows = plan.design.rows(start, stop)
        cases = rows if plan.cases is plan.design else plan.cases.rows(start * count, stop * count)
        if self.calls:
            return self.calls.chunk(start, rows, cases)
        paths = None if self.paths is None else self.paths[:, start * count : stop * count]
        chunk = Chunk(start, rows, *self.evaluator.solve(cases, paths), [])
        return chunk if self.schema.path_dtype == "float64" else _in_single_precision(chunk)


def _in_single_precision(chunk: Chunk) -> Chunk:
    with np.errstate(over="ignore"):
        paths = chunk.paths.astype(np.float32)
    too_large = np.isinf(paths).any(axis=(0, 2))
    chunk.status[too_large] = INVALID_OUTPUT
    chunk.scalars[:, too_large] = paths[:, too_large] = np.nan
    return chunk._replace(paths=paths)
