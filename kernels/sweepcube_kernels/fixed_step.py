"""The loop of the fixed-step methods. All lanes share one grid of times.

A method is a named tuple that implements `start` and `advance`. Between grid points the
solution is taken to be linear, and integrals over time use the trapezoid rule: both errors are
of order 2, which none of these methods exceeds. An event acts at the next grid point.
"""

from typing import Any

import numpy as np

from sweepcube_kernels import reductions
from sweepcube_kernels.frame import Batch, Frame, fail
from sweepcube_kernels.guards import forget_signs, may_cross_guard, passes_over_dip
from sweepcube_kernels.options import kernel, part
from sweepcube_kernels.reductions import Observer
from sweepcube_kernels.segments import apply_events, next_switch
from sweepcube_kernels.simd.arrays import width_of
from sweepcube_kernels.simd.lanes import Lanes, any_lane, larger, splat, where
from sweepcube_kernels.simd.program import call
from sweepcube_kernels.status import NOT_FINITE, STEP_LIMIT, SUCCESS, UNSTABLE

_MOST_EVENTS = 10_000  # in one step
# A step may overshoot a dip by these shares of the largest initial value, and of the state.
_NEGLIGIBLE, _VISIBLE = 1e-12, 1e-3


def start(method: Any, frame: Frame, h: float) -> None:
    """Prepare for a new group of runs, whose `y` and `slope` are at t = 0."""


def advance(method: Any, frame: Frame, n: int, h: float) -> None:
    """Fill `y_new` for grid point n + 1, which is at `frame.time`, and replace `slope`."""


@part
def _apply_due_events(frame: Frame, after: Lanes, t: float) -> Lanes:
    """Apply each event in (after, t] in its turn, and return the time of the next."""
    for _ in range(_MOST_EVENTS):
        frame.time[0] = frame.time[1] = after
        due = where(frame.status[0] == SUCCESS, next_switch(frame), np.inf)
        if not any_lane(due <= t):
            break
        frame.time[0] = where(due <= t, due, after)
        apply_events(frame, frame.programs.jump, due <= t)
        after = frame.time[0]
    else:
        fail(frame.status, due <= t, STEP_LIMIT)
    frame.time[0] = frame.time[1] = t
    return due


@kernel
def solve_fixed(method: Any, steps: int, frame: Frame, observer: Observer, batch: Batch) -> None:
    """Solve every run of the batch in `steps` equal steps."""
    h, integrands = frame.end / steps, frame.last_integrands
    for first in range(0, len(batch.status), width_of(frame.y)):
        reductions.begin_runs(observer, frame, batch, first)
        t = 0.0
        due = splat(frame.y, np.inf)
        if frame.programs.jump:
            due = _apply_due_events(frame, splat(due, -1e-300), t)
        frame.time[0] = frame.time[1] = t
        call(frame.programs.rhs, frame.time, frame.y, frame.constants, frame.slope)
        reductions.open_segment(observer, frame, frame.status[0] == SUCCESS)
        for i in range(frame.states, frame.size):
            integrands[i] = frame.slope[i]
        start(method, frame, h)
        forget_signs(frame)
        largest = splat(frame.y, 0.0)
        for i in range(frame.states):
            largest = larger(abs(frame.y[i]), largest)
        for i in range(frame.states):
            frame.atol[i] = _NEGLIGIBLE * largest

        for n in range(steps):
            # Not (n + 1) h, whose rounding would put 300 * 0.1 past a switch at t = 30.
            t_new = frame.end * (n + 1) / steps if n + 1 < steps else frame.end
            frame.time[0] = frame.time[1] = t_new
            advance(method, frame, n, h)
            for i in range(frame.states, frame.size):
                frame.y_new[i] = frame.y[i] + 0.5 * h * (integrands[i] + frame.slope[i])
                integrands[i] = frame.slope[i]
            total = splat(frame.y, 0.0)
            for i in range(frame.states):
                total += frame.y_new[i]
            fail(frame.status, ~(abs(total) < np.inf), NOT_FINITE)
            alive = frame.status[0] == SUCCESS
            if frame.guard_count and any_lane(alive & may_cross_guard(frame)):
                fail(frame.status, passes_over_dip(frame, _VISIBLE, alive, alive, False), UNSTABLE)
            if not any_lane(alive):
                break

            length = splat(frame.y, t_new - t)
            if any_lane(alive & reductions.interior_lanes(observer, frame, length, False)):
                for i in range(frame.size):
                    frame.dense[0][i] = frame.y_new[i] - frame.y[i]
                since = splat(length, t)
                reductions.search_interior(observer, frame, batch, first, since, length, alive)
            reductions.close_step(observer, frame, frame.time[0], alive, False)
            for i in range(frame.size):
                frame.y[i] = frame.y_new[i]
            if any_lane(due <= t_new):
                happens = alive & (due <= t_new)
                due = _apply_due_events(frame, splat(due, t), t_new)
                call(frame.programs.rhs, frame.time, frame.y, frame.constants, frame.slope_new)
                for i in range(frame.size):
                    frame.slope[i] = where(happens, frame.slope_new[i], frame.slope[i])
                    integrands[i] = frame.slope[i]
                reductions.open_segment(observer, frame, happens)
            t = t_new

        reductions.finish_runs(observer, frame, batch, first)
