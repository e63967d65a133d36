"""Which triggered events have made a run fail, found by solving it again."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sweepcube import limits
from sweepcube.errors import listing
from sweepcube.expr.expression import symbol
from sweepcube.model.events import triggered
from sweepcube.model.outputs import Outputs
from sweepcube.solve.integrator import Integrator
from sweepcube.solve.problem import Problem
from sweepcube_kernels.status import NAMES

_STEPS_PER_FIRING = 50  # with fewer, it is the events that have used up the steps
_ENDLESS = (
    "without end: keep the thresholds that switch on and off apart, or add a delay or once = true"
)


def blame_events(status: str, problem: Problem, row: Callable[[], np.ndarray] | None) -> str:
    """The events behind a failure with this status, and the remedy; empty if there are none."""
    if status not in ("endless_switching", "step_limit", "invalid_input"):
        return ""
    labels = np.array([event.label for event in triggered(problem.system.events)])
    if row is None and problem.varied:
        endless = status == "endless_switching"
        return f"a condition, or {_named(labels)}, fires {_ENDLESS}" if endless else ""
    values = {**problem.fixed, **dict(zip(problem.varied, row() if row else (), strict=True))}
    bare = replace(problem, outputs=Outputs({}, {}))
    fallback = [problem.stiff_method] if problem.settings.method == "auto" else []
    for method in [problem.method, *fallback]:
        solution, frame, [queue] = Integrator(bare, method).solve_with_memory(
            {symbol(name): value for name, value in values.items()}, 1
        )
        if NAMES[solution.status[0]] == status:
            break
    else:
        return ""

    counts, age = queue.in_run.data[:, 0], frame.time.data[0, 0] - queue.last_time.data[:, 0]
    if status == "invalid_input":
        bad = (age == 0) & np.isnan(queue.tests.data[len(labels) : 2 * len(labels), 0])
        return f"the delay of {_named(labels[bad])} is below 0, or NaN" if bad.any() else ""
    if status == "step_limit":
        if counts.sum() * _STEPS_PER_FIRING < problem.settings.max_steps:
            return ""
        return (
            f"{_named(labels[counts >= counts.max() - 1])} fired {counts.max():,.0f} times: "
            "check that this is meant, and then raise [solver] max_steps"
        )
    if queue.length.data[0, 0] == limits.PENDING_FIRINGS:
        return (
            f"{_named(labels[age == 0])} would make more than {limits.PENDING_FIRINGS:,} firings "
            "wait at once: shorten the delay"
        )
    if (lately := queue.in_period.data[:, 0]).max() > limits.FIRINGS:
        return (
            f"{_named(labels[lately > limits.FIRINGS / 2])} fired over {limits.FIRINGS:,} times "
            f"within a hundredth of the span, which counts as {_ENDLESS}"
        )
    recent = labels[(counts > 1) & (age <= 2 * frame.flips_within.data[0, 0])]
    return f"{_named(recent)} fired {_ENDLESS}" if len(recent) else ""


def _named(labels: np.ndarray) -> str:
    return f"the event{'s' if len(labels) > 1 else ''} {listing(labels)}"
