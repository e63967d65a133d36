"""The loop of the adaptive methods: each lane has its own time, step and status.

A method is a named tuple that implements the four functions below, and has a
field `exponent`, 1 / (order of its error estimate + 1). Steps end exactly on switch
times, and just after a latched condition flips.

PI step control: Hairer and Wanner, Solving Ordinary Differential Equations II, IV.2.
"""

from typing import Any

import numpy as np

from sweepcube_kernels import reductions, stepping
from sweepcube_kernels.floors import release_stuck
from sweepcube_kernels.frame import Batch, Frame, fail
from sweepcube_kernels.guards import may_cross_guard, passes_over_dip
from sweepcube_kernels.options import inlined, kernel
from sweepcube_kernels.reductions import Observer
from sweepcube_kernels.simd.arrays import width_of
from sweepcube_kernels.simd.lanes import (
    Lanes,
    Mask,
    any_lane,
    larger,
    rough_power,
    smaller,
    splat,
    where,
)
from sweepcube_kernels.status import NOT_FINITE, STEP_TOO_SMALL, SUCCESS, UNSTABLE
from sweepcube_kernels.stepping import RESOLUTION, Control, locate_flip, overshoot_allowed
from sweepcube_kernels.triggers import EventQueue

_SAFETY = 0.9
# Weighing in the previous error keeps the step from swinging about the limit of stability.
_PRESENT, _PAST = 0.7, 0.3
_STIFF_VOTES = 16
# With fewer steps to go, an explicit method is still the cheaper one. In its first steps a run may
# only be passing through a fast phase, so it takes more.
_STIFF_STEPS_LEFT, _EARLY_STEPS_LEFT, _EARLY_STEPS = 1000, 20_000, 128


def limit_step(method: Any, frame: Frame, t: Lanes, h: Lanes) -> Lanes:
    """The step to attempt in the place of h, if the method can tell beforehand what it allows."""


def attempt_step(method: Any, frame: Frame, t: Lanes, h: Lanes, rtol: float) -> Lanes:
    """Fill `y_new` and `slope_new`, and return the squared error in units of the tolerance."""


def build_dense(method: Any, frame: Frame, h: Lanes) -> None:
    """Fill `frame.dense` for the step just attempted."""


def is_stiff(method: Any, frame: Frame, h: Lanes) -> Mask:
    """Where stability, not accuracy, limited the step just attempted."""


@inlined
def _first_step(frame: Frame) -> Lanes:
    """A step in which no state changes by more than a tenth. Rejections correct it."""
    h = splat(frame.y, 0.01 * frame.end)
    for i in range(frame.states):
        h = where(frame.y[i] != 0.0, smaller(0.1 * abs(frame.y[i] / frame.slope[i]), h), h)
    return larger(h, 1e-9 * frame.end)


