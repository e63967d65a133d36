"""`run`: from a study to a cube."""

import contextlib
import secrets
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from sweepcube.api.growth import larger_plan
from sweepcube.api.sweep import sweep
from sweepcube.cube.reader import output_names
from sweepcube.cube.store.base import Store
from sweepcube.cube.store.choice import store_at
from sweepcube.cube.store.memory import MemoryStore
from sweepcube.cube.warnings import warnings_about
from sweepcube.design.morris import Morris
from sweepcube.epidemic.analyser import check_middle_run
from sweepcube.errors import InputError, at_key, counted, reading, warn
from sweepcube.execution.executors import ExecutorChoice
from sweepcube.execution.job import schema_of
from sweepcube.files.atomic import file_exists
from sweepcube.files.sections import as_count
from sweepcube.files.text import FilePath
from sweepcube.solve.accuracy.step import choose_step
from sweepcube.solve.remedies import remedy_for
from sweepcube.study.black_box import with_outputs_found
from sweepcube.study.checks import warn_of_doubts
from sweepcube.study.external import check_solvable
from sweepcube.study.plan import Plan
from sweepcube.study.study import StudyLike, as_study, plan_of, source_of
from sweepcube_kernels.status import NAMES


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
        path: where to store the cube: a netCDF file or, if it ends in .zarr, a Zarr store that
            the workers write themselves. Without it, the cube is in memory.
        n: replaces the design's n.
        workers: threads on this machine. The default is every core that the process may use.
        client: a Dask client to run on.
        scheduler: the address or scheduler file of a Dask cluster to run on.
        cluster: submit jobs as the study's [cluster] table says.
        wait: seconds to wait for a cluster's first worker: 30, or no limit with `cluster`.
        overwrite: replace a file at `path`, and discard an unfinished sweep of another study.
        progress: show a progress bar on standard error.

    Returns:
        The cube: each output on `run` or (`run`, `time`), with `status` and `method`. The varied
        parameters are coordinates.

    Examples:
        >>> import sweepcube as sc
        >>> study = sc.Study(
        ...     model="sir",
        ...     vary={"beta": {"values": [0.3, 0.5]}},
        ...     time={"end": 200},
        ...     outputs={"peak_I": "peak(I)"},
        ... )
        >>> sc.run(study)["peak_I"].values.round(1)
        array([300.8, 478.3])
    """
    plan = plan_to_run(study, n)
    choice = ExecutorChoice.checked(plan, workers, client, scheduler, cluster, wait)
    store = MemoryStore() if path is None else store_at(path, overwrite)
    with store.held():
        cube = store.recover(schema_of(plan))
        return _fill(plan, store, choice, progress) if cube is None else cube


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
        check_solvable(plan.model)
        if plan.file.time is None and plan.problem.outputs.need_time:
            raise InputError("the outputs need a time span. Add a [time] table with 'end'.")
        plan = with_outputs_found(plan)
        if plan.problem.outputs.epidemic_leaves:
            check_middle_run(plan.problem.system, plan.problem.fixed, plan.cases.factors)
    warn_of_doubts(plan.cases, plan.problem.system, plan.values)
    for sentence in plan.problem.unused_settings():
        warn(f"[solver] {sentence}")
    return plan


def with_choices_made(plan: Plan) -> Plan:
    """The plan with the seed, step and Morris levels that it needs, for the cube to record."""
    if plan.design.random and plan.design.section.seed is None:
        plan = plan.changed("design", seed=secrets.randbits(32))
    if isinstance(plan.design, Morris) and plan.design.ends_matter and not plan.design.section.ends:
        plan = plan.changed("design", ends=False)
    step = choose_step(plan.problem, plan.cases.factors, plan.file.time)
    return plan if step == plan.file.solver.step else plan.changed("solver", step=step)


def _first_row_with(plan: Plan, cube: xr.Dataset, status: str) -> np.ndarray:
    """The varied values of the first run that has this status."""
    first = int((cube["status"].values == NAMES.index(status)).argmax())
    return plan.cases.rows(first, first + 1)


def _fill(plan: Plan, store: Store, choice: ExecutorChoice, progress: bool) -> xr.Dataset:
    for table, keys in store.adopt(schema_of(plan)).by_table().items():
        plan = plan.changed(table, **keys)
    if store.earlier is not None and store.earlier.sizes["run"] == plan.design.size:
        grown = larger_plan(plan, store.earlier)
        if grown is None:
            raise file_exists(", and this study would add no run to it")
        plan = grown
    store.check_space(schema_of(plan))
    plan = with_choices_made(plan)
    with contextlib.ExitStack() as stack:
        executor = choice.start(stack)
        while True:
            plan, cube, failures = sweep(plan, store, executor, progress)
            if (grown := larger_plan(plan, cube)) is None:
                break
            plan = grown
            store.grow_from(cube)
            store.check_space(schema_of(plan))
    cube = store.publish(cube)
    if failures:
        row_with = partial(_first_row_with, plan, cube)
        causes = "; ".join(
            f"{count:,} {name} ({remedy_for(name, plan.problem, partial(row_with, name))})"
            for name, count in failures.items()
        )
        if raised := cube.attrs.get("exceptions"):
            causes += f". The first is in {raised.splitlines()[0]}"
        failed = sum(failures.values())
        warn(
            f"{failed:,} of {counted(plan.cases.size, 'run')} failed, and "
            f"{'its' if failed == 1 else 'their'} outputs are NaN: {causes}. "
            "The variable 'status' says which."
        )
    for line in warnings_about(cube, output_names(cube)):
        warn(line)
    return cube
