"""A pass over a design: take up the runs that are finished, solve the rest, and check them."""

from typing import Any, NamedTuple

import xarray as xr

from sweepcube.api.meaning.outputs import doubts_about_outputs
from sweepcube.api.meaning.review import notes_for
from sweepcube.cube.store.base import GatheringStore, Store
from sweepcube.execution.gathering import ChunkFeed
from sweepcube.execution.job import Job
from sweepcube.execution.progress import progress_bar
from sweepcube.execution.requirements import writes_beside
from sweepcube.execution.tally import Tally
from sweepcube.execution.tasks import Executor, Task
from sweepcube.notices import Notice
from sweepcube.solve.accuracy.check import Findings, check_sweep
from sweepcube.study.plan import Plan


class Swept(NamedTuple):
    """The result of a sweep."""

    plan: Plan  # as it was carried out
    cube: xr.Dataset  # whole, and not yet published
    failures: dict[str, int]  # how many runs failed in each way


def sweep(plan: Plan, store: Store, executor: Executor, progress: bool) -> Swept:
    """Solve a plan. Where the check of a sample finds a gross error, every run is checked."""
    while (swept := _one_pass(Job(plan), store, executor, progress)) is None:
        store.forget_runs()
        plan = plan.with_solver(check="all")
    return swept


def examine(job: Job, extreme_cases: list[int]) -> tuple[Findings | None, list[Notice]]:
    """The task that solves a sample again, for its accuracy and for what its outputs mean."""
    findings = check_sweep(job.plan.problem, job.plan.cases, extreme_cases)
    if findings and findings.gross:
        return findings, []
    return findings, doubts_about_outputs(job.plan, extreme_cases)


def _one_pass(job: Job, store: Store, executor: Executor, progress: bool) -> Swept | None:
    """Solve and check every run once. The result is None if the runs cannot be trusted."""
    draft: Any = store.open_draft(job.schema)  # Each kind of store has its own kind of draft.
    tally = Tally(job.schema)
    try:
        with progress_bar(job.schema.runs, progress) as advance:
            if isinstance(store, GatheringStore):
                executor.run(job, ChunkFeed(job, store, draft, tally, advance))
            else:
                from sweepcube.execution.sharding import ShardFeed  # zarr is slow to import.

                executor.require(writes_beside(draft.probe))
                executor.run(job, ShardFeed(job, draft, tally, advance))
        check = Task(examine, (tally.extreme_cases(),), "the accuracy check")
        [(findings, doubts)] = executor.results(job, [check])
        if findings and findings.gross:
            draft.abandon()
            return None
        cube = draft.finish(notes_for(job.plan, findings, doubts, tally))
    except BaseException:
        draft.abandon()
        raise
    return Swept(job.plan, cube, tally.failures())
