"""Switches and events, which cut the span into segments on which the right-hand side is smooth.

Within one, conditions on t are decided at its midpoint (`frame.time[1]`), so that it is smooth on
the closed interval. Other conditions are latched at its start, and it ends where one flips.
Between two segments, the timed events act first, and then the triggered ones.
"""

from sweepcube_kernels.floors import EMPTIED
from sweepcube_kernels.frame import Frame
from sweepcube_kernels.guards import forget_signs
from sweepcube_kernels.options import inlined, part
from sweepcube_kernels.reductions import Observer, open_segment
from sweepcube_kernels.simd.lanes import (
    Lanes,
    Mask,
    any_lane,
    lane_bits,
    lowest_lane,
    smaller,
    splat,
    where,
)
from sweepcube_kernels.simd.program import call
from sweepcube_kernels.status import SUCCESS
from sweepcube_kernels.triggers import EventQueue, choose_firing, note_triggers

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
def _plan_segment(frame: Frame, t: Lanes, lanes: Mask) -> None:
    """Set `frame.stop` to the next switch, and find the midpoint of the segment up to it."""
    stop = splat(t, frame.end)
    if frame.programs.next_switch:
        stop = smaller(next_switch(frame), stop)
    frame.stop[0] = where(lanes, stop, frame.stop[0])
    middle = 0.5 * (t + stop)  # rounds to an end if the two are neighbours
    frame.time[1] = where(lanes, where(middle < stop, middle, t), frame.time[1])


@part
def _fire_events(frame: Frame, queue: EventQueue, t: Lanes, lanes: Mask) -> None:
    """Let triggered events act until none is due. The segment stops at the next that will be."""
    busy = lanes & (frame.status[0] == SUCCESS)
    while any_lane(busy):
        call(frame.programs.test, frame.time, frame.y, frame.constants, queue.tests)
        left = lane_bits(busy)
        while left:
            lane = lowest_lane(left)
            left &= left - 1
            frame.status[0, lane] = note_triggers(queue, lane, frame.time[0, lane], frame.end)
            choose_firing(queue, lane, frame.time[0, lane])
        busy &= (queue.firing[0] >= 0.0) & (frame.status[0] == SUCCESS)
        if any_lane(busy):
            apply_events(frame, frame.programs.act, busy)
            _plan_segment(frame, t, busy)  # a bound on t may have moved
    sooner = lanes & (queue.next_due[0] < frame.stop[0] * (1.0 - 2.0 * JUST_AFTER))
    frame.stop[0] = where(sooner, queue.next_due[0], frame.stop[0])


@inlined
def cross_switch(
    frame: Frame, observer: Observer, queue: EventQueue, t: Lanes, lanes: Mask
) -> None:
    """Apply the events at t, and start the next segment, which ends at `frame.stop`."""
    frame.time[0] = t
    if frame.programs.jump:
        apply_events(frame, frame.programs.jump, lanes)
    _plan_segment(frame, t, lanes)
    if queue.events:
        _fire_events(frame, queue, t, lanes)
    if observer.conditions:
        call(frame.programs.decide, frame.time, frame.y, frame.constants, frame.at_switch)
        for j in range(observer.conditions):
            frame.latches[j] = where(lanes, frame.at_switch[j], frame.latches[j])
        for i in range(frame.states):
            frame.y[i] = where(abs(frame.y[i]) == EMPTIED, 0.0, frame.y[i])
    forget_signs(frame)
    call(frame.programs.rhs, frame.time, frame.y, frame.constants, frame.slope_new)
    for i in range(frame.size):
        frame.slope[i] = where(lanes, frame.slope_new[i], frame.slope[i])
    open_segment(observer, frame, lanes)
