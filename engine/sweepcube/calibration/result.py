"""The Dataset that a fit returns."""

import importlib.metadata
from collections.abc import Sequence

import numpy as np
import xarray as xr

from sweepcube.calibration.fit_setup import FitSetup
from sweepcube.cube.study_attribute import study_attributes

SERIES, CURVES = ("series", "time"), ("series", "curve_time")
_CURVE_POINTS = 201


def fit_result(
    setup: FitSetup,
    estimate: np.ndarray,
    standard_error: np.ndarray,
    correlation: np.ndarray,
    noise: Sequence[str] = (),
) -> xr.Dataset:
    """What every kind of fit gives. `estimate` is a column that ends with the noise parameters."""
    observed, names = setup.observed, [*setup.plan.varied, *noise]
    own = np.ascontiguousarray(estimate[: len(setup.plan.varied)])
    fitted, smooth = setup.predict(own)[0], np.linspace(0, observed.times[-1], _CURVE_POINTS)
    problem = setup.plan.problem
    accuracy = "step" if problem.fixed_step else "rtol"
    result = xr.Dataset(
        {
            "estimate": ("parameter", estimate[:, 0]),
            "standard_error": ("parameter", standard_error),
            "correlation": (("parameter", "other"), correlation),
            "observed": (SERIES, observed.values),
            "fitted": (SERIES, fitted),
            "residual": (SERIES, observed.values - fitted),
            "curve": (CURVES, setup.predictor(smooth)(own)[0]),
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
            "columns": _columns(setup),
            "method": problem.method,
            accuracy: getattr(problem.settings, accuracy),
            "sweepcube_version": importlib.metadata.version("sweepcube"),
            **study_attributes(setup.given.to_table()),
        },
    )
    return result.assign_attrs(origin=observed.origin.isoformat()) if observed.origin else result


def _columns(setup: FitSetup) -> str:
    """Each column that was used, and what it stood for: "date as time; active as I"."""
    observed = setup.observed
    formulas = [setup.plan.file.outputs.get(name, name) for name in observed.names]
    pairs = zip([observed.time_header, *observed.headers], ["time", *formulas], strict=True)
    return "; ".join(f"{header} as {meaning}" for header, meaning in pairs)
