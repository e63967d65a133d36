"""Switches and events, which cut the span into segments on which the right-hand side is smooth.

Within one, conditions on t are decided at its midpoint (`frame.time[1]`), so that it is smooth on
the closed interval. Other conditions are latched at its start, and it ends where one flips.
"""

from sweepcube_kernels.frame import Frame, fail
from sweepcube_kernels.guards import forget_signs
from sweepcube_kernels.options import inlined
from sweepcube_kernels.reductions import Observer, open_segment
from sweepcube_kernels.simd.lanes import Lanes, Mask, larger, smaller, splat, where
from sweepcube_kernels.simd.program import call
from sweepcube_kernels.status import ENDLESS_SWITCHING

# So many flips within this share of the span mean that a run slides along a condition.
_FLIPS, _FLIPS_WITHIN = 64, 1e-6


@inlined
def apply_events(frame: Frame, lanes: Mask) -> None:
    """Apply the events in (`frame.time[1]`, `frame.time[0]`] to the states, or the held values."""
    call(frame.programs.jump, frame.time, frame.y, frame.constants, frame.at_switch)
    target = frame.held if frame.held_count else frame.y
    for i in range(frame.held_count or frame.states):
        target[i] = where(lanes, frame.at_switch[i], target[i])


@inlined
def next_switch(frame: Frame) -> Lanes:
    """The first switch or event after `frame.time[0]`; infinity if there is none."""
    call(frame.programs.next_switch, frame.time, frame.y, frame.constants, frame.at_switch)
    return frame.at_switch[0]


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
def overshoot_allowed(step: Lanes, rtol: float, resolution: Lanes) -> Lanes:
    """How long after a flip a step of about this length may end."""
    return larger(max(1e-3 * rtol, 1e-11) * step, resolution)


@inlined
def count_flips(
    frame: Frame, t: Lanes, count: Lanes, since: Lanes, lanes: Mask
) -> tuple[Lanes, Lanes]:
    """Count a flip at t. Returns the new count, and the time from which it runs."""
    afresh = lanes & (t - since > _FLIPS_WITHIN * frame.end)
    count = where(afresh, 0.0, count) + where(lanes, 1.0, 0.0)
    fail(frame.status, count > _FLIPS, ENDLESS_SWITCHING)
    return count, where(afresh, t, since)
