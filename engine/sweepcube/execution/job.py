"""The context of a sweep's tasks: it turns a range of rows into a chunk of the cube."""

from typing import Any

import numpy as np

from sweepcube.cube.exceptions import first_of_each
from sweepcube.cube.schema import Chunk
from sweepcube.model.model import black_box_of
from sweepcube.solve.evaluator import evaluator_for
from sweepcube.solve.precision import in_single_precision
from sweepcube.study.cube_schema import schema_of
from sweepcube.study.plan import Plan, make_plan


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
        exceptions: dict[int, str] = {}
        solution = self.evaluator.solve(cases, paths, exceptions)
        if self.schema.path_dtype == "float32":
            solution = in_single_precision(solution)
        raised = first_of_each((start + case // count, text) for case, text in exceptions.items())
        return Chunk(start, rows, *solution, raised)


def _job_of(keys: dict[str, Any]) -> Job:
    return Job(make_plan(keys))
