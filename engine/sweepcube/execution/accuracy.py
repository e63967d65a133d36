"""The accuracy check, and the choice of a step: some runs are solved again more finely.

With half the step, the difference is at least half the error for a method of order 1 or more,
so the estimate is twice the difference. With a hundredth of the tolerance it is the difference.
"""

import math
import threading
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import qmc

from sweepcube import limits
from sweepcube.cube.schema import Chunk
from sweepcube.design.factors import Sampled
from sweepcube.execution.job import Job
from sweepcube.model.expression import symbol
from sweepcube.solve.problem import Problem, Solution
from sweepcube.solve.settings import TIGHTEST_RTOL, count_steps
from sweepcube.solve.solver import Solver
from sweepcube.study.plan import Plan
from sweepcube_kernels.status import SUCCESS, UNSTABLE

_TYPICAL_RUNS = 32
_MOST_EXTREME_RUNS = 64
_COST_SHARE = 0.02  # of a large sweep, with a finer run counted as 3 ordinary ones
_LEAST_RUNS = 16
# Errors are judged against the output's spread or, if it has none, its size.
_WARN_ABOVE = (1e-2, 1e-3)
_STEP_AIMS_AT = (2.5e-3, 1e-5)
_FEWEST_STEPS, _MOST_STEPS = 256, 40_000


class Extremes:
    """The runs with the lowest and highest value of each output and parameter."""

    def __init__(self) -> None:
        self._best: dict[int, tuple[float, int]] = {}
        self._lock = threading.Lock()

    def observe(self, chunk: Chunk) -> None:
        """Take in a chunk. Ties go to the first run, so the order of chunks does not matter."""
        found = []
        for column in [*chunk.scalars, *(path[:, -1] for path in chunk.paths), *chunk.parameters]:
            for sign, pick in ((1, np.argmin), (-1, np.argmax)):
                position = pick(column)
                if np.isnan(column[position]):
                    position = np.argmin(np.nan_to_num(sign * column, nan=np.inf))
                value = float(np.nan_to_num(sign * column[position], nan=np.inf))
                found.append((value, chunk.start + int(position)))
        with self._lock:
            for key, candidate in enumerate(found):
                self._best[key] = min(candidate, self._best.get(key, candidate))

    def runs(self) -> list[int]:
        """Those of the outputs first."""
        return list(dict.fromkeys(run for _, run in self._best.values()))


class _Error(NamedTuple):
    estimate: float
    spread: float
    size: float

    def excess(self, bounds: tuple[float, float]) -> float:
        """The estimate as a multiple of what is allowed."""
        allowed = bounds[0] * self.spread if self.spread else bounds[1] * self.size
        return self.estimate / allowed if self.estimate else 0.0


