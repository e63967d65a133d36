"""A study and its data, set up for any kind of fit."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from sweepcube.calibration.observations import Observables, Observations, read_observations
from sweepcube.design.factors import Sampled
from sweepcube.errors import InputError, at_key, reading
from sweepcube.expr.dimensions import array_name
from sweepcube.expr.expression import names_in, walk
from sweepcube.model.model import origin_of
from sweepcube.solve.accuracy.step import choose_step
from sweepcube.solve.evaluator import evaluator_for
from sweepcube.study.external import check_has_equations
from sweepcube.study.plan import Plan
from sweepcube.study.schema import FitSection

# From values on (parameter, run) to the series on (run, series, time).
Predictor = Callable[[np.ndarray], np.ndarray]

_RTOL = 1e-10  # differences of solutions need far more accuracy than the data have
_OR_DRAW = "; or set [fit] draws, which takes [vary] as a prior."


class FitSetup:
    """What is fitted to what. A fit solves its model only through `predictor`.

    Attributes:
        given: The plan of the study as the user wrote it.
        plan: The plan that is solved. Its outputs are the observed series, up to the last time.
        seed: The random seed for the starting points and the posterior draws.
        guess: The values that the varied parameters have in the model.
        orders: The names of the parameters that are Caputo orders.
        predict: The series at the times of the data. `refine_step` replaces it.
    """

    def __init__(self, given: Plan, data: Any, source: str) -> None:
        """Check a study for a fit, and read its data. `source` is the study's file."""
        self.given, self.section = given, given.file.fit or FitSection()
        with reading(source):
            _check_fittable(given, sampled=bool(self.section.draws))
            observables = _observables(given)
        self.observed = read_observations(data, observables, self.section)
        with reading(source):
            self.plan = _with_step(_plan_for(given, self.observed))
        self.seed = int(given.design.section.seed or 0)
        self.guess = np.array([self.plan.values[name] for name in self.plan.varied])
        self.orders = names_in(self.plan.problem.system.orders.values())
        self.predict = self.predictor(self.observed.times)

    def predictor(self, times: np.ndarray, rtol: float | None = None) -> Predictor:
        """A function that gives the series at these times, perhaps at another tolerance."""
        distinct, position = np.unique(times, return_inverse=True)
        problem = dataclasses.replace(self.plan.problem, saved_times=distinct)
        evaluator = evaluator_for(problem.with_settings(rtol=rtol) if rtol else problem)
        rows_of = [list(problem.outputs.paths).index(name) for name in self.observed.names]
        return lambda rows: evaluator.solve(rows).paths[rows_of][:, :, position].transpose(1, 0, 2)

    def by_name(self, values: np.ndarray) -> dict[str, float]:
        """The model's varied parameters, from a column of values that may go on with the noise."""
        return dict(zip(self.plan.varied, values[:, 0].tolist(), strict=False))

    def refine_step(self, estimate: np.ndarray) -> bool:
        """Replace a step that was chosen for the whole ranges by one that suits the estimate.

        Returns whether there was such a step. If so, the estimate has to be sought again.
        """
        plan = self.plan
        if not plan.problem.fixed_step or self.given.file.solver.step is not None:
            return False
        values = plan.file.parameters | self.by_name(estimate)
        alone = plan.replaced(vary={}, design={}, parameters=values).with_solver(step=None)
        step = _with_step(alone).file.solver.step
        # No step is chosen where the estimate makes every order 1.
        self.plan = plan.with_solver(step=step or plan.file.solver.step / 4)
        self.predict = self.predictor(self.observed.times)
        return True


def _check_fittable(plan: Plan, sampled: bool) -> None:
    """Refuse what the fit would have to ignore. A sampler can use more than a search can."""
    check_has_equations(plan.model, "fit")
    if plan.file.scenarios:
        raise InputError("a fit is of what happened, and takes no [scenarios]. Remove that table.")
    if plan.design.copula and not sampled:
        with at_key("design", "correlation", plan.design.section.correlation):
            raise InputError(f"a fit takes each range on its own. Remove the correlation{_OR_DRAW}")
    if not plan.varied or not plan.problem.system.rates:
        raise InputError("a fit needs [equations], and the parameters to fit under [vary].")
    for factor in plan.design.factors:
        with at_key("vary", factor.name, factor.to_table()):
            if not isinstance(factor, Sampled):
                raise InputError("a fit needs bounds or a prior. Write [low, high].")
            if factor.discrete and not sampled:
                raise InputError(
                    "a fit follows slopes, which choices and whole numbers do not have. Fit once "
                    f"for each value, set under [parameters]; or write [low, high]{_OR_DRAW}"
                )
            if not sampled and not np.isfinite(factor.distribution.bounds).all():
                raise InputError(
                    f"a fit needs bounds, and uses no prior. Write [low, high]{_OR_DRAW}"
                )


def _observables(plan: Plan) -> Observables:
    system, outputs, lengths = plan.problem.system, plan.problem.outputs, plan.problem.windows
    windows = {
        name: max(own)
        for name, path in outputs.paths.items()
        if (own := [lengths[node] for node in walk([path]) if node in lengths])
    }
    # The names of whole arrays are matched too, so that `_plan_for` can say why they do not serve.
    inner = [*system.states, *system.definitions, *_arrays(plan)]
    return Observables([*outputs.scalars, *outputs.paths], inner, origin_of(plan.model), windows)


def _arrays(plan: Plan) -> dict[str, str]:
    """The first entry of each array among the outputs, states and definitions."""
    system, outputs = plan.problem.system, plan.problem.outputs
    names = [*outputs.scalars, *outputs.paths, *system.states, *system.definitions]
    entries = {array_name(name): name for name in reversed(names)}
    return {array: entries[array] for array in sorted(entries.keys() - set(names))}


def _with_step(plan: Plan) -> Plan:
    return plan.with_solver(step=choose_step(plan.problem, plan.design.factors, plan.file.time))


def _plan_for(plan: Plan, observed: Observations) -> Plan:
    """The plan that gives the observed series accurately, up to the last observation."""
    arrays = _arrays(plan)
    if name := next((name for name in observed.names if name in arrays), None):
        raise InputError(
            f"{name} is an array, and the data have one column for it. Name columns after entries, "
            f"such as {arrays[name]}; or after an output that is one number, such as sum({name})."
        )
    outputs = {name: plan.file.outputs.get(name, name) for name in map(array_name, observed.names)}
    paths = set(map(array_name, plan.problem.outputs.paths))
    outputs |= {name: formula for name, formula in plan.file.outputs.items() if name in paths}
    end = float(observed.times[-1])
    time = {"end": end, "save_every": 1 if end.is_integer() and end <= 2000 else None}
    plan = plan.replaced(outputs=outputs, time=time)
    if scalars := [array_name(n) for n in observed.names if n in plan.problem.outputs.scalars]:
        with at_key("outputs", scalars[0], outputs[scalars[0]]):
            raise InputError(
                "this is one number, and its data are a series. Use no reduction; for counts by "
                "day or week, use incidence(flow, 1) or incidence(flow, 7)."
            )
    return plan.with_solver(rtol=min(plan.file.solver.rtol, _RTOL))
