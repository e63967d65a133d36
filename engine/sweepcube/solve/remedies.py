"""What to tell a user about each way in which a run can fail."""

from collections.abc import Callable

import numpy as np

from sweepcube.errors import listing, shorten
from sweepcube.model.events import triggered
from sweepcube.solve.problem import Problem
from sweepcube.solve.sliding import condition_texts
from sweepcube_kernels.status import INACCURATE

REMEDIES = {
    "not_finite": "the equations gave NaN or infinity: check the ranges, roots and logarithms",
    "step_limit": "raise [solver] max_steps, or loosen rtol",
    "step_too_small": "the solution blows up, or has a singularity",
    "unstable": "the step is too long for these rates: use a smaller one, or none",
    "no_convergence": "an implicit step did not settle: look for a singularity, or an order near 0",
    "invalid_input": "an initial value, an order or a time is out of range for the method",
    "invalid_output": "look for a division by 0, an overflow, or a root or logarithm out of range",
    "exception": "the function raised one, which the cube's attribute 'exceptions' has",
    "no_equilibrium": "`sweepcube analyze` with these values says why",
    "endless_switching": "a condition turns on and off without end: make it gradual, as "
    "(1 + tanh((x - limit) / width)) / 2 is for x > limit, or switch by two events with "
    "thresholds apart",
    "inaccurate": "finer solutions disagree: use a smaller step, or a shorter span if the model "
    "is chaotic. With [solver] check = false, such runs are kept",
}
_TROUGH = (
    "a state falls below 1e-200 and then multiplies again, at a time that cannot be told: give it "
    "a small inflow, end it by an event, or write its equation for its logarithm"
)
ROUNDED = (
    "rounding decides the result, as a difference such as N - S - R or 1 - (1 - p)^n falls below "
    "the last digit of its terms and then multiplies: make that difference a state, or write it "
    "so that nothing is subtracted; or use a shorter span if the model is chaotic"
)


def remedy_for(status: str, problem: Problem, row: Callable[[], np.ndarray] | None = None) -> str:
    """The remedy, with what the problem's own method, conditions and events add to it.

    `row` gives the varied values of a run that has failed in this way, on (parameter, 1).
    """
    remedy, named = REMEDIES[status], problem.settings.method != "auto"
    if triggered(problem.system.events):
        from sweepcube.solve.runaway import blame_events  # loads Numba, which a report can spare

        if blame := blame_events(status, problem, row):
            return blame
    if status == "inaccurate" and (blame := _blame_trough(problem, row)):
        return blame
    if status == "endless_switching":
        places = condition_texts(problem) or [e.label for e in triggered(problem.system.events)]
        remedy = f"at {listing(map(shorten, places))}, {remedy}"
    helped = ("step_limit", "unstable", "no_convergence", "endless_switching", "inaccurate")
    return f'{remedy}; or use method = "auto"' if named and status in helped else remedy


def _blame_trough(problem: Problem, row: Callable[[], np.ndarray] | None) -> str:
    """The remedy, if it is a trough that has made a run inaccurate; otherwise empty."""
    if row is None and problem.varied:
        return f"{REMEDIES['inaccurate']}. Or else {_TROUGH}. Or else {ROUNDED}"
    # These load Numba, which a report can spare.
    from sweepcube.solve.accuracy.rounding import Rounding
    from sweepcube.solve.evaluator import Equations
    from sweepcube.solve.solver import Solver

    values = row() if row else np.empty((0, 1))
    # With no comparison of two solutions, a run gets this status for no other reason.
    if (alone := Solver(problem).solve(values)).status[0] == INACCURATE:
        return _TROUGH
    return ROUNDED if Rounding(problem, Equations).decides(values, alone)[0] else ""
