"""The work of one task: from a range of rows to a chunk of the cube."""

from functools import cached_property

import numpy as np

from sweepcube.cube.schema import Chunk, Schema
from sweepcube.execution.chunking import FIRST_ROWS
from sweepcube.solve.evaluator import Evaluator, evaluator_for
from sweepcube.study.plan import Plan, output_of
from sweepcube_kernels.status import INVALID_OUTPUT


def schema_of(plan: Plan) -> Schema:
    """The shape of the plan's cube."""
    outputs = plan.problem.outputs
    return Schema(
        # [cluster] may hold shell commands, and describes a site, not a result.
        study={key: value for key, value in plan.to_table().items() if key != "cluster"},
        runs=plan.design.size,
        times=plan.problem.saved_times,
        parameters=plan.varied,
        scalars=list(dict.fromkeys(map(output_of, outputs.scalars))),
        paths=list(dict.fromkeys(map(output_of, outputs.paths))),
    )


class Job:
    """A plan, ready to solve any of its rows. Several threads may use one at once."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.schema = schema_of(plan)
        self.paths: np.ndarray | None = None  # a cube's own trajectories, to solve straight into
        self.least_rows = FIRST_ROWS  # that a task should have

    @cached_property
    def evaluator(self) -> Evaluator:
        """The evaluator, which is compiled when it is first asked for."""
        return evaluator_for(self.plan.problem)

    def prepare(self) -> None:
        """Compile, or load from the cache, so that the first chunk's time is its own."""
        self.evaluator.solve(self.plan.cases.rows(0, 1)[:, :0])

    def solve_chunk(self, start: int, stop: int) -> Chunk:
        """Solve the design's rows from `start` up to `stop`."""
        plan, count = self.plan, self.schema.scenarios
        rows = plan.design.rows(start, stop)
        cases = rows if plan.cases is plan.design else plan.cases.rows(start * count, stop * count)
        paths = None if self.paths is None else self.paths[:, start * count : stop * count]
        chunk = Chunk(start, rows, *self.evaluator.solve(cases, paths))
        return chunk if self.schema.path_dtype == "float64" else _in_single_precision(chunk)


def _in_single_precision(chunk: Chunk) -> Chunk:
    with np.errstate(over="ignore"):
        paths = chunk.paths.astype(np.float32)
    too_large = np.isinf(paths).any(axis=(0, 2))
    chunk.status[too_large] = INVALID_OUTPUT
    chunk.scalars[:, too_large] = paths[:, too_large] = np.nan
    return chunk._replace(paths=paths)
