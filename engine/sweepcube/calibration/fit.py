"""`fit`: parameters from observations."""

import dataclasses
from typing import Any

import numpy as np
import xarray as xr

from sweepcube.calibration.box import Box, check_searchable
from sweepcube.calibration.doubts import doubts_of_fit, doubts_of_priors, doubts_of_series
from sweepcube.calibration.least_squares import Residuals, differences, polish
from sweepcube.calibration.observations import Observations, read_observations
from sweepcube.calibration.search import search
from sweepcube.calibration.uncertainty import Uncertainty, uncertainty
from sweepcube.design.factors import Sampled
from sweepcube.errors import InputError, SweepcubeError, at_key, counted, reading, suggest, warn
from sweepcube.model.dimensions import array_name
from sweepcube.model.expression import names_in
from sweepcube.model.model import origin_of
from sweepcube.model.series_reach import overruns
from sweepcube.solve.accuracy.check import check_rows
from sweepcube.solve.accuracy.step import choose_step
from sweepcube.solve.evaluator import evaluator_for
from sweepcube.study.plan import Plan
from sweepcube.study.schema import FitSection
from sweepcube.study.study import StudyLike, as_study, plan_of, source_of

_RTOL = 1e-10  # differences of solutions need far more accuracy than the data have
_CURVE_POINTS = 201


def fit(study: StudyLike, data: Any) -> xr.Dataset:
    """Fit the varied parameters, within their ranges, to observations by least squares.

    Each column of the data is compared with the output, state or definition of its name.

    Args:
        study: a `Study`, the path of a study file, or its keys. Its [fit] table applies.
        data: the path of a CSV or .xlsx file, a DataFrame, a Dataset, or a dict of columns.

    Returns:
        `estimate` and `standard_error` on `parameter`; `correlation`; `observed`, `fitted` and
        `residual` on (series, time); a smooth `curve`; and the attributes `rmse`, `warnings` and
        `columns`, which says what each column that was used stood for.

    Example:
        >>> import sweepcube as sc
        >>> data = {"t": [10, 20, 30, 40], "I": [7.3, 50.5, 215.0, 297.0]}
        >>> result = sc.fit({"model": "sir", "vary": {"beta": [0.1, 1.0]}}, data)
        >>> result["estimate"].values.round(2)
        array([0.3])
    """
    study = as_study(study)
    plan = plan_of(study)
    section, system = plan.file.fit or FitSection(), plan.problem.system
    with reading(source_of(study)):
        box = _box(plan)
    outputs = plan.problem.outputs
    declared = {
        name: plan.file.outputs.get(array_name(name), name)
        for name in [*outputs.scalars, *outputs.paths]
    }
    inner = [*system.states, *system.definitions]
    arrays = {*outputs.dims, *map(array_name, inner)} - {*declared, *inner}
    observed = read_observations(data, declared, section, [*inner, *arrays], origin_of(plan.model))
    for name in arrays.intersection(observed.names):
        entry = next(entry for entry in [*declared, *inner] if array_name(entry) == name)
        raise InputError(
            f"{name} is an array, and the data have one column for it. Name columns after entries, "
            f"such as {entry}; or after an output that is one number, such as sum({name})."
        )
    with reading(source_of(study)):
        plan = _with_step(_plan_for(plan, observed))
        weights = _weights(section, observed)
    present = np.isfinite(observed.values)
    if present.sum() < len(box.low):
        raise InputError(
            f"{counted(present.sum(), 'observation')} cannot decide "
            f"{counted(len(box.low), 'parameter')}. Add data, or vary fewer."
        )

    def residuals_of(plan: Plan) -> Residuals:
        predict = _predictor(plan, observed.names, observed.times)
        return lambda rows: ((predict(rows) - observed.values) * weights)[:, present]

    residuals, guess = residuals_of(plan), np.array([plan.values[name] for name in plan.varied])
    box, optima = search(residuals, box, guess, section.starts, plan.design.section.seed or 0)
    if not optima:
        raise SweepcubeError(
            "the model failed at every start. Try `simulate`, and check the ranges."
        )
    best = optima[0]
    if plan.problem.fixed_step and plan_of(study).file.solver.step is None:
        # The first step suited the whole range; the estimate needs one that suits itself.
        alone = plan.replaced(vary={}, design={}).changed("solver", step=None)
        estimate = _by_name(plan, box.values(best.point[None]))
        step = _with_step(alone.changed("parameters", **estimate)).file.solver.step
        plan = plan.changed("solver", step=step or plan.file.solver.step / 4)  # order 1 needs none
        residuals = residuals_of(plan)
        best = polish(residuals, box, best.point)

    values = box.values(best.point[None])
    jacobian = differences(residuals, box, best.point)[1]
    errors = uncertainty(jacobian, residuals(values)[0], np.nonzero(present)[0])
    result = _result(plan, observed, values, errors)
    doubts = [
        *doubts_of_priors(plan.design.factors),
        *doubts_of_series(result, declared, weights, errors),
        *doubts_of_fit(result, best, optima, box, errors, names_in(system.orders.values())),
        *plan_of(study).problem.unused_settings(),
        *overruns(
            system, plan.problem.outputs, plan.values | _by_name(plan, values), plan.problem.end
        ),
    ]
    if plan.problem.settings.check:
        at_data = dataclasses.replace(plan.problem, saved_times=np.unique(observed.times))
        doubts += filter(None, [check_rows(at_data, values, 1).warning])
    for doubt in doubts:
        warn(doubt)
    return result.assign_attrs(warnings="\n".join([*observed.doubts, *doubts]))


