"""`simulate`: one run, with every state."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from sweepcube.api.failures import failure_notices
from sweepcube.api.prepare import with_choices_made
from sweepcube.api.sweep import sweep
from sweepcube.cube.describe import PARTIAL_STATUSES, count_flags
from sweepcube.cube.reader import CubeLike, as_cube, is_cube, output_names, parameter_names
from sweepcube.cube.schema import RESERVED_NAMES
from sweepcube.cube.store.memory import MemoryStore
from sweepcube.cube.stored_study import StoredStudy
from sweepcube.cube.warnings import notices_about
from sweepcube.errors import InputError, SweepcubeError
from sweepcube.execution.local import LocalThreads
from sweepcube.expr.dimensions import array_name
from sweepcube.files.sections import as_count, as_names, as_table
from sweepcube.model.model import ModelLike, as_model, with_arrays_set
from sweepcube.model.series_reach import overruns
from sweepcube.solve.diagnosis import locate_failure
from sweepcube.solve.remedies import remedy_for
from sweepcube.study.cube_schema import schema_of
from sweepcube.study.external import check_has_equations
from sweepcube.study.plan import make_plan


def simulate(
    model: ModelLike | CubeLike,
    end: float | None = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    save_every: float | None = None,
    outputs: Sequence[str] = (),
    run: int | None = None,
    **solver: Any,
) -> xr.Dataset:
    """Solve a model once, and return its states on `time`.

    Args:
        model: a model; or, with `run`, a cube.
        end: the last time. A cube gives its own.
        parameters: values that replace the model's, or the stored run's: of a parameter, a whole
            array or an entry such as "N[old]".
        save_every: the time between saved times.
        outputs: names under [define] or [flows], or "Rt", to return beside the states.
        run: the run of the cube to solve again. Its outputs come back beside the states.
        **solver: keys of a study's [solver] table, such as method, step and rtol.

    Returns:
        Each state, and each of `outputs`, on its own dimensions and `time`. The attribute
        `method` names the solver.

    Examples:
        >>> import sweepcube as sc
        >>> result = sc.simulate("sir", 100, parameters={"beta": 0.5})
        >>> round(float(result["R"].sel(time=100)))
        993
    """
    given_cube = isinstance(model, xr.Dataset) or (isinstance(model, str | Path) and is_cube(model))
    if run is None and given_cube:
        raise InputError("say which run of the cube to solve again, with --run N (run=N).")
    keys: dict[str, Any] = {"model": model} if run is None else _stored_run(model, run)
    keys["model"] = as_model(keys["model"])
    check_has_equations(keys["model"], "simulate")
    keys["model"], given = with_arrays_set(keys["model"], as_table(parameters))
    whole = as_table(parameters).keys() - given.keys()  # these replace a stored run's entries too
    keys["parameters"] = {
        k: v for k, v in keys.get("parameters", {}).items() if array_name(k) not in whole
    }
    states = list(dict.fromkeys(map(array_name, keys["model"].states)))
    if not states and run is None:
        raise InputError("the model has no [equations], so there is nothing to solve in time.")
    if taken := [state for state in states if state in RESERVED_NAMES]:
        raise InputError(f"every result uses the name '{taken[0]}'. Rename that state.")
    changes = {
        "parameters": given,
        "time": {"end": end, "save_every": save_every},
        "solver": solver,
        "outputs": {name: name for name in [*states, *as_names(outputs)]},
    }
    for table, values in changes.items():
        given = {key: value for key, value in values.items() if value is not None}
        keys[table] = {**keys.get(table, {}), **given} or None
    if states and "end" not in (keys["time"] or {}):
        raise InputError("give the time to solve up to, with --end T (end=T).")

    plan, store = make_plan(keys), MemoryStore()
    if any(solver.get(key) is not None for key in ("step", "rtol")):  # not just the stored run's
        for notice in plan.problem.setting_notices():
            notice.emit()
    store.check_space(schema_of(plan))
    plan, cube, failures = sweep(with_choices_made(plan), store, LocalThreads(1), progress=False)
    if name := next((name for name in failures if name not in PARTIAL_STATUSES), None):
        place = " in some scenario" if plan.file.scenarios else locate_failure(plan.problem)
        remedy = remedy_for(name, plan.problem)
        raise SweepcubeError(f"the run failed{place}, with status {name}: {remedy}.")
    # The states and definitions were asked for by their own names, so they mean just that.
    stored = [name for name in output_names(cube) if name not in changes["outputs"]]
    problem = plan.problem
    beyond = overruns(problem.system, problem.outputs, plan.values, problem.end)
    found = [*failure_notices(plan, cube, failures), *notices_about(cube, stored), *beyond]
    notices = {notice.text: notice for notice in found}
    for notice in notices.values():
        notice.emit()
    method = ", ".join(count_flags(cube, "method"))  # scenarios may need different ones
    result = cube.drop_vars(["status", "method"]).isel(run=0, drop=True)
    return result.assign_attrs(method=method, kind="simulation", warnings="\n".join(notices))


def _stored_run(source: Any, run: int) -> dict[str, Any]:
    """The keys of a study of that one run."""
    cube = as_cube(source)
    run, numbers = as_count(run, least=0), cube.get_index("run")
    if run not in numbers:
        raise InputError(
            f"the cube has no run {run}. Its runs lie from {numbers.min()} to {numbers.max()}."
        )
    study, row = StoredStudy.of(cube).keys, cube.sel(run=run)
    values = {name: float(row[name]) for name in parameter_names(cube)}
    if len(values) < len(study["vary"]):
        raise InputError("this cube lacks some varied parameters. Give the whole cube.")
    tables = ("model", "scenarios", "time", "solver", "outputs", "labels")
    keys = {key: study[key] for key in tables if key in study}
    return {**keys, "parameters": {**study.get("parameters", {}), **values}}
