"""Switches and events, which cut the span into segments on which the right-hand side is smooth.

Within one, conditions on t are decided at its midpoint (`frame.time[1]`), so that it is smooth on
the closed interval.
"""

from sweepcube_kernels.frame import Frame
from sweepcube_kernels.options import inlined
from sweepcube_kernels.reductions import Observer, open_segment
from sweepcube_kernels.simd.lanes import Lanes, Mask, smaller, splat, where
from sweepcube_kernels.simd.program import call


@inlined
def apply_events(frame: Frame, lanes: Mask) -> None:
    """Apply the events in (`frame.time[1]`, `frame.time[0]`] to the states, or the held values."""
    call(frame.programs.jump, frame.time, frame.y, frame.constants, frame.after_events)
    target = frame.held if frame.held_count else frame.y
    for i in range(frame.held_count or frame.states):
        target[i] = where(lanes, frame.after_events[i], target[i])


@inlined
def next_switch(frame: Frame) -> Lanes:
    """The first switch or event after `frame.time[0]`; infinity if there is none."""
    call(frame.programs.next_switch, frame.time, frame.y, frame.constants, frame.after_events)
    return frame.after_events[0]


@inlined
def cross_switch(frame: Frame, observer: Observer, t: Lanes, stop: Lanes, lanes: Mask) -> Lanes:
    """Apply the events at t, start the next segment, and return where it stops."""
    frame.time[0] = t
    if frame.programs.jump:
        apply_events(frame, lanes)
    following = splat(t, frame.end)
    if frame.programs.next_switch:
        following = smaller(next_switch(frame), following)
    stop = where(lanes, following, stop)
    middle = 0.5 * (t + stop)  # rounds to an end if the two are neighbours
    frame.time[1] = where(lanes, where(middle < stop, middle, t), frame.time[1])
    call(frame.programs.rhs, frame.time, frame.y, frame.constants, frame.slope_new)
    for i in range(frame.size):
        frame.slope[i] = where(lanes, frame.slope_new[i], frame.slope[i])
    open_segment(observer, frame, lanes)
    return stop
