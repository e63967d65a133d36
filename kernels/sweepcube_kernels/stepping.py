"""What the adaptive loops share: the limits on steps, and the handling of switches and flips.

A loop calls `begin_group` for each group of runs. Each attempt at a step then goes:

    start_segment     in the lanes that stand at a switch
    within_limit      which lanes go on
    ...               the loop's own step, and its error
    locate_flip       where a latched condition may have flipped inside an accepted step
    at_next_switch    which lanes stand at a switch now

The counters that these keep for each lane are in the frame.
"""

from typing import NamedTuple

import numpy as np

from sweepcube_kernels.floors import follow_depths, note_emptied, release_zeros, set_floors
from sweepcube_kernels.frame import Batch, Frame, fail
from sweepcube_kernels.options import inlined, part
from sweepcube_kernels.reductions import Observer, begin_runs, time_to_flip
from sweepcube_kernels.segments import cross_switch
from sweepcube_kernels.simd.lanes import Lanes, Mask, any_lane, larger, smaller, where
from sweepcube_kernels.status import ENDLESS_SWITCHING, STEP_LIMIT, SUCCESS
from sweepcube_kernels.triggers import EventQueue, clear_queue

RESOLUTION = 4e-15  # the shortest step that t resolves, as a share of t
# Steps can go on seeming to pass a flip that shorter ones do not reach: their polynomials may only
# wiggle, or the state may need longer to move by one digit. From the fourth such step on, each
# makes the next one shorter and the overshoot longer, by these factors.
_SHORTER, _LONGER = 0.3, 8.0
_FIRST_LENIENCY = _LONGER**-3
# So many flips within this share of the span mean that a run slides along a condition.
_FLIPS, FLIPS_WITHIN = 64, 1e-6
# A ball that bounces ever lower falls through the floor once a bounce is as short as the overshoot.
# So a run fails where an event comes again within this many overshoots. They are kept as small as
# at this tolerance, so that a loose one fails no sound run.
_OVERSHOOTS_APART, _TRIGGER_TOLERANCE = 1e4, 1e-7


class Control(NamedTuple):
    """What the user asks of the steps."""

    rtol: float
    atol: float  # if it is negative, each run's is chosen from its initial state
    atol_factor: float  # multiplies the atols that are so chosen
    max_step: float
    step_limit_factor: float  # below 1, it multiplies each limit on the step and a segment's length
    may_drop: bool  # whether a state that plunges is put at the bottom; see floors.py
    max_steps: int
    per_switch: float  # the further steps for each switch at a known time that a run has reached
    most_steps: int  # the limit with all of those
    leave_if_stiff: bool
    leave_if_sliding: bool  # as soon as its flips come at a pace that would use up max_steps


@inlined
def begin_group(
    frame: Frame, control: Control, observer: Observer, queue: EventQueue, batch: Batch, first: int
) -> Mask:
    """Put the next group of runs at their start, and return those whose inputs are valid."""
    begin_runs(observer, frame, batch, first)
    if queue.events:
        clear_queue(queue)
    set_floors(frame, control.rtol, control.atol, control.atol_factor)
    frame.steps_allowed[0] = control.max_steps
    frame.stop[0] = frame.step_limit[0] = frame.flips[0] = frame.flips_since[0] = 0.0
    paced = _FLIPS / control.max_steps if control.leave_if_sliding else 0.0
    frame.flips_within[0] = max(paced, FLIPS_WITHIN) * frame.end
    frame.leniency[0] = _FIRST_LENIENCY
    frame.time[1] = -1e-300  # so that events at t = 0 fire, and no earlier ones
    return frame.status[0] == SUCCESS


