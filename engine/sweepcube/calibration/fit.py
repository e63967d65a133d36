"""The three kinds of fit: least squares, maximum likelihood, and the posterior.

Each finds its best point by minimizing a sum of squares from many starts. For a likelihood, the
squares are those of the deviance residuals.
"""

import dataclasses

import numpy as np
import xarray as xr

from sweepcube.calibration.estimate_notices import estimate_notices, prior_notices, series_notices
from sweepcube.calibration.fit_setup import FitSetup
from sweepcube.calibration.likelihood import Likelihood
from sweepcube.calibration.maximum import Maximiser, Peak
from sweepcube.calibration.observations import check_series
from sweepcube.calibration.posterior import Parallel, Posterior
from sweepcube.calibration.prior import Prior, SearchAxes
from sweepcube.calibration.residual_notices import residual_notices
from sweepcube.calibration.result import fit_result
from sweepcube.calibration.sampler import Show
from sweepcube.calibration.uncertainty import with_unknown_noise
from sweepcube.errors import InputError, SweepcubeError, counted
from sweepcube.model.series_reach import overruns
from sweepcube.notices import Notice
from sweepcube.search.box import Box
from sweepcube.search.least_squares import TIGHT, SumOfSquares
from sweepcube.search.multistart import minimize
from sweepcube.solve.accuracy.check import check_rows

_SCOUTING = 1e-5  # the tolerance of a search whose peaks only guide the sampler
_EQUAL_DEVIANCE = 2.0  # the data do not choose between optima that differ by less
_NO_START = "the model failed at every start. Try `simulate`, and check the ranges."


def calibrate(setup: FitSetup, parallel: Parallel, show: Show) -> tuple[xr.Dataset, list[Notice]]:
    """The result of the fit that the study asks for, and its notices."""
    if setup.section.likelihood or setup.section.draws:
        result, notices = _by_likelihood(setup, parallel, show)
    else:
        result, notices = _by_least_squares(setup)
    plan, problem = setup.plan, setup.plan.problem
    estimate = result["estimate"].values[: len(plan.varied), None]
    values = plan.values | setup.by_name(estimate)
    notices += setup.given.problem.setting_notices()
    notices += overruns(problem.system, problem.outputs, values, problem.end)
    if problem.settings.check:
        at_data = dataclasses.replace(problem, saved_times=np.unique(setup.observed.times))
        notices += filter(None, [check_rows(at_data, estimate, 1).notice])
    return result, notices


def _by_least_squares(setup: FitSetup) -> tuple[xr.Dataset, list[Notice]]:
    observed, section, factors = setup.observed, setup.section, setup.plan.design.factors
    check_series("fit.weights", section.weights, observed.names)
    _check_enough(setup, len(factors))
    weights = np.array([[section.weights.get(name, 1.0)] for name in observed.names])
    present = np.isfinite(observed.values)
    squares = SumOfSquares(lambda x: ((setup.predict(x) - observed.values) * weights)[:, present])
    box = Box.between(*np.array([factor.distribution.bounds for factor in factors]).T)
    if not (optima := minimize(squares, box, setup.guess, section.starts, setup.seed)):
        raise SweepcubeError(_NO_START)
    best = optima[0]
    if setup.refine_step(best.values):
        best = squares.descend(best.box, best.point)

    jacobian, residuals = squares.slopes(best.box, best.point)[1], squares.residuals(best.values)[0]
    errors = with_unknown_noise(jacobian, residuals, np.nonzero(present)[0])
    result = fit_result(setup, best.values, errors.standard_error, errors.correlation)
    equal = 1e-6 * optima[0].cost + 1e-14 * float(np.nansum(observed.values**2))
    return result, [
        *prior_notices(factors),
        *series_notices(setup, result, weights, errors),
        *estimate_notices(setup, best, optima, equal, errors),
    ]


def _by_likelihood(
    setup: FitSetup, parallel: Parallel, show: Show
) -> tuple[xr.Dataset, list[Notice]]:
    design, sampled = setup.plan.design, bool(setup.section.draws)
    likelihood = Likelihood(setup.section, setup.observed, setup.plan.values)
    prior = Prior([*design.factors, *likelihood.noise], design.copula)
    if not sampled:
        _check_enough(setup, len(prior.factors))
    axes = SearchAxes(prior, shaped=sampled)
    maximiser = Maximiser(setup, likelihood, axes)
    show("Seeking the best point", 0.0)
    if not (peaks := maximiser.peaks(_SCOUTING if sampled else TIGHT)):
        raise SweepcubeError(_NO_START)
    if setup.refine_step(axes.values(peaks[0].point)):
        peaks = [maximiser.climb(peak.point) or peak for peak in peaks]

    noise = [factor.name for factor in likelihood.noise]
    if sampled:
        posterior = Posterior(setup, likelihood, prior, parallel)
        posterior.sample([axes.scores(peak.point)[:, 0] for peak in peaks], show)
        starts = [peaks[0].point, axes.points(posterior.likeliest(axes.shaped)[:, None])]
        best = min(filter(None, [*map(maximiser.climb, starts), peaks[0]]), key=Peak.cost)
        estimate = axes.values(best.point)
        result = posterior.added_to(fit_result(setup, estimate, *posterior.moments(), noise))
        notices = posterior.notices()
    else:
        best = min(peaks, key=Peak.cost)
        estimate, errors = best.point, maximiser.errors(best)
        result = fit_result(setup, estimate, errors.standard_error, errors.correlation, noise)
        optima = [peak.optimum for peak in (best, *peaks)]
        notices = list(prior_notices(prior.factors))
        notices += estimate_notices(setup, best.optimum, optima, _EQUAL_DEVIANCE, errors)
    fitted, levels = result["fitted"].values[None], estimate[len(design.factors) :]
    result = result.assign(likelihood=("series", likelihood.families)).assign_attrs(
        log_likelihood=float(likelihood.log_density(fitted, levels)[0]), noise="\n".join(noise)
    )
    return result, [*notices, *residual_notices(likelihood, fitted, levels, setup.observed.times)]


def _check_enough(setup: FitSetup, parameters: int) -> None:
    if (count := np.isfinite(setup.observed.values).sum()) < parameters:
        raise InputError(
            f"{counted(count, 'observation')} cannot decide "
            f"{counted(parameters, 'parameter')}. Add data, or vary fewer."
        )