def check_accuracy(job: Job, extremes: Extremes) -> dict[str, dict[str, Any]]:
    """Attributes for the cube: each output's estimated error, and a warning if one is large."""
    plan, problem, size = job.plan, job.plan.problem, job.schema.runs
    if not problem.settings.check or not problem.outputs.need_time:
        return {}
    budget = max(int(_COST_SHARE * size / 4), _LEAST_RUNS)
    count = min(_TYPICAL_RUNS, budget // 2, size)
    typical = np.random.default_rng(0).choice(size, count, replace=False).tolist()
    runs = list(
        dict.fromkeys([*typical, *extremes.runs()[: min(_MOST_EXTREME_RUNS, budget - count)]])
    )
    rows = np.hstack([plan.design.rows(run, run + 1) for run in runs])
    coarse, fine = job.solve_rows(rows), _solve(plan, _refined(problem), rows)
    errors = _errors(problem, coarse, fine, count)
    notes: dict[str, dict[str, Any]] = {
        name: {"estimated_error": error.estimate} for name, error in errors.items()
    }
    lost = int(np.count_nonzero((coarse.status == SUCCESS) & (fine.status != SUCCESS)))
    notes[""] = {"accuracy_runs": len(runs), "accuracy_warning": _warning(problem, errors, lost)}
    return notes


def choose_step(plan: Plan) -> Plan:
    """The plan with a step, if it needs one: halved until the outputs hardly change.

    The trial runs depend on neither n nor the seed, so a larger sweep gets the same step.
    """
    problem = plan.problem
    if not problem.outputs.need_time or not problem.fixed_step or problem.settings.step:
        return plan
    assert plan.file.time is not None
    steps = count_steps(problem.end, plan.file.time.interval)  # puts saved times on the grid
    while steps < _FEWEST_STEPS:
        steps *= 2
    rows = _trial_rows(plan)
    coarse = _solve(plan, problem.with_settings(step=problem.end / steps), rows)
    while 2 * steps <= _MOST_STEPS:
        fine = _solve(plan, problem.with_settings(step=problem.end / (2 * steps)), rows)
        errors = _errors(problem, coarse, fine, _TYPICAL_RUNS).values()
        settled = np.array_equal(coarse.status, fine.status) and UNSTABLE not in coarse.status
        if settled and not any(error.excess(_STEP_AIMS_AT) > 1 for error in errors):
            break
        steps, coarse = 2 * steps, fine
    return plan.changed("solver", step=problem.end / steps)


def _trial_rows(plan: Plan) -> np.ndarray:
    """Typical runs, then the two far corners."""
    factors = plan.design.factors
    if not factors:
        return np.empty((0, 1))
    unit = qmc.Sobol(len(factors), seed=0).random(_TYPICAL_RUNS).T
    unit = np.hstack([unit, np.tile([1e-4, 1 - 1e-4], (len(factors), 1))])
    return np.array(
        [
            factor.distribution.quantile(shares)
            if isinstance(factor, Sampled)
            else np.quantile(factor.values, shares, method="inverted_cdf")
            for factor, shares in zip(factors, unit, strict=True)
        ]
    )


def _refined(problem: Problem) -> Problem:
    settings = problem.settings
    if problem.fixed_step:
        steps = count_steps(problem.end, settings.step)
        return problem.with_settings(step=problem.end / (2 * steps))
    return problem.with_settings(
        rtol=max(settings.rtol / 100, TIGHTEST_RTOL / 3),
        atol=settings.atol and settings.atol / 100,
        max_step=settings.max_step and settings.max_step / 2,
        max_steps=4 * settings.max_steps,
    )


def _solve(plan: Plan, problem: Problem, rows: np.ndarray) -> Solution:
    varied = dict(zip(map(symbol, plan.varied), rows, strict=True))
    return Solver(problem).solve(varied, rows.shape[1])


def _errors(problem: Problem, coarse: Solution, fine: Solution, typical: int) -> dict[str, _Error]:
    """For each output, over the runs and times at which both solutions have a value."""
    errors = {}
    names = [*problem.outputs.scalars, *problem.outputs.paths]
    pairs = zip([*coarse.scalars, *coarse.paths], [*fine.scalars, *fine.paths], strict=True)
    for name, (first, second) in zip(names, pairs, strict=True):
        gap = np.ma.masked_invalid(np.abs(first - second))
        if not gap.count():
            errors[name] = _Error(math.nan, math.nan, math.nan)
            continue
        size = float(np.nanmax(np.abs([first, second])))
        scaled = np.ma.masked_invalid(second / (size or 1.0))  # so that squares cannot overflow
        # The extremes would overstate the spread, unless nothing else varies.
        spreads = (np.ma.filled(part.std(axis=0), 0.0).max() for part in (scaled[:typical], scaled))
        spread = next((size * float(value) for value in spreads if value > 1e-9), 0.0)
        errors[name] = _Error((2 if problem.fixed_step else 1) * float(gap.max()), spread, size)
    return errors


def _warning(problem: Problem, errors: dict[str, _Error], lost: int) -> str:
    excess = {
        name: e.excess(_WARN_ABOVE) for name, e in errors.items() if e.excess(_WARN_ABOVE) > 1
    }
    findings = []
    for name in sorted(excess, key=excess.__getitem__, reverse=True)[:3]:
        estimate, spread, size = errors[name]
        scale = f"a spread of {spread:.2g}" if spread else f"a size of {size:.2g}"
        findings.append(f"the error of {name} is about {estimate:.2g}, beside {scale}")
    if lost:
        findings.append(f"{lost} of the checked runs failed when solved more finely")
    if not findings:
        return ""
    factor = 2 * max(excess.values(), default=2.0)
    settings = problem.settings
    if problem.fixed_step:
        step = settings.step / 2 ** math.ceil(math.log2(factor))
        remedy = f"step = {max(step, problem.end / limits.STEPS):.6g}"
    else:
        rtol = settings.rtol / 10 ** math.ceil(math.log10(factor) + 0.5)
        remedy = f"rtol = {max(rtol, TIGHTEST_RTOL):.3g}" + " and no atol" * bool(settings.atol)
    return f"Accuracy check: {'; '.join(findings)}. Try [solver] {remedy}."
