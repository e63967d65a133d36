"""The error of a solution, estimated from a finer one.

With half the step, the difference is at least half the error for a method of order 1 or more,
so the estimate is twice the difference. With a hundredth of the tolerance it is the difference.
"""

import math
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from sweepcube.expr.expression import walk
from sweepcube.expr.numeric import evaluate
from sweepcube.model.events import timed
from sweepcube.solve.accuracy.noise import EvaluatorFor, Noise
from sweepcube.solve.methods import METHODS, method_names
from sweepcube.solve.problem import Problem, Solution
from sweepcube.solve.settings import TIGHTEST_RTOL, count_steps
from sweepcube_kernels.status import INVALID_OUTPUT

TYPICAL_RUNS = 32
GROSS = 0.05  # an error above this share of a run's own value fails the run
_STEP_LIMIT_FACTOR = 0.37  # no simple ratio, so that the finer steps fall on other times


class ErrorEstimate(NamedTuple):
    """The estimated error of an output, beside its standard deviation and its largest value."""

    estimate: float
    spread: float
    size: float

    def excess(self, of_spread: float, of_size: float) -> float:
        """The estimate over what is allowed: a share of the spread or, with none, of the size."""
        allowed = of_spread * self.spread if self.spread else of_size * self.size
        return self.estimate / allowed if self.estimate else 0.0


def refined(problem: Problem) -> Problem:
    """The problem with half the step, a hundredth of the tolerance, and tighter limits on steps.

    Whichever of these decides a run's steps, they change. So no run is compared with itself.
    """
    problem, settings = problem.general(), problem.settings
    factor = _STEP_LIMIT_FACTOR * problem.step_limit_factor
    return replace(problem, step_limit_factor=factor).with_settings(
        step=settings.step and problem.end / (2 * count_steps(problem.end, settings.step)),
        rtol=max(settings.rtol / 100, TIGHTEST_RTOL / 3),
        atol=settings.atol and settings.atol / 100,
        max_steps=4 * settings.max_steps,
    )


def _on_a_grid(solution: Solution) -> np.ndarray:
    """Which runs were solved by a fixed-step method."""
    fixed = [name in METHODS and METHODS[name].loop.setting == "step" for name in method_names()]
    return np.array(fixed).take(solution.method)