@kernel
def solve_adaptive(
    method: Any, control: Control, frame: Frame, observer: Observer, batch: Batch, queue: EventQueue
) -> None:
    """Solve every run of the batch."""
    for first in range(0, len(batch.status), width_of(frame.y)):
        at_switch = stepping.begin_group(frame, control, observer, queue, batch, first)
        t = forced = stiff_votes = splat(frame.y, 0.0)
        growth, previous = splat(t, 10.0), splat(t, 1.0)
        proposal = to_flip = splat(t, np.inf)

        for attempt in range(control.most_steps + 1):
            if any_lane(at_switch):
                stepping.start_segment(frame, control, observer, queue, t, at_switch)
            active = stepping.within_limit(frame, control, attempt, t < frame.end)
            if not any_lane(active):
                break

            floor = larger(RESOLUTION * t, 1e-30 * frame.end)
            proposal = limit_step(method, frame, t, proposal)
            if attempt == 0:
                proposal = where(
                    proposal < np.inf, smaller(proposal, 0.1 * frame.end), _first_step(frame)
                )
            natural, stop = smaller(proposal, frame.step_limit[0]), frame.stop[0]
            h = larger(smaller(natural, to_flip), floor)
            lands = t + smaller(1.01 * h, larger(to_flip, h)) >= stop
            t_new = where(active, where(lands, stop, t + h), t)
            h = t_new - t
            error = attempt_step(method, frame, t, h, control.rtol)
            frame.time[0] = t_new
            if frame.guard_count and any_lane(active & may_cross_guard(frame)):
                may_stand = active & ((error <= 1.0) | (proposal <= floor))
                passes = passes_over_dip(frame, control.rtol, may_stand, proposal > floor, True)
                error = where(passes, 1e30, error)

            accept = active & (error <= 1.0)
            forced = where(accept, 0.0, forced)
            if any_lane(active & ~accept):
                release_stuck(frame, t, h, control.rtol, active & ~accept)
                # A jump in the right-hand side that depends on the state may need a step that t
                # cannot resolve. One or two such steps cross it; a singularity needs many.
                at_shortest = active & ~accept & (proposal <= floor)
                forced += where(at_shortest, 1.0, 0.0)
                fail(frame.status, at_shortest & (error != error), NOT_FINITE)
                fail(frame.status, at_shortest & (forced > 2.0), STEP_TOO_SMALL)
                accept |= at_shortest & (frame.status[0] == SUCCESS)
            steps_left = _EARLY_STEPS_LEFT if attempt < _EARLY_STEPS else _STIFF_STEPS_LEFT
            slow = accept & (frame.end - t > steps_left * h)
            if control.leave_if_stiff and any_lane(slow | (stiff_votes > 0.0)):
                vote = where(accept, where(slow & is_stiff(method, frame, h), 1.0, -1.0), 0.0)
                stiff_votes = larger(stiff_votes + vote, 0.0)
                fail(frame.status, stiff_votes >= _STIFF_VOTES, UNSTABLE)

            flipped = too_far = accept & ~accept
            to_flip = splat(t, np.inf)
            if any_lane(accept & reductions.interior_lanes(observer, frame, h, True)):
                build_dense(method, frame, h)
                if observer.conditions:
                    slack = overshoot_allowed(frame, queue, natural, control.rtol, 2.0 * floor)
                    flipped, too_far, to_flip = locate_flip(
                        frame, observer, queue, t, h, slack, accept, accept
                    )
                    accept &= ~too_far
                reductions.search_interior(observer, frame, batch, first, t, h, accept)
            reductions.close_step(observer, frame, t_new, accept, True)
            for i in range(frame.size):
                frame.y[i] = where(accept, frame.y_new[i], frame.y[i])
                frame.slope[i] = where(accept, frame.slope_new[i], frame.slope[i])
            t = where(accept, t_new, t)
            if attempt % 4 == 0:  # a fall to atol takes far more steps
                stepping.follow_states(frame, control, t, where(accept, h, 0.0), active & ~flipped)
            at_switch = stepping.at_next_switch(frame, queue, t, accept & lands | flipped)

            factor, bounded = growth, larger(smaller(error, 1e30), 1e-30)  # NaN counts as huge
            if any_lane(error != 0.0):  # a method that limits its own steps has mostly none
                factor = _SAFETY * rough_power(bounded, -0.5 * _PRESENT * method.exponent)
                factor *= where(accept, rough_power(previous, 0.5 * _PAST * method.exponent), 1.0)
                factor = where(error != 0.0, smaller(larger(factor, 0.2), growth), growth)
            previous, resized = where(accept, larger(bounded, 1e-4), previous), h * factor
            # A step cut short by a switch says little about the next one.
            cut_short = accept & (lands | (h < 0.99 * natural)) | too_far
            proposal = where(cut_short, larger(resized, proposal), resized)
            if observer.conditions:
                done = flipped | accept & ~cut_short
                proposal = stepping.after_retake(frame, proposal, natural, too_far, done)
            growth = where(accept, 6.0, 1.0)

        reductions.finish_runs(observer, frame, batch, first)
