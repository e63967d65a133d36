"""A study and its data, set up for any kind of fit."""

import dataclasses
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from sweepcube.calibration.box import check_fittable
from sweepcube.calibration.observations import Observations, read_observations
from sweepcube.errors import InputError, at_key, reading
from sweepcube.expr.dimensions import array_name
from sweepcube.expr.expression import walk
from sweepcube.model.model import origin_of
from sweepcube.solve.accuracy.step import choose_step
from sweepcube.solve.evaluator import evaluator_for
from sweepcube.study.plan import Plan
from sweepcube.study.schema import FitSection

# From values on (parameter, run) to the series on (run, series, time).
Predictor = Callable[[np.ndarray], np.ndarray]

_RTOL = 1e-10  # differences of solutions need far more accuracy than the data have


@dataclasses.dataclass(frozen=True)
class FitTask:
    """What is fitted to what."""

    given: Plan  # as the user wrote it
    plan: Plan  # with the observed series as its outputs, up to the last observation
    observed: Observations

    @property
    def section(self) -> FitSection:
        """The [fit] table."""
        return self.given.file.fit or FitSection()

    @property
    def seed(self) -> int:
        """Of the starts and the draws."""
        return int(self.given.design.section.seed or 0)

    @property
    def guess(self) -> np.ndarray:
        """The values that the varied parameters have in the model."""
        return np.array([self.plan.values[name] for name in self.plan.varied])

    @cached_property
    def predict(self) -> Predictor:
        """The series at the times of the data."""
        return self.predictor(self.observed.times)

    def predictor(self, times: np.ndarray, rtol: float | None = None) -> Predictor:
        """The series at any times, and perhaps at another tolerance."""
        distinct, position = np.unique(times, return_inverse=True)
        problem = dataclasses.replace(self.plan.problem, saved_times=distinct)
        evaluator = evaluator_for(problem.with_settings(rtol=rtol) if rtol else problem)
        rows_of = [list(problem.outputs.paths).index(name) for name in self.observed.names]
        return lambda rows: evaluator.solve(rows).paths[rows_of][:, :, position].transpose(1, 0, 2)

    def by_name(self, values: np.ndarray) -> dict[str, float]:
        """The model's varied parameters, from a column of values that may go on with the noise."""
        return dict(zip(self.plan.varied, values[:, 0].tolist(), strict=False))

    def with_step_for(self, estimate: np.ndarray) -> "FitTask":
        """A step that was chosen for the whole range gives way to one that suits the estimate."""
        plan = self.plan
        if not plan.problem.fixed_step or self.given.file.solver.step is not None:
            return self
        alone = plan.replaced(vary={}, design={}).changed("solver", step=None)
        step = _with_step(alone.changed("parameters", **self.by_name(estimate))).file.solver.step
        plan = plan.changed("solver", step=step or plan.file.solver.step / 4)  # order 1 needs none
        return dataclasses.replace(self, plan=plan)


def task_for(plan: Plan, data: Any, source: str) -> FitTask:
    """Check a study for a fit, and read its data. `source` is the study's file, for messages."""
    section, system, outputs = (
        plan.file.fit or FitSection(),
        plan.problem.system,
        plan.problem.outputs,
    )
    with reading(source):
        check_fittable(plan, sampled=bool(section.draws))
        lengths = plan.problem.windows
    declared = [*outputs.scalars, *outputs.paths]
    inner = [*system.states, *system.definitions]
    arrays = {*outputs.dims, *map(array_name, inner)} - {*declared, *inner}
    windows = {
        name: max(own)
        for name, path in outputs.paths.items()
        if (own := [lengths[node] for node in walk([path]) if node in lengths])
    }
    observed = read_observations(
        data, declared, section, [*inner, *arrays], origin_of(plan.model), windows
    )
    for name in arrays.intersection(observed.names):
        entry = next(entry for entry in [*declared, *inner] if array_name(entry) == name)
        raise InputError(
            f"{name} is an array, and the data have one column for it. Name columns after entries, "
            f"such as {entry}; or after an output that is one number, such as sum({name})."
        )
    with reading(source):
        return FitTask(plan, _with_step(_plan_for(plan, observed)), observed)


def _with_step(plan: Plan) -> Plan:
    return plan.changed(
        "solver", step=choose_step(plan.problem, plan.design.factors, plan.file.time)
    )


def _plan_for(plan: Plan, observed: Observations) -> Plan:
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
            raise InputError(
                "this is one number, and its data are a series. Use no reduction; for counts by "
                "day or week, use incidence(flow, 1) or incidence(flow, 7)."
            )
    return plan.changed("solver", rtol=min(plan.file.solver.rtol, _RTOL))