@inlined
def start_segment(
    frame: Frame, control: Control, observer: Observer, queue: EventQueue, t: Lanes, lanes: Mask
) -> None:
    """Cross the switch at t in these lanes, and set their `stop` and `step_limit`."""
    frame.steps_allowed[0] += where(lanes & (t >= frame.stop[0]) & (t > 0), control.per_switch, 0.0)
    cross_switch(frame, observer, queue, t, lanes)
    limit = smaller(frame.longest_step[0], control.max_step)
    if control.step_limit_factor < 1.0:
        limit = control.step_limit_factor * smaller(frame.stop[0] - t, limit)
    frame.step_limit[0] = where(lanes, limit, frame.step_limit[0])
    release_zeros(frame, lanes)


@inlined
def within_limit(frame: Frame, control: Control, attempt: int, unfinished: Mask) -> Mask:
    """Fail the unfinished runs that have used up their steps, and return those that go on."""
    if attempt >= control.max_steps:
        spent = smaller(frame.steps_allowed[0], float(control.most_steps)) <= float(attempt)
        fail(frame.status, unfinished & spent, STEP_LIMIT)
    going = unfinished & (frame.status[0] == SUCCESS)
    frame.attempts[0] += where(going, 1.0, 0.0)
    return going


@inlined
def overshoot_allowed(
    frame: Frame, queue: EventQueue, step: Lanes, rtol: float, resolution: Lanes
) -> Lanes:
    """How long after a flip a step of about this length may end."""
    if queue.events:  # each firing passes its lateness on to the next
        step, rtol = smaller(step, 0.1 * frame.end), min(rtol, _TRIGGER_TOLERANCE)
    return larger(max(1e-3 * rtol, 1e-11) * step, resolution) * larger(frame.leniency[0], 1.0)


@inlined
def after_retake(frame: Frame, proposal: Lanes, natural: Lanes, too_far: Mask, done: Mask) -> Lanes:
    """The next step. Lanes are `done` that have reached a flip, or have taken a whole step."""
    leniency = where(too_far, _LONGER, 1.0) * frame.leniency[0]
    frame.leniency[0] = where(done, _FIRST_LENIENCY, leniency)
    return where(too_far & (leniency > 1.0), _SHORTER * natural, proposal)


@part
def locate_flip(
    frame: Frame,
    observer: Observer,
    queue: EventQueue,
    t: Lanes,
    h: Lanes,
    slack: Lanes,
    ok: Mask,
    may_jump: Mask,
) -> tuple[Mask, Mask, Lanes]:
    """Look for a flip in the steps that are `ok`, which may end up to `slack` after one.

    Returns the lanes whose step ends at a flip, those whose step has run too far past one, and the
    length with which to take those steps again. A run whose flips never end is failed.
    """
    flip, t_new = time_to_flip(observer, frame, t, h, ok), frame.time[0]
    too_far = h - flip > slack
    flipped = ok & ~too_far & (flip <= h)
    if queue.events:
        queue.too_soon[0] = where(flipped, _OVERSHOOTS_APART * slack, -1.0)
    afresh = flipped & (t_new - frame.flips_since[0] > frame.flips_within[0])
    frame.flips[0] = where(afresh, 0.0, frame.flips[0]) + where(flipped, 1.0, 0.0)
    frame.flips_since[0] = where(afresh, t_new, frame.flips_since[0])
    if any_lane(flipped & may_jump):
        note_emptied(frame, smaller(slack / h, 1.0), flipped & may_jump)
    fail(frame.status, frame.flips[0] > _FLIPS, ENDLESS_SWITCHING)
    return flipped, too_far, where(too_far, flip + 0.5 * slack, np.inf)


@inlined
def at_next_switch(frame: Frame, queue: EventQueue, t: Lanes, ended: Mask) -> Mask:
    """The lanes whose segment has ended and that need another. At the end, only events do."""
    return ended if frame.programs.jump or queue.events else ended & (t < frame.end)


@inlined
def follow_states(frame: Frame, control: Control, t: Lanes, h: Lanes, lanes: Mask) -> None:
    """Update each state's atol after a step of h, unless the user has set one."""
    frame.time[0] = t
    if control.atol < 0.0:
        follow_depths(frame, t, h, control.rtol, control.may_drop, lanes)
