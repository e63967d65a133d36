"""The posterior of a fit: its draws, and the bands that they predict."""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr

from sweepcube.calibration.convergence import effective_size, r_hat
from sweepcube.calibration.fit_setup import FitSetup, Predictor
from sweepcube.calibration.likelihood import Likelihood
from sweepcube.calibration.mixture import Component, Mixture
from sweepcube.calibration.modes import hills
from sweepcube.calibration.posterior_notices import chain_notices, mode_notices, tail_notices
from sweepcube.calibration.prior import Prior
from sweepcube.calibration.result import CURVES, SERIES
from sweepcube.calibration.sampler import CHAINS, Chains, LogLikelihood, Show, sample
from sweepcube.notices import Notice

# A decorator that divides the rows of each batch among the cores.
Parallel = Callable[[LogLikelihood], LogLikelihood]

_ENDS = (0.025, 0.975)
_SOLVER_SHARE = 0.02  # of a posterior standard deviation: how far the solver's error may move it
_NUDGE = 1e-4  # of a score, for the slopes at a peak
_HOPELESS = 30.0  # a peak this far below the best in log density is not worth a hint
_MOST_PREDICTED = 2**24  # values, for the bands
_SURVEYED = 512  # draws, in the search for modes


class Posterior:
    """The posterior of a fit. `sample` makes the draws, which the other methods then describe.

    Its points are scores of the prior, on (point, parameter).
    """

    _chains: Chains
    _draws: np.ndarray  # the values, on (chain, draw, parameter)

    def __init__(
        self, setup: FitSetup, likelihood: Likelihood, prior: Prior, parallel: Parallel
    ) -> None:
        self._setup, self._likelihood, self._prior = setup, likelihood, prior
        self._generator = np.random.default_rng(setup.seed)
        self._rtol, self._predict = setup.plan.file.solver.rtol, setup.predict
        self._evaluate = parallel(self._log_likelihood)

    def sample(self, peaks: Sequence[np.ndarray], show: Show) -> None:
        """Make the draws. `peaks` are the local maxima that a search has found, the best first."""
        heights = self._log_likelihood(np.array(peaks))
        near = [p for p, h in zip(peaks, heights, strict=True) if h > heights[0] - _HOPELESS]
        hints = [self._laplace(np.clip(peak, -8, 5)) for peak in near or peaks[:1]]
        self._loosen_solver(hints[0])
        count, size = self._setup.section.draws, len(self._prior.factors)
        self._chains = sample(self._evaluate, size, count, self._generator, hints, show)
        scores = self._chains.scores
        kept = np.linspace(0, scores.shape[1] - 1, -(-count // CHAINS)).round().astype(int)
        values = self._prior.values(scores[:, kept].reshape(-1, size))
        self._draws = values.T.reshape(CHAINS, -1, size)

    def likeliest(self, shaped: np.ndarray) -> np.ndarray:
        """The draw of the highest density, in which only the `shaped` priors count."""
        chains = self._chains
        heights = chains.log_likelihood - 0.5 * np.square(chains.scores[..., shaped]).sum(axis=2)
        return np.asarray(chains.scores[np.unravel_index(heights.argmax(), heights.shape)])

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The standard deviations, and the matrix of correlations."""
        columns = self._draws.reshape(-1, self._draws.shape[2]).T
        with np.errstate(invalid="ignore", divide="ignore"):  # the data may settle a choice
            return columns.std(axis=1, ddof=1), np.atleast_2d(np.corrcoef(columns))

    def added_to(self, result: xr.Dataset) -> xr.Dataset:
        """The result of a fit, with the draws and all that follows from them."""
        draws, columns = self._draws, self._draws.transpose(2, 0, 1)
        low, high = np.quantile(draws, _ENDS, axis=(0, 1), method="inverted_cdf")
        predictive, curves = self._bands(result["curve_time"].values)
        observed, problem = result["observed"].values, self._setup.plan.problem
        solver = {"method": problem.with_settings(rtol=self._rtol).method}
        solver |= {} if problem.fixed_step else {"rtol": self._rtol}
        inside = (observed >= predictive[0]) & (observed <= predictive[1])
        with np.errstate(invalid="ignore"):  # a series may have no data
            covered = inside.sum(axis=1) / np.isfinite(observed).sum(axis=1)
        return (
            result.assign(
                posterior=(("chain", "draw", "parameter"), draws),
                low=("parameter", low),
                high=("parameter", high),
                r_hat=("parameter", list(map(r_hat, columns))),
                ess=("parameter", list(map(effective_size, columns))),
                predictive_low=(SERIES, predictive[0]),
                predictive_high=(SERIES, predictive[1]),
                covered=("series", covered),
                curve_low=(CURVES, curves[0]),
                curve_high=(CURVES, curves[1]),
            )
            .assign_coords(chain=np.arange(CHAINS), draw=np.arange(draws.shape[1]))
            .assign_attrs(seed=str(self._setup.seed), **solver)
        )

    def notices(self) -> list[Notice]:
        """What a user should know before trusting the draws."""
        chains, prior = self._chains, self._prior
        scores = chains.scores.reshape(-1, len(prior.factors))
        some = np.linspace(0, len(scores) - 1, _SURVEYED).astype(int)

        def log_density(points: np.ndarray, known: np.ndarray | None = None) -> np.ndarray:
            data = self._evaluate(points) if known is None else known
            return np.asarray(data - 0.5 * np.square(points).sum(axis=1))

        heights = log_density(scores[some], chains.log_likelihood.ravel()[some])
        return [
            *chain_notices(chains, prior, self._setup.plan.varied),
            *mode_notices(prior, scores[some], hills(scores[some], heights, log_density)),
            *tail_notices(self._setup, prior, scores),
        ]

    def _split(self, points: np.ndarray) -> list[np.ndarray]:
        """The values of the model's parameters, and those of the noise."""
        return np.split(self._prior.values(points), [len(self._setup.plan.varied)])

    def _log_likelihood(self, points: np.ndarray) -> np.ndarray:
        values, noise = self._split(points)
        return self._likelihood.log_density(self._predict(values), noise)

    def _residuals(self, points: np.ndarray, predict: Predictor) -> np.ndarray:
        values, noise = self._split(points)
        return self._likelihood.residuals(predict(values), noise)

    def _laplace(self, peak: np.ndarray) -> Component:
        """Laplace's approximation of the posterior at a peak.

        The precision is Gauss-Newton's for the model's parameters, and a second difference along
        each axis for the noise.
        """
        count, axes = len(self._setup.plan.varied), np.eye(len(peak))
        above, below = (
            self._residuals(peak + by * axes[:count], self._predict) for by in (_NUDGE, -_NUDGE)
        )
        slopes = np.nan_to_num((above - below) / (2 * _NUDGE), nan=0, posinf=0, neginf=0)
        up, centre, down = (self._log_likelihood(peak + by * axes) for by in (0.01, 0, -0.01))
        precision = np.diag(np.fmax((2 * centre - up - down) / 0.01**2, 0))
        precision[:count, :count] = slopes @ slopes.T
        sizes, directions = np.linalg.eigh(np.nan_to_num(precision, posinf=0))
        return Component(peak, directions / np.sqrt(1 + np.clip(sizes, 0, 1e24)))

    def _loosen_solver(self, bell: Component) -> None:
        """Take the study's own tolerance, or a tighter one if the data would notice its error."""
        setup, rtol = self._setup, self._setup.given.file.solver.rtol
        points = Mixture([bell], np.ones(1)).draw(self._generator, 16)
        exact = self._residuals(points, setup.predict)
        while rtol > self._rtol and not setup.plan.problem.fixed_step:
            predict = setup.predictor(setup.observed.times, rtol)
            errors = np.linalg.norm(self._residuals(points, predict) - exact, axis=1)
            if np.median(np.nan_to_num(errors, nan=np.inf)) < _SOLVER_SHARE:
                self._rtol, self._predict = rtol, predict
                return
            rtol /= 10

    def _bands(self, curve_times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ends of the 95% bands: of a new observation, and of the model's own value."""
        setup, scores = self._setup, self._chains.scores.reshape(-1, len(self._prior.factors))
        times = setup.observed.times
        room = _MOST_PREDICTED // (len(setup.observed.names) * (len(times) + len(curve_times)))
        values, noise = self._split(scores[:: -(-len(scores) // np.clip(room, 256, 4096))])
        predicted = self._predict(values)
        predictive = np.full((2, *predicted.shape[1:]), np.nan)
        for term in self._likelihood.terms:
            mean = np.maximum(predicted[:, term.row], term.family.lowest)
            new = term.family.draw(self._generator, mean, term.level(noise))
            predictive[:, term.row] = np.quantile(new, _ENDS, axis=0, method="inverted_cdf")
        curves = setup.predictor(curve_times, self._rtol)(np.ascontiguousarray(values[:, ::4]))
        solved = curves[np.isfinite(curves).all(axis=(1, 2))]  # an output may fail between the data
        return predictive, np.quantile(solved if len(solved) else curves, _ENDS, axis=0)
