"""The error of a solution, estimated from a finer one.

With half the step, the difference is at least half the error for a method of order 1 or more,
so the estimate is twice the difference. With a hundredth of the tolerance it is the difference.
"""

import math
from typing import NamedTuple

import numpy as np

from sweepcube.model.numeric import evaluate
from sweepcube.solve.problem import Problem, Solution
from sweepcube.solve.settings import STEPS_IN_FREE_TIME, TIGHTEST_RTOL, count_steps

TYPICAL_RUNS = 32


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
    """The problem at half the step, or a hundredth of the tolerance."""
    settings = problem.settings
    if problem.fixed_step:
        return problem.with_settings(
            step=problem.end / (2 * count_steps(problem.end, settings.step))
        )
    longest = settings.max_step or problem.switches.free_time * problem.end / STEPS_IN_FREE_TIME
    return problem.with_settings(
        rtol=max(settings.rtol / 100, TIGHTEST_RTOL / 3),
        atol=settings.atol and settings.atol / 100,
        max_step=longest and longest / 2.7,  # no simple ratio, so that other times are sampled
        max_steps=4 * settings.max_steps,
    )


def shortest_phase(problem: Problem, rows: np.ndarray) -> float:
    """The shortest time between two switches in the middle one of some runs; at most the span.

    Two grids that both step over a pulse agree with each other, so comparing them cannot tell.
    """
    values = {**problem.fixed, **dict(zip(problem.varied, rows, strict=True))}
    times = np.broadcast_arrays(np.zeros(rows.shape[1]), *evaluate(problem.switches.times, values))
    gaps = np.diff(np.sort(np.clip(np.nan_to_num(times), 0, problem.end), axis=0), axis=0)
    return float(
        np.median(
            np.where(gaps > 1e-9 * problem.end, gaps, np.inf).min(axis=0, initial=problem.end)
        )
    )


def estimate_errors(
    problem: Problem, coarse: Solution, fine: Solution, typical: int
) -> dict[str, ErrorEstimate]:
    """For each output, where both solutions have a value. The first runs are the typical ones."""
    errors = {}
    names = [*problem.outputs.scalars, *problem.outputs.paths]
    pairs = zip([*coarse.scalars, *coarse.paths], [*fine.scalars, *fine.paths], strict=True)
    for name, (first, second) in zip(names, pairs, strict=True):
        gap = np.abs(first - second)
        if np.isnan(gap).all():
            errors[name] = ErrorEstimate(math.nan, math.nan, math.nan)
            continue
        size = float(np.nanmax(np.abs([first, second])))
        scaled = second / (size or 1.0)  # so that squares cannot overflow
        # The extremes would overstate the spread, unless nothing else varies.
        spreads = (_largest_deviation(part) for part in (scaled[:typical], scaled))
        spread = next((size * value for value in spreads if value > 1e-9), 0.0)
        errors[name] = ErrorEstimate(
            (2 if problem.fixed_step else 1) * float(np.nanmax(gap)), spread, size
        )
    return errors


def _largest_deviation(values: np.ndarray) -> float:
    """Over the times, of the runs that have values."""
    whole = values[np.isfinite(values).reshape(len(values), -1).all(axis=1)]
    return float(whole.std(axis=0).max()) if len(whole) else 0.0