class Pair(NamedTuple):
    """Some runs, as they are stored and solved more finely."""

    coarse: Solution
    fine: Solution

    def outputs(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Both values of each output, on (run, time); a scalar has one time."""
        coarse, fine = ([*part.scalars[:, :, None], *part.paths] for part in self)
        return list(zip(coarse, fine, strict=True))

    def errors(self) -> np.ndarray:
        """The estimate on (output, run). It is NaN where the solutions share no value."""
        gaps = np.array([np.fmax.reduce(np.abs(a - b), axis=1) for a, b in self.outputs()])
        return np.asarray(gaps * np.where(_on_a_grid(self.coarse), 2, 1))


class Comparer:
    """Solves runs of a problem twice, and says where the two disagree.

    An evaluator compiles nothing until it is used, so those that no run needs cost nothing.
    """

    def __init__(self, problem: Problem, evaluator_for: EvaluatorFor) -> None:
        self.problem = problem = problem.with_settings(check=False)
        self.noise = cache(partial(Noise, problem, evaluator_for))  # only for runs that seem wrong
        self._coarse, self._fine = evaluator_for(problem), evaluator_for(refined(problem))
        self._fine_without_step = evaluator_for(refined(problem.with_settings(step=None)))

    def solve_pair(self, rows: np.ndarray) -> Pair:
        """Both solutions of the runs with these values, on (parameter, run)."""
        coarse, fine = self._coarse.solve(rows), self._fine.solve(rows)
        # Where the step was too long, half of it is not finer than the method that took over.
        again = np.flatnonzero(~_on_a_grid(coarse) & _on_a_grid(fine))
        if len(again):
            fine.put(again, self._fine_without_step.solve(rows[:, again]))
        return Pair(coarse, fine)

    def disagreement(self, pair: Pair, noise: np.ndarray | None = None) -> np.ndarray:
        """On (output, run), the error as a share of that run's own largest value.

        It is 1 where only one solution has a value, and 0 where the value is below `noise`. The
        time of a peak is left out: on a plateau it is anywhere, however right the solution is.
        """
        outputs = [*self.problem.outputs.scalars.values(), *self.problem.outputs.paths.values()]
        errors, shares = pair.errors(), []
        floors = np.zeros(len(errors)) if noise is None else noise
        for output, error, floor, (coarse, fine) in zip(
            outputs, errors, floors, pair.outputs(), strict=True
        ):
            size = np.fmax.reduce(np.maximum(np.abs(coarse), np.abs(fine)), axis=1)
            share = np.divide(error, size, where=size > floor, out=np.zeros(len(error)))
            lacks, fine_lacks = (np.isnan(part).all(axis=1) for part in (coarse, fine))
            # An output that is flagged as having no value claims nothing that could be wrong.
            share[(lacks != fine_lacks) & ~(lacks & (pair.coarse.status == INVALID_OUTPUT))] = 1
            shares.append(0 * share if any(n.op == "peak_time" for n in walk([output])) else share)
        return np.where(pair.coarse.finished(), shares, 0)

    def worst_disagreement(
        self, pair: Pair, rows: np.ndarray, above: float, added: float = 0
    ) -> np.ndarray:
        """Each run's largest disagreement. Where that is above a share, noise is left out of it."""
        shares = self.disagreement(pair).max(axis=0)
        if len(runs := np.flatnonzero(shares > above)):
            noise = np.zeros((len(pair.outputs()), len(shares)))
            noise[:, runs] = self.noise().levels(rows[:, runs], added)
            shares = self.disagreement(pair, noise).max(axis=0)
        return np.asarray(shares)


def shortest_phase(problem: Problem, rows: np.ndarray) -> float:
    """The shortest time between two switches, as a median over runs; at most the span.

    Two grids that both step over a pulse agree with each other, so comparing them cannot tell.
    """
    values = {**problem.fixed, **dict(zip(problem.varied, rows, strict=True))}
    switches = [*problem.switches.times, *(event.at for event in timed(problem.system.events))]
    times = np.broadcast_arrays(np.zeros(rows.shape[1]), *evaluate(switches, values))
    gaps = np.diff(np.sort(np.clip(np.nan_to_num(times), 0, problem.end), axis=0), axis=0)
    shortest = np.where(gaps > 1e-9 * problem.end, gaps, np.inf).min(axis=0, initial=problem.end)
    return float(np.median(shortest))


def estimate_errors(pair: Pair, typical: int) -> list[ErrorEstimate]:
    """The error of each output, where both solutions have a value. The first runs are typical."""
    estimates = []
    for errors, (coarse, fine) in zip(pair.errors(), pair.outputs(), strict=True):
        if np.isnan(errors).all():
            estimates.append(ErrorEstimate(math.nan, math.nan, math.nan))
            continue
        size = float(np.nanmax(np.abs([coarse, fine])))
        scaled = fine / (size or 1.0)  # so that squares cannot overflow
        # The extremes would overstate the spread, unless nothing else varies.
        spreads = (_largest_deviation(part) for part in (scaled[:typical], scaled))
        spread = next((size * value for value in spreads if value > 1e-9), 0.0)
        # A run that lies far from the others is judged beside a tenth of that distance.
        distances = np.fmax.reduce(np.abs(fine - np.median(fine[np.isfinite(errors)], axis=0)), 1)
        largest, own = float(np.nanmax(errors)), np.fmax(0.1 * distances, spread)
        if spread and largest:
            spread = largest / float(np.nanmax(errors / own))
        estimates.append(ErrorEstimate(largest, spread, size))
    return estimates


def _largest_deviation(values: np.ndarray) -> float:
    """The largest standard deviation at any time, among the runs that have values."""
    present = np.isfinite(values)
    times = present.any(axis=0)
    return float(values[:, times].std(axis=0, where=present[:, times]).max(initial=0))
