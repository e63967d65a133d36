"""`run`: from a study to a cube."""

import contextlib
import secrets
from pathlib import Path
from typing import Any

import xarray as xr

from sweepcube.api.growth import larger_plan
from sweepcube.api.sweep import sweep
from sweepcube.cube.store.file import FileTarget, MemoryTarget
from sweepcube.cube.summary import REMEDIES
from sweepcube.errors import InputError, SweepcubeError, at_key, reading, warn
from sweepcube.execution.executors import ExecutorChoice
from sweepcube.execution.job import Job, schema_of
from sweepcube.files.atomic import file_exists
from sweepcube.files.sections import as_count
from sweepcube.files.text import FilePath
from sweepcube.solve.accuracy.step import choose_step
from sweepcube.study.checks import check_epidemic, warn_of_doubts
from sweepcube.study.plan import Plan
from sweepcube.study.study import StudyLike, as_study, plan_of, source_of


def run(
    study: StudyLike,
    path: FilePath | None = None,
    *,
    n: int | None = None,
    workers: int | None = None,
    client: Any = None,
    scheduler: FilePath | None = None,
    cluster: bool = False,
    wait: float | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> xr.Dataset:
    """Solve every run of a study, and return the cube.

    With a path, the cube is stored there and read lazily. The same call then resumes a sweep
    that was stopped, and a larger n extends the cube where its design allows.

    Args:
        study: a `Study`, the path of a study file, its keys, or a cube whose study it is.
        path: where to store the cube. Without it, the cube is in memory.
        n: replaces the design's n.
        workers: threads on this machine. The default is every core that the process may use.
        client: a Dask client to run on.
        scheduler: the address or scheduler file of a Dask cluster to run on.
        cluster: submit jobs as the study's [cluster] table says.
        wait: seconds to wait for a cluster's first worker: 30, or no limit with `cluster`.
        overwrite: replace a file at `path`, and discard an unfinished sweep of another study.
        progress: show a progress bar on standard error.
    """
    plan = plan_to_run(study, n)
    choice = ExecutorChoice.checked(plan, workers, client, scheduler, cluster, wait)
    if path is None:
        return _fill(plan, MemoryTarget(), choice, progress)
    target = FileTarget(Path(path), overwrite)
    with target.locked():
        try:
            cube = target.recover(plan)
            return _fill(plan, target, choice, progress) if cube is None else cube
        except OSError as error:
            raise SweepcubeError(
                f"{path}: writing failed: {error.strerror or error}. The finished runs are kept "
                f"in {target.folder}: make room, then run the same command to go on."
            ) from error


def plan_to_run(study: StudyLike, n: int | None) -> Plan:
    """The study's plan, with another n if one is given."""
    study = as_study(study)
    plan = plan_of(study)
    if n is not None:
        with at_key("", "n", n):
            n = as_count(n)
        if plan.design.random:
            most = plan.design.section.max_n
            with reading(source_of(study)):
                plan = plan.changed("design", n=n, max_n=most and max(most, n))
        else:
            warn(f"A {plan.design.section.kind} design has no n, so n = {n} is not used.")
    with reading(source_of(study)):
        if plan.file.time is None and plan.problem.outputs.need_time:
            raise InputError("the outputs need a time span. Add a [time] table with 'end'.")
        check_epidemic(plan.design, plan.problem)
    warn_of_doubts(plan.design, plan.problem.system, plan.values)
    return plan


def with_choices(plan: Plan) -> Plan:
    """The plan with a seed and a step where it needs them, so that the cube records both."""
    if plan.design.random and plan.design.section.seed is None:
        plan = plan.changed("design", seed=secrets.randbits(32))
    return choose_step(plan)


def _fill(plan: Plan, target: MemoryTarget, choice: ExecutorChoice, progress: bool) -> xr.Dataset:
    plan = target.settle(plan)
    if target.earlier is not None and target.earlier.sizes["run"] == plan.design.size:
        grown = larger_plan(plan, target.earlier)
        if grown is None:
            raise file_exists(", and this study would add no run to it")
        plan = grown
    target.check_room(schema_of(plan))
    plan = with_choices(plan)
    with contextlib.ExitStack() as stack:
        executor = choice.start(stack)
        while True:
            cube, failures = sweep(Job(plan), target, executor, progress)
            if (grown := larger_plan(plan, cube)) is None:
                break
            plan = grown
            target.grow_from(cube)
            target.check_room(schema_of(plan))
    cube = target.publish(cube)
    if failures:
        causes = "; ".join(
            f"{count:,} {name} ({REMEDIES[name]})" for name, count in failures.items()
        )
        warn(
            f"{sum(failures.values()):,} of {plan.design.size:,} runs failed, and their outputs "
            f"are NaN: {causes}. The variable 'status' says which."
        )
    if cube.attrs.get("accuracy_warning"):
        warn(cube.attrs["accuracy_warning"])
    return cube
