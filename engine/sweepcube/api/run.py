"""`run`: from a study to a cube."""

from typing import Any

import xarray as xr

from sweepcube.api.failures import failure_notices
from sweepcube.api.growth import larger_plan
from sweepcube.api.prepare import plan_to_run, with_choices_made
from sweepcube.api.sweep import sweep
from sweepcube.cube.reader import output_names
from sweepcube.cube.store.base import Store
from sweepcube.cube.store.choice import store_at
from sweepcube.cube.store.memory import MemoryStore
from sweepcube.cube.warnings import notices_about
from sweepcube.execution.placement import Placement, placement_for
from sweepcube.files.atomic import file_exists
from sweepcube.files.text import FilePath
from sweepcube.study.cube_schema import schema_of
from sweepcube.study.plan import Plan
from sweepcube.study.study import StudyLike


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
    placement = placement_for(workers, client, scheduler, cluster, wait, plan.file.cluster)
    store = MemoryStore() if path is None else store_at(path, overwrite)
    with store.held():
        schema = schema_of(plan)
        if (cube := store.recover(schema)) is not None:
            return cube
        adopted = store.adopt(schema).keys
        if adopted["model"] is not schema.study.model:  # the cube's own text of the same model
            plan = plan.replaced(model=adopted["model"])
        plan = plan.with_design(**adopted["design"]).with_solver(**adopted.get("solver", {}))
        return _fill(plan, store, placement, progress)


def _fill(plan: Plan, store: Store, placement: Placement, progress: bool) -> xr.Dataset:
    """Sweep until the design needs to grow no more, and publish the cube."""
    if store.earlier is not None and store.earlier.sizes["run"] == plan.design.size:
        grown = larger_plan(plan, store.earlier)
        if grown is None:
            raise file_exists(", and this study would add no run to it")
        plan = grown
    store.check_space(schema_of(plan))
    plan = with_choices_made(plan)
    with placement.executor() as executor:
        while True:
            plan, cube, failures = sweep(plan, store, executor, progress)
            if (grown := larger_plan(plan, cube)) is None:
                break
            plan = grown
            store.grow_from(cube)
            store.check_space(schema_of(plan))
    cube = store.publish(cube)
    flagged = failure_notices(plan, cube, failures)
    for notice in [*flagged, *notices_about(cube, output_names(cube))]:
        notice.emit()
    return cube