def _by_name(plan: Plan, run: np.ndarray) -> dict[str, float]:
    return dict(zip(plan.varied, run[:, 0].tolist(), strict=True))


def _with_step(plan: Plan) -> Plan:
    return plan.changed(
        "solver", step=choose_step(plan.problem, plan.design.factors, plan.file.time)
    )


def _box(plan: Plan) -> Box:
    check_searchable(plan)
    if not plan.varied or not plan.problem.system.rates:
        raise InputError("a fit needs [equations], and the parameters to fit under [vary].")
    bounds = []
    for factor in plan.design.factors:
        with at_key("vary", factor.name, factor.to_table()):
            if not isinstance(factor, Sampled) or not np.isfinite(factor.distribution.bounds).all():
                raise InputError("a fit needs bounds, and uses no prior. Write [low, high].")
            bounds.append(factor.distribution.bounds)
    return Box.between(*np.array(bounds).T)


def _plan_for(plan: Plan, observed: Observations) -> Plan:
    """The plan with the observed series as its outputs, up to the last observation."""
    outputs = {name: plan.file.outputs.get(name, name) for name in map(array_name, observed.names)}
    paths = set(map(array_name, plan.problem.outputs.paths))
    outputs |= {name: formula for name, formula in plan.file.outputs.items() if name in paths}
    end = float(observed.times[-1])
    plan = plan.replaced(
        outputs=outputs,
        time={"end": end, "save_every": 1 if end.is_integer() and end <= 2000 else None},
    )
    for name in set(observed.names) & set(plan.problem.outputs.scalars):
        with at_key("outputs", array_name(name), outputs[array_name(name)]):
            raise InputError("this is one number, and its data are a series. Use no reduction.")
    return plan.changed("solver", rtol=min(plan.file.solver.rtol, _RTOL))


def _weights(section: FitSection, observed: Observations) -> np.ndarray:
    for name, weight in section.weights.items():
        if name not in observed.names:
            with at_key("fit.weights", name, weight):
                raise InputError(f"the data have no such series. {suggest(name, observed.names)}")
    return np.array([[section.weights.get(name, 1.0)] for name in observed.names])


def _predictor(plan: Plan, names: list[str], times: np.ndarray) -> Residuals:
    """From values on (parameter, run) to the series on (run, series, time)."""
    distinct, position = np.unique(times, return_inverse=True)
    evaluator = evaluator_for(dataclasses.replace(plan.problem, saved_times=distinct))
    rows_of = [list(plan.problem.outputs.paths).index(name) for name in names]
    return lambda rows: evaluator.solve(rows).paths[rows_of][:, :, position].transpose(1, 0, 2)


def _result(
    plan: Plan, observed: Observations, estimate: np.ndarray, errors: Uncertainty
) -> xr.Dataset:
    fitted = _predictor(plan, observed.names, observed.times)(estimate)[0]
    smooth = np.linspace(0, observed.times[-1], _CURVE_POINTS)
    series = ("series", "time")
    result = xr.Dataset(
        {
            "estimate": ("parameter", estimate[:, 0]),
            "standard_error": ("parameter", errors.standard_error),
            "correlation": (("parameter", "other"), errors.correlation),
            "observed": (series, observed.values),
            "fitted": (series, fitted),
            "residual": (series, observed.values - fitted),
            "curve": (
                ("series", "curve_time"),
                _predictor(plan, observed.names, smooth)(estimate)[0],
            ),
        },
        {
            "parameter": plan.varied,
            "other": plan.varied,
            "series": observed.names,
            "time": observed.times,
            "curve_time": smooth,
        },
        {
            "kind": "fit",
            "rmse": float(np.sqrt(np.nanmean((observed.values - fitted) ** 2))),
            "observations": int(np.isfinite(observed.values).sum()),
            "columns": _columns(plan, observed),
        },
    )
    return result.assign_attrs(origin=observed.origin.isoformat()) if observed.origin else result


def _columns(plan: Plan, observed: Observations) -> str:
    """Each column that was used, and what it stood for: "date as time; active as I"."""
    formulas = [plan.file.outputs.get(name, name) for name in observed.names]
    pairs = zip([observed.time_header, *observed.headers], ["time", *formulas], strict=True)
    return "; ".join(f"{header} as {meaning}" for header, meaning in pairs)
