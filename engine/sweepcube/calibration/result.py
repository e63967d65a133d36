"""The Dataset that a fit returns."""

import importlib.metadata
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from sweepcube.calibration.task import FitTask
from sweepcube.cube.study_attribute import study_attributes
from sweepcube.solve.problem import Problem

SERIES, CURVES = ("series", "time"), ("series", "curve_time")
_CURVE_POINTS = 201


def fit_result(
    task: FitTask,
    estimate: np.ndarray,
    standard_error: np.ndarray,
    correlation: np.ndarray,
    noise: Sequence[str] = (),
) -> xr.Dataset:
    """What every kind of fit gives. `estimate` is a column, which ends with any noise."""
    observed, names = task.observed, [*task.plan.varied, *noise]
    own = np.ascontiguousarray(estimate[: len(task.plan.varied)])
    fitted, smooth = task.predict(own)[0], np.linspace(0, observed.times[-1], _CURVE_POINTS)
    result = xr.Dataset(
        {
            "estimate": ("parameter", estimate[:, 0]),
            "standard_error": ("parameter", standard_error),
            "correlation": (("parameter", "other"), correlation),
            "observed": (SERIES, observed.values),
            "fitted": (SERIES, fitted),
            "residual": (SERIES, observed.values - fitted),
            "curve": (CURVES, task.predictor(smooth)(own)[0]),
        },
        {
            "parameter": names,
            "other": names,
            "series": observed.names,
            "time": observed.times,
            "curve_time": smooth,
        },
        {
            "kind": "fit",
            "rmse": float(np.sqrt(np.nanmean((observed.values - fitted) ** 2))),
            "observations": int(np.isfinite(observed.values).sum()),
            "columns": _columns(task),
            **solver_facts(task.plan.problem),
            "sweepcube_version": importlib.metadata.version("sweepcube"),
            **study_attributes(task.given.to_table()),
        },
    )
    return result.assign_attrs(origin=observed.origin.isoformat()) if observed.origin else result


def solver_facts(problem: Problem) -> dict[str, Any]:
    """The attributes that say how the model was solved."""
    accuracy = "step" if problem.fixed_step else "rtol"
    return {"method": problem.method, accuracy: getattr(problem.settings, accuracy)}


def _columns(task: FitTask) -> str:
    """Each column that was used, and what it stood for: "date as time; active as I"."""
    observed = task.observed
    formulas = [task.plan.file.outputs.get(name, name) for name in observed.names]
    pairs = zip([observed.time_header, *observed.headers], ["time", *formulas], strict=True)
    return "; ".join(f"{header} as {meaning}" for header, meaning in pairs)
