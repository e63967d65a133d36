"""The step of a fixed-step method, where the study gives none."""

from collections.abc import Sequence

import numpy as np
from scipy.stats import qmc

from sweepcube.design.factors import Factor
from sweepcube.solve.accuracy import comparison
from sweepcube.solve.accuracy.comparison import TYPICAL_RUNS, Pair, refined
from sweepcube.solve.evaluator import evaluator_for
from sweepcube.solve.problem import Problem
from sweepcube.solve.settings import TimeSection, count_steps
from sweepcube_kernels.status import UNSTABLE

_OF_SPREAD, _OF_SIZE = 2.5e-3, 1e-5
_FEWEST_STEPS, _MOST_STEPS = 256, 40_000


def choose_step(
    problem: Problem, factors: Sequence[Factor], time: TimeSection | None
) -> float | None:
    """The problem's step or, if it needs one, a step that is halved until the outputs settle.

    The trial runs depend on neither n nor the seed, so a larger sweep gets the same step.
    """
    if problem.settings.step or not (time and problem.outputs.need_time and problem.fixed_step):
        return problem.settings.step
    steps = count_steps(problem.end, time.interval)  # puts saved times on the grid
    rows = _trial_rows(factors)
    resolving = min(4 * problem.end / comparison.shortest_phase(problem, rows), _MOST_STEPS / 2)
    while steps < max(_FEWEST_STEPS, resolving):
        steps *= 2
    problem = problem.with_settings(step=problem.end / steps, check=False)
    coarse = evaluator_for(problem).solve(rows)
    while 2 * count_steps(problem.end, problem.settings.step) <= _MOST_STEPS:
        fine = evaluator_for(refined(problem)).solve(rows)
        errors = comparison.estimate_errors(Pair(coarse, fine), TYPICAL_RUNS)
        settled = np.array_equal(coarse.status, fine.status) and UNSTABLE not in coarse.status
        if settled and not any(error.excess(_OF_SPREAD, _OF_SIZE) > 1 for error in errors):
            break
        problem, coarse = refined(problem), fine
    return problem.settings.step


def _trial_rows(factors: Sequence[Factor]) -> np.ndarray:
    """Typical runs, then the two far corners."""
    if not factors:
        return np.empty((0, 1))
    unit = qmc.Sobol(len(factors), seed=0).random(TYPICAL_RUNS).T
    unit = np.hstack([unit, np.tile([1e-4, 1 - 1e-4], (len(factors), 1))])
    return np.array([factor.quantile(shares) for factor, shares in zip(factors, unit, strict=True)])
