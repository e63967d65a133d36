"""Switches and events, which cut the span into segments on which the right-hand side is smooth.

Within one, conditions on t are decided at its midpoint (`frame.time[1]`), so that it is smooth on
the closed interval. Other conditions are latched at its start, and it ends where one flips.
Between two segments, the timed events act first, and then the triggered ones.
"""

from sweepcube_kernels.frame import Frame, fail
from sweepcube_kernels.guards import forget_signs
from sweepcube_kernels.options import helper, inlined
from sweepcube_kernels.reductions import Observer, open_segment
from sweepcube_kernels.simd.lanes import (
    Lanes,
    Mask,
    any_lane,
    lane_bits,
    larger,
    lowest_lane,
    smaller,
    splat,
    where,
)
from sweepcube_kernels.simd.program import call
from sweepcube_kernels.status import ENDLESS_SWITCHING, SUCCESS
from sweepcube_kernels.triggers import EventQueue, choose_firing, note_triggers

# So many flips within this share of the span mean that a run slides along a condition.
_FLIPS, FLIPS_WITHIN = 64, 1e-6
# A ball that bounces ever lower falls through the floor once a bounce is as short as the overshoot.
# So a run fails where an event comes again within this many overshoots. They are kept as small as
# at this tolerance, so that a loose one fails no sound run.
_OVERSHOOTS_APART, _TRIGGER_TOLERANCE = 1e4, 1e-7
# A strict bound on t, as in t > 3, holds from this share of t later. A delay that ends no longer
# than that before a switch ends with it, so that priorities decide between the two.
JUST_AFTER = 1e-13


@inlined
def apply_events(frame: Frame, program: int, lanes: Mask) -> None:
    """Replace the states, or the held values, by those that the program of some events gives."""
    call(program, frame.time, frame.y, frame.constants, frame.at_switch)
    target = frame.held if frame.held_count else frame.y
    for i in range(frame.held_count or frame.states):
        target[i] = where(lanes, frame.at_switch[i], target[i])


@inlined
def next_switch(frame: Frame) -> Lanes:
    """The first switch or event after `frame.time[0]`; infinity if there is none."""
    call(frame.programs.next_switch, frame.time, frame.y, frame.constants, frame.at_switch)
    return frame.at_switch[0]


@inlined
def _plan_segment(frame: Frame, t: Lanes, stop: Lanes, lanes: Mask) -> Lanes:
    """Find the midpoint of the segment from t to the next switch, and return that switch."""
    following = splat(t, frame.end)
    if frame.programs.next_switch:
        following = smaller(next_switch(frame), following)
    stop = where(lanes, following, stop)
    middle = 0.5 * (t + stop)  # rounds to an end if the two are neighbours
    frame.time[1] = where(lanes, where(middle < stop, middle, t), frame.time[1])
    return stop


@helper
def _fire_events(frame: Frame, queue: EventQueue, t: Lanes, stop: Lanes, lanes: Mask) -> Lanes:
    """Let triggered events act until none is due, and return where the next segment stops."""
    busy = lanes & (frame.status[0] == SUCCESS)
    while any_lane(busy):
        call(queue.test, frame.time, frame.y, frame.constants, queue.tests)
        left = lane_bits(busy)
        while left:
            lane = lowest_lane(left)
            left &= left - 1
            frame.status[0, lane] = note_triggers(queue, lane, frame.time[0, lane], frame.end)
            choose_firing(queue, lane, frame.time[0, lane])
        busy &= (queue.firing[0] >= 0.0) & (frame.status[0] == SUCCESS)
        if any_lane(busy):
            apply_events(frame, queue.act, busy)
            stop = _plan_segment(frame, t, stop, busy)  # a bound on t may have moved
    sooner = lanes & (queue.next_due[0] < stop * (1.0 - 2.0 * JUST_AFTER))
    return where(sooner, queue.next_due[0], stop)


@inlined
def cross_switch(
    frame: Frame, observer: Observer, queue: EventQueue, t: Lanes, stop: Lanes, lanes: Mask
) -> Lanes:
    """Apply the events at t, start the next segment, and return where it stops."""
    frame.time[0] = t
    if frame.programs.jump:
        apply_events(frame, frame.programs.jump, lanes)
    stop = _plan_segment(frame, t, stop, lanes)
    if queue.events:
        stop = _fire_events(frame, queue, t, stop, lanes)
    if observer.conditions:
        call(frame.programs.decide, frame.time, frame.y, frame.constants, frame.at_switch)
        for j in range(observer.conditions):
            frame.latches[j] = where(lanes, frame.at_switch[j], frame.latches[j])
    forget_signs(frame)
    call(frame.programs.rhs, frame.time, frame.y, frame.constants, frame.slope_new)
    for i in range(frame.size):
        frame.slope[i] = where(lanes, frame.slope_new[i], frame.slope[i])
    open_segment(observer, frame, lanes)
    return stop


@inlined
def overshoot_allowed(
    frame: Frame, queue: EventQueue, step: Lanes, rtol: float, resolution: Lanes
) -> Lanes:
    """How long after a flip a step of about this length may end."""
    if queue.events:  # each firing passes its lateness on to the next
        step, rtol = smaller(step, 0.1 * frame.end), min(rtol, _TRIGGER_TOLERANCE)
    return larger(max(1e-3 * rtol, 1e-11) * step, resolution)


@inlined
def count_flips(
    frame: Frame,
    queue: EventQueue,
    t: Lanes,
    overshoot: Lanes,
    count: Lanes,
    since: Lanes,
    lanes: Mask,
) -> tuple[Lanes, Lanes]:
    """Count a flip at t. Returns the new count, and the time from which it runs."""
    if queue.events:
        queue.too_soon[0] = where(lanes, _OVERSHOOTS_APART * overshoot, -1.0)
    afresh = lanes & (t - since > FLIPS_WITHIN * frame.end)
    count = where(afresh, 0.0, count) + where(lanes, 1.0, 0.0)
    fail(frame.status, count > _FLIPS, ENDLESS_SWITCHING)
    return count, where(afresh, t, since)
