"""The three kinds of fit: least squares, maximum likelihood, and the posterior."""

import dataclasses

import numpy as np
import xarray as xr

from sweepcube.calibration.box import Box
from sweepcube.calibration.doubts import doubts_of_fit, doubts_of_priors, doubts_of_series
from sweepcube.calibration.least_squares import TIGHT, Residuals, differences, polish
from sweepcube.calibration.likelihood import Likelihood
from sweepcube.calibration.maximum import Maximiser, Peak
from sweepcube.calibration.misfit import doubts_of_noise
from sweepcube.calibration.posterior import Posterior, Spread
from sweepcube.calibration.prior import Prior, SearchAxes
from sweepcube.calibration.result import fit_result
from sweepcube.calibration.sampler import Show
from sweepcube.calibration.search import search
from sweepcube.calibration.task import FitTask
from sweepcube.calibration.uncertainty import uncertainty
from sweepcube.errors import InputError, SweepcubeError, at_key, counted, reading, suggest
from sweepcube.expr.expression import names_in
from sweepcube.model.series_reach import overruns
from sweepcube.solve.accuracy.check import check_rows

_SCOUTING = 1e-5  # the tolerance of a search whose peaks only guide the sampler
_EQUAL_DEVIANCE = 2.0  # the data do not choose between optima that differ by less
_NO_START = "the model failed at every start. Try `simulate`, and check the ranges."


def calibrate(
    task: FitTask, source: str, spread: Spread, show: Show
) -> tuple[xr.Dataset, list[str]]:
    """The result of the fit that the study asks for, and what to warn of."""
    section = task.section
    if section.likelihood or section.draws:
        with reading(source):
            likelihood = Likelihood(section, task.observed, task.plan.values)
        task, result, doubts = _by_likelihood(task, likelihood, spread, show)
    else:
        with reading(source):
            weights = _weights(task)
        task, result, doubts = _by_least_squares(task, weights)

    plan, problem = task.plan, task.plan.problem
    values = result["estimate"].values[: len(plan.varied), None]
    doubts += task.given.problem.unused_settings()
    beyond = overruns(
        problem.system, problem.outputs, plan.values | task.by_name(values), problem.end
    )
    doubts += [notice.text for notice in beyond]
    if problem.settings.check:
        at_data = dataclasses.replace(problem, saved_times=np.unique(task.observed.times))
        doubts += filter(None, [check_rows(at_data, values, 1).warning])
    return result, doubts


def _by_least_squares(task: FitTask, weights: np.ndarray) -> tuple[FitTask, xr.Dataset, list[str]]:
    observed, factors = task.observed, task.plan.design.factors
    present = np.isfinite(observed.values)
    _check_enough(task, len(factors))

    def residuals_of(task: FitTask) -> Residuals:
        return lambda rows: ((task.predict(rows) - observed.values) * weights)[:, present]

    box = Box.between(*np.array([factor.distribution.bounds for factor in factors]).T)
    box, optima = search(residuals_of(task), box, task.guess, task.section.starts, task.seed)
    if not optima:
        raise SweepcubeError(_NO_START)
    best = optima[0]
    if (finer := task.with_step_for(box.values(best.point[None]))) is not task:
        task, best = finer, polish(residuals_of(finer), box, best.point)

    residuals, values = residuals_of(task), box.values(best.point[None])
    jacobian = differences(residuals, box, best.point)[1]
    errors = uncertainty(jacobian, residuals(values)[0], np.nonzero(present)[0])
    result = fit_result(task, values, errors.standard_error, errors.correlation)
    outputs, orders = task.given.problem.outputs, names_in(task.plan.problem.system.orders.values())
    equal = 1e-6 * optima[0].cost + 1e-14 * float(np.nansum(observed.values**2))
    doubts = [
        *doubts_of_priors(factors),
        *doubts_of_series(result, [*outputs.scalars, *outputs.paths], weights, errors),
        *doubts_of_fit(task.plan.varied, best, optima, equal, box, errors, orders),
    ]
    return task, result, doubts


def _by_likelihood(
    task: FitTask, likelihood: Likelihood, spread: Spread, show: Show
) -> tuple[FitTask, xr.Dataset, list[str]]:
    design, section, sampled = task.plan.design, task.section, bool(task.section.draws)
    prior = Prior([*design.factors, *likelihood.noise], design.copula)
    if not sampled:
        _check_enough(task, len(prior.factors))
    axes = SearchAxes(prior, shaped=sampled)
    maximiser = Maximiser(task.predict, likelihood, axes)
    show("Seeking the best point", 0.0)
    peaks = maximiser.peaks(task.guess, section.starts, task.seed, _SCOUTING if sampled else TIGHT)
    if not peaks:
        raise SweepcubeError(_NO_START)
    if (finer := task.with_step_for(axes.values(peaks[0].point))) is not task:
        task, maximiser.predict = finer, finer.predict
        peaks = [maximiser.climb(peak.point) or peak for peak in peaks]

    noise = [factor.name for factor in likelihood.noise]
    if sampled:
        posterior = Posterior(task, likelihood, prior, spread)
        posterior.sample([axes.scores(peak.point)[:, 0] for peak in peaks], show)
        starts = [peaks[0].point, axes.points(posterior.likeliest(axes.shaped)[:, None])]
        best = _highest([*map(maximiser.climb, starts), peaks[0]])
        estimate = axes.values(best.point)
        result = posterior.added_to(fit_result(task, estimate, *posterior.moments(), noise))
        doubts = posterior.doubts()
    else:
        best, orders = _highest([*peaks]), names_in(task.plan.problem.system.orders.values())
        estimate, errors = best.point, maximiser.errors(best)
        result = fit_result(task, estimate, errors.standard_error, errors.correlation, noise)
        optima = [peak.optimum for peak in (best, *peaks)]
        doubts = doubts_of_priors(prior.factors) + doubts_of_fit(
            task.plan.varied, best.optimum, optima, _EQUAL_DEVIANCE, maximiser.box, errors, orders
        )
    fitted, levels = result["fitted"].values[None], estimate[len(design.factors) :]
    result = result.assign(likelihood=("series", likelihood.families)).assign_attrs(
        log_likelihood=float(likelihood.log_density(fitted, levels)[0]), noise="\n".join(noise)
    )
    return task, result, doubts + doubts_of_noise(likelihood, fitted, levels, task.observed.times)


def _highest(peaks: list[Peak | None]) -> Peak:
    return min(filter(None, peaks), key=lambda peak: peak.optimum.cost)


def _check_enough(task: FitTask, parameters: int) -> None:
    if (count := np.isfinite(task.observed.values).sum()) < parameters:
        raise InputError(
            f"{counted(count, 'observation')} cannot decide "
            f"{counted(parameters, 'parameter')}. Add data, or vary fewer."
        )


def _weights(task: FitTask) -> np.ndarray:
    weights, names = task.section.weights, task.observed.names
    for name in weights.keys() - set(names):
        with at_key("fit.weights", name, weights[name]):
            raise InputError(f"the data have no such series. {suggest(name, names)}")
    return np.array([[weights.get(name, 1.0)] for name in names])
