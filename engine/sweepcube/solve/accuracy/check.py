"""The accuracy check: a few runs of a sweep, the extremes among them, solved again more finely."""

import math
import pkgutil
from typing import NamedTuple

import numpy as np

from sweepcube import limits
from sweepcube.design.base import Design
from sweepcube.notices import Notice
from sweepcube.solve.accuracy import comparison
from sweepcube.solve.accuracy.comparison import GROSS, TYPICAL_RUNS, Comparer, ErrorEstimate
from sweepcube.solve.accuracy.rounding import Rounding
from sweepcube.solve.accuracy.verification import Verifier
from sweepcube.solve.evaluator import evaluator_for
from sweepcube.solve.problem import Problem
from sweepcube.solve.remedies import ROUNDED
from sweepcube.solve.settings import TIGHTEST_RTOL
from sweepcube_kernels.status import STEP_LIMIT

_MOST_EXTREME_RUNS = 64
_COST_SHARE = 0.02  # of a large sweep's time, with a finer run counted as 3 ordinary ones
_LEAST_RUNS = 16
# The user is warned of an error above this share of an output's spread or, with none, of its size.
_OF_SPREAD, _OF_SIZE = 1e-2, 1e-3


class Findings(NamedTuple):
    """What comparing some runs with finer ones has shown."""

    errors: dict[str, float]  # the estimate for each output
    runs: int
    notice: Notice | None
    gross: bool  # some run is far off, so the runs that were not compared cannot be trusted


def check_sweep(problem: Problem, design: Design, extremes: list[int]) -> Findings | None:
    """Check a sample of a sweep's runs; None if there is nothing to check, or it is turned off."""
    if not problem.settings.check or not problem.outputs.need_time:
        return None
    budget = max(int(_COST_SHARE * design.size / 4), _LEAST_RUNS)
    count = min(TYPICAL_RUNS, budget // 2, design.size)
    typical = np.random.default_rng(0).choice(design.size, count, replace=False).tolist()
    runs = dict.fromkeys([*typical, *extremes[: min(_MOST_EXTREME_RUNS, budget - count)]])
    return check_rows(problem, np.hstack([design.rows(run, run + 1) for run in runs]), count)


def check_rows(problem: Problem, rows: np.ndarray, typical: int) -> Findings:
    """Check the runs with these values, of which the first `typical` show the outputs' spread."""
    return pkgutil.resolve_name(problem.dynamics.accuracy_check)(problem, rows, typical)


def compare_with_finer(problem: Problem, rows: np.ndarray, typical: int) -> Findings:
    """The check of equations without noise, in which each run is compared with a finer one."""
    comparer, verified = Comparer(problem, evaluator_for), problem.settings.check == "all"
    pair = (Verifier(problem, evaluator_for) if verified else comparer).solve_pair(rows)
    names = [*problem.outputs.scalars, *problem.outputs.paths]
    errors = dict(zip(names, comparison.estimate_errors(pair, typical), strict=True))
    large = {name: e for name, e in errors.items() if e.excess(_OF_SPREAD, _OF_SIZE) > 1}
    shares = comparer.disagreement(pair)
    if large or (not problem.fixed_step and (shares > GROSS).any()):
        noise = comparer.noise().levels(rows)
        shares = comparer.disagreement(pair, noise)
        for name, level in zip(names, noise.max(axis=1), strict=True):
            if errors[name].size <= level:
                large.pop(name, None)
    automatic = not problem.fixed_step and problem.settings.atol is None
    atol = comparer.noise().needed_atol(rows) if large and automatic else None
    shares[:, pair.fine.status == STEP_LIMIT] = 0  # that says nothing of the coarser solution
    if problem.fixed_step:  # near a zero of an output, its error is large beside the value
        shares[[name not in large for name in names]] = 0
    lost = int(np.count_nonzero(pair.coarse.finished() & ~pair.fine.finished()))
    phase = comparison.shortest_phase(problem, rows[:, :typical])
    rounded = not verified and bool(
        Rounding(problem, evaluator_for).decides(rows, pair.coarse).any()
    )
    notice = _notice(problem, large, lost, phase, atol)
    return Findings(
        errors={name: error.estimate for name, error in errors.items()},
        runs=rows.shape[1],
        notice=Notice("accuracy", f"Accuracy check: {ROUNDED}.") if rounded else notice,
        gross=rounded or (not verified and bool((shares > GROSS).any())),
    )


def _notice(
    problem: Problem, large: dict[str, ErrorEstimate], lost: int, phase: float, atol: float | None
) -> Notice | None:
    excess = {name: error.excess(_OF_SPREAD, _OF_SIZE) for name, error in large.items()}
    findings = []
    for name in sorted(excess, key=excess.__getitem__, reverse=True)[:3]:
        estimate, spread, size = large[name]
        scale = f"a spread of {spread:.2g}" if spread else f"a size of {size:.2g}"
        findings.append(f"the error of {name} is about {estimate:.2g}, beside {scale}")
    if lost:
        findings.append(f"{lost} of the checked runs failed when solved more finely")
    factor, settings = 2 * max(excess.values(), default=2.0), problem.settings
    if problem.fixed_step and phase < min(settings.step, problem.end) * (1 - 1e-9):
        findings.append(f"two switches are only {phase:.2g} apart, which a step can pass over")
        factor = max(factor, 4 * settings.step / phase)
    if not findings:
        return None
    if problem.fixed_step:
        step = settings.step / 2 ** math.ceil(math.log2(factor))
        remedy = f"step = {max(step, problem.end / limits.STEPS):.6g}"
        if settings.method == "auto":
            remedy += ", or no step, so that each run finds its own"
    else:
        rtol = settings.rtol / 10 ** math.ceil(math.log10(factor) + 0.5)
        remedy = f"rtol = {max(rtol, TIGHTEST_RTOL):.3g}"
        if atol:
            remedy = f"atol = {atol:.1g}, as a state stays far below the others"
        elif settings.atol:
            remedy += " and no atol"
        if problem.switches.free_time:
            remedy += ", or a max_step shorter than any pulse"
    return Notice("accuracy", f"Accuracy check: {'; '.join(findings)}. Try [solver] {remedy}.")
