"""The step of a fixed-step method, where the study gives none."""

import numpy as np
from scipy.stats import qmc

from sweepcube.solve.accuracy.comparison import (
    TYPICAL_RUNS,
    estimate_errors,
    refined,
    shortest_phase,
)
from sweepcube.solve.settings import count_steps
from sweepcube.solve.solver import Solver
from sweepcube.study.plan import Plan
from sweepcube_kernels.status import UNSTABLE

_OF_SPREAD, _OF_SIZE = 2.5e-3, 1e-5
_FEWEST_STEPS, _MOST_STEPS = 256, 40_000


def choose_step(plan: Plan) -> Plan:
    """The plan with a step, if it needs one: halved until the outputs hardly change.

    The trial runs depend on neither n nor the seed, so a larger sweep gets the same step.
    """
    problem = plan.problem
    if (
        not plan.file.time
        or not problem.outputs.need_time
        or not problem.fixed_step
        or problem.settings.step
    ):
        return plan
    steps = count_steps(problem.end, plan.file.time.interval)  # puts saved times on the grid
    rows = _trial_rows(plan)
    resolving = min(4 * problem.end / shortest_phase(problem, rows), _MOST_STEPS / 2)
    while steps < max(_FEWEST_STEPS, resolving):
        steps *= 2
    problem = problem.with_settings(step=problem.end / steps)
    coarse = Solver(problem).solve(rows)
    while 2 * count_steps(problem.end, problem.settings.step) <= _MOST_STEPS:
        fine = Solver(refined(problem)).solve(rows)
        errors = estimate_errors(problem, coarse, fine, TYPICAL_RUNS).values()
        settled = np.array_equal(coarse.status, fine.status) and UNSTABLE not in coarse.status
        if settled and not any(error.excess(_OF_SPREAD, _OF_SIZE) > 1 for error in errors):
            break
        problem, coarse = refined(problem), fine
    return plan.changed("solver", step=problem.settings.step)


def _trial_rows(plan: Plan) -> np.ndarray:
    """Typical runs, then the two far corners."""
    factors = plan.design.factors
    if not factors:
        return np.empty((0, 1))
    unit = qmc.Sobol(len(factors), seed=0).random(TYPICAL_RUNS).T
    unit = np.hstack([unit, np.tile([1e-4, 1 - 1e-4], (len(factors), 1))])
    return np.array([factor.quantile(shares) for factor, shares in zip(factors, unit, strict=True)])
