"""The accuracy check: a few runs of a sweep, the extremes among them, solved again more finely."""

import math
import threading
from typing import Any

import numpy as np

from sweepcube import limits
from sweepcube.design.base import Design
from sweepcube.solve.accuracy.comparison import (
    TYPICAL_RUNS,
    ErrorEstimate,
    estimate_errors,
    refined,
    shortest_phase,
)
from sweepcube.solve.evaluator import Evaluator, evaluator_for
from sweepcube.solve.problem import Problem, Solution
from sweepcube.solve.settings import TIGHTEST_RTOL
from sweepcube_kernels.status import SUCCESS

_MOST_EXTREME_RUNS = 64
_COST_SHARE = 0.02  # of a large sweep, with a finer run counted as 3 ordinary ones
_LEAST_RUNS = 16
_OF_SPREAD, _OF_SIZE = 1e-2, 1e-3  # the errors above which the user is warned


class Extremes:
    """The runs with the lowest and highest value of each output and parameter."""

    def __init__(self) -> None:
        self._best: dict[int, tuple[float, int]] = {}
        self._lock = threading.Lock()

    def observe(self, start: int, rows: np.ndarray, solution: Solution) -> None:
        """Take in the runs from `start` on. Ties go to the first, so no order of calls matters."""
        found = []
        for column in [*solution.scalars, *(path[:, -1] for path in solution.paths), *rows]:
            low, high = column.argmin(), column.argmax()
            if math.isnan(column[low]) and not np.isnan(column).all():
                low, high = np.nanargmin(column), np.nanargmax(column)
            for value, position in ((column[low], low), (-column[high], high)):
                found.append((math.inf if math.isnan(value) else value, start + int(position)))
        with self._lock:
            for key, candidate in enumerate(found):
                self._best[key] = min(candidate, self._best.get(key, candidate))

    def runs(self) -> list[int]:
        """The numbers of the extreme runs, those of the outputs first."""
        return list(dict.fromkeys(run for _, run in self._best.values()))


def check_accuracy(
    problem: Problem, design: Design, evaluator: Evaluator, extremes: Extremes
) -> dict[str, dict[str, Any]]:
    """Attributes for the cube: each output's estimated error, and a warning if one is large."""
    size = design.size
    if not problem.settings.check or not problem.outputs.need_time:
        return {}
    budget = max(int(_COST_SHARE * size / 4), _LEAST_RUNS)
    count = min(TYPICAL_RUNS, budget // 2, size)
    typical = np.random.default_rng(0).choice(size, count, replace=False).tolist()
    runs = list(
        dict.fromkeys([*typical, *extremes.runs()[: min(_MOST_EXTREME_RUNS, budget - count)]])
    )
    rows = np.hstack([design.rows(run, run + 1) for run in runs])
    coarse, fine = evaluator.solve(rows), evaluator_for(refined(problem)).solve(rows)
    errors = estimate_errors(problem, coarse, fine, count)
    notes: dict[str, dict[str, Any]] = {
        name: {"estimated_error": error.estimate} for name, error in errors.items()
    }
    lost = int(np.count_nonzero((coarse.status == SUCCESS) & (fine.status != SUCCESS)))
    notes[""] = {
        "accuracy_runs": len(runs),
        "accuracy_warning": _warning(
            problem, errors, lost, shortest_phase(problem, rows[:, :count])
        ),
    }
    return notes


def _warning(problem: Problem, errors: dict[str, ErrorEstimate], lost: int, phase: float) -> str:
    excess = {
        name: e.excess(_OF_SPREAD, _OF_SIZE)
        for name, e in errors.items()
        if e.excess(_OF_SPREAD, _OF_SIZE) > 1
    }
    findings = []
    for name in sorted(excess, key=excess.__getitem__, reverse=True)[:3]:
        estimate, spread, size = errors[name]
        scale = f"a spread of {spread:.2g}" if spread else f"a size of {size:.2g}"
        findings.append(f"the error of {name} is about {estimate:.2g}, beside {scale}")
    if lost:
        findings.append(f"{lost} of the checked runs failed when solved more finely")
    factor, settings = 2 * max(excess.values(), default=2.0), problem.settings
    if problem.fixed_step and phase < min(settings.step, problem.end) * (1 - 1e-9):
        findings.append(f"two switches are only {phase:.2g} apart, which a step can pass over")
        factor = max(factor, 4 * settings.step / phase)
    if not findings:
        return ""
    if problem.fixed_step:
        step = settings.step / 2 ** math.ceil(math.log2(factor))
        remedy = f"step = {max(step, problem.end / limits.STEPS):.6g}"
    else:
        rtol = settings.rtol / 10 ** math.ceil(math.log10(factor) + 0.5)
        remedy = f"rtol = {max(rtol, TIGHTEST_RTOL):.3g}"
        if settings.atol:
            remedy += " and no atol"
        if problem.switches.free_time:
            remedy += ", or a max_step shorter than any pulse"
    return f"Accuracy check: {'; '.join(findings)}. Try [solver] {remedy}."
