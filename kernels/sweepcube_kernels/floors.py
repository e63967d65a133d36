"""Each state's atol, and how it follows a state that falls to almost nothing.

When an infection comes back depends on how low it fell, so no value of a state that has been large
is negligible. `frame.floors` holds the ordinary atols, and `frame.atol` those in force:

    its floor   until the state has been large, and again once round-off hides its rate
    _BOTTOM     from then on, so that its error is relative
    _SUNK       once it has fallen too low even for that, and is held at the bottom

A state is *low* where its floor is more than its relative tolerance.
"""

import math

import numpy as np

from sweepcube_kernels.frame import Frame, fail
from sweepcube_kernels.options import inlined, part
from sweepcube_kernels.simd.arrays import LaneArray
from sweepcube_kernels.simd.lanes import Lanes, Mask, any_lane, larger, smaller, splat, where
from sweepcube_kernels.simd.program import call
from sweepcube_kernels.status import INACCURATE

# With no atol given, the floor is this share of the smallest initial value, in tolerances.
NEGLIGIBLE = 1e-6
_BOTTOM = 1e-200
# Holding a state at the bottom disturbs it by that much in each step. An atol as low would keep a
# stiff method to the steps of an explicit one.
_SUNK = 1e-196
RISEN = 1e-193  # a sunk state that is above this has left the bottom
# A state that multiplies takes many steps to cross this band, in floors. A dose leaps over it.
_RISING_FROM, _RISING_TO = 1e-30, 1e-18
# A state that changes by this share of itself, within this share of t, is leaving or reaching 0.
_SUDDEN, _INSTANT = 1e-3, 1e-8
# A state that would fall by so many factors of e before the next switch is bound for the bottom.
# Once one is below the first of these, in floors, all such states below the second are put there.
_PLUNGE, _DROP_AT, _DROP_WITH = 1000.0, 1e-12, 1e-7
# A state that has been seen to fall by so many factors of e at the bottom is 0 for good.
_LONGEST_FALL = 2500.0
_STEEPER = 10.0  # a state may end a step so many times as steep as it was on average
_LAST_DIGIT = 2.0**-51
_SLOPE = 2  # the block of `frame.chord` with the rates, which not every method keeps
_MOST_RETURNS = 3.0  # flips in quick succession, after which a state that leaves 0 is not put back
EMPTIED = 1e-300  # with its sign, a state that has just passed 0, until the conditions are decided


@inlined
def set_floors(frame: Frame, rtol: float, atol: float, atol_factor: float) -> None:
    """Set each atol to the user's or, if that is negative, from the initial state in `frame.y`."""
    least = splat(frame.y, np.inf)
    for i in range(frame.states):
        least = where(frame.y[i] != 0.0, smaller(abs(frame.y[i]), least), least)
    unit = rtol * NEGLIGIBLE * atol_factor * where(least < np.inf, least, 1.0)
    for i in range(frame.size):
        floor = splat(unit, atol) if atol >= 0.0 else unit * frame.floors[i]
        frame.atol[i] = frame.floors[i] = larger(floor, 1e-300)
        frame.fallen[i] = 0.0


@inlined
def release_zeros(frame: Frame, lanes: Mask) -> None:
    """Give a state that is 0 its floor, as no relative error can be held on leaving 0."""
    for i in range(frame.states):
        frame.atol[i] = where(lanes & (frame.y[i] == 0.0), frame.floors[i], frame.atol[i])


@inlined
def note_emptied(frame: Frame, overshoot: Lanes, flipped: Mask) -> None:
    """End a state at 0 if it has passed 0 only in the share `overshoot` of a step, after a flip.

    Just below 0, a stock that multiplies would go on to fall without end. One that leaves 0 again
    and again is let go: its condition turns just beyond 0, where it would never arrive.
    """
    for i in range(frame.states):
        old, new = frame.y[i], frame.y_new[i]
        passed = (old * new <= 0.0) & (abs(new) < _STEEPER * overshoot * abs(new - old))
        passed &= (old != 0.0) | (frame.flips[0] <= _MOST_RETURNS)
        side = where(new > 0.0, EMPTIED, where(new < 0.0, -EMPTIED, 0.0))
        frame.y_new[i] = where(flipped & passed, side, new)


@inlined
def _is_low(frame: Frame, i: int, rtol: float) -> Mask:
    return rtol * abs(frame.y[i]) < frame.floors[i]


@inlined
def release_stuck(frame: Frame, t: Lanes, h: Lanes, rtol: float, rejected: Mask) -> None:
    """After a rejected step, give its floor back to a state whose relative error cannot be held."""
    if any_lane(rejected):
        low = rejected & ~rejected
        for i in range(frame.states):
            low |= _is_low(frame, i, rtol) & (frame.atol[i] == _BOTTOM)
        if any_lane(rejected & (low | (h < _INSTANT * t))):
            _release_stuck(frame, t, h, rtol, rejected)


@part
def _release_stuck(frame: Frame, t: Lanes, h: Lanes, rtol: float, rejected: Mask) -> None:
    """Either t has too few digits, as a feed sets in or ends; or the state's rate has too few.

    The round-off of a rate is its second difference, as the low states move by a share whose
    square is below the tolerance, and the others by their last digit.
    """
    point, t_new, share = frame.chord[0], frame.time[0], 0.03 * math.sqrt(rtol)
    frame.time[0] = t
    for side in range(3):
        for i in range(frame.size):
            by_digit = (side != 1) * (1.0 + i % 3) * _LAST_DIGIT
            change = where(_is_low(frame, i, rtol), (side - 1) * share, by_digit)
            point[i] = frame.y[i] + change * frame.y[i]
        call(frame.programs.rhs, frame.time, point, frame.constants, frame.chord[1 + side])
    frame.time[0] = t_new
    for i in range(frame.states):
        size, rates = abs(frame.y[i]), frame.chord
        noise = h * abs(rates[1][i] - 2.0 * rates[2][i] + rates[3][i])
        lost = _is_low(frame, i, rtol) & (frame.atol[i] == _BOTTOM) & (noise > 0.1 * rtol * size)
        lost |= (h < _INSTANT * t) & (abs(frame.y_new[i] - frame.y[i]) > _SUDDEN * size)
        frame.atol[i] = where(rejected & lost, frame.floors[i], frame.atol[i])


@inlined
def follow_depths(
    frame: Frame, t: Lanes, h: Lanes, rtol: float, may_drop: bool, lanes: Mask
) -> None:
    """Lower the atol of each state that is large, and look after those that are very low."""
    deep = lanes & ~lanes
    for i in range(frame.states):
        size, floor, atol = abs(frame.y[i]), frame.floors[i], frame.atol[i]
        frame.atol[i] = where(rtol * size > floor, smaller(floor, _BOTTOM), atol)
        deep |= (size < _DROP_AT * floor) & (atol < floor) | (atol == _SUNK)
    if any_lane(deep & lanes):
        _follow_deep(frame, frame.stop[0] - t, h, rtol, may_drop, deep & lanes)


@inlined
def _plunges(frame: Frame, i: int, time_left: Lanes, below: float) -> Mask:
    falls = -frame.chord[_SLOPE][i] * time_left / frame.y[i] > _PLUNGE
    return falls & (frame.atol[i] == _BOTTOM) & (abs(frame.y[i]) < below * frame.floors[i])


@inlined
def _is_bound_for_bottom(
    frame: Frame, time_left: Lanes, point: LaneArray, rates: LaneArray
) -> Mask:
    """Where a state plunges, and would still fall at the end if the others kept their course."""
    ahead = splat(time_left, 0.0)
    for i in range(frame.states):
        lasts = -_PLUNGE * frame.y[i] / frame.chord[_SLOPE][i]
        ahead = where(_plunges(frame, i, time_left, _DROP_AT), larger(lasts, ahead), ahead)
    bound = ahead > 0.0
    if any_lane(bound):
        for i in range(frame.size):
            later = frame.y[i] + ahead * frame.chord[_SLOPE][i]
            point[i] = where(later / frame.y[i] < 0.0, 0.0, later)
            point[i] = where(abs(frame.y[i]) < frame.floors[i], frame.y[i], point[i])
        call(frame.programs.rhs, frame.time, point, frame.constants, rates)
        for i in range(frame.states):
            bound &= ~_plunges(frame, i, time_left, _DROP_AT) | (rates[i] / frame.y[i] < 0.0)
    return bound


@part
def _follow_deep(
    frame: Frame, time_left: Lanes, h: Lanes, rtol: float, may_drop: bool, lanes: Mask
) -> None:
    """Hold a state at the bottom, which is above its true value, and fail the run if it returns.

    So a state that does not return from there would not have done so from its true depth either.
    With `may_drop`, states that plunge are put there at once, which spares thousands of steps.
    The run then fails as soon as one rises, and must be solved again without.
    """
    drops = moved = rising = lanes & ~lanes
    point, fed = frame.chord[0], frame.chord[1]
    call(frame.programs.rhs, frame.time, frame.y, frame.constants, frame.chord[_SLOPE])
    if may_drop:
        drops = lanes & _is_bound_for_bottom(frame, time_left, point, fed)
    for i in range(frame.size):
        point[i] = frame.y[i]
    for i in range(frame.states):
        y, floor = frame.y[i], frame.floors[i]
        dropped = drops & _plunges(frame, i, time_left, _DROP_WITH)
        sinks = dropped | (frame.atol[i] == _BOTTOM) & (rtol * abs(y) < _BOTTOM)
        sunk = lanes & (sinks | (frame.atol[i] == _SUNK)) & (rtol * _RISING_FROM * floor > _BOTTOM)
        leapt = abs(y) > (floor if may_drop else _RISING_TO * floor)
        frame.atol[i] = where(sunk, where(leapt, _BOTTOM, _SUNK), frame.atol[i])
        held = sunk & (dropped | (abs(y) < _BOTTOM))
        fallen = frame.fallen[i] + where(
            y != 0.0, larger(-frame.chord[_SLOPE][i] * h / y, 0.0), 0.0
        )
        gone = sunk & ~leapt & (fallen > _LONGEST_FALL)
        frame.atol[i] = where(gone, floor, frame.atol[i])
        frame.fallen[i] = where(sunk & ~gone, fallen, where(lanes, 0.0, frame.fallen[i]))
        frame.y[i], moved = where(gone, 0.0, where(held, _BOTTOM, y)), moved | dropped | gone
        rising |= sunk & ~leapt & (rtol * abs(frame.y[i]) > _BOTTOM) & (abs(frame.y[i]) > RISEN)
        point[i] = where(leapt, y, 0.0)
    if any_lane(rising):
        _judge_rising(frame, point, fed, may_drop, rising)
    if any_lane(moved):  # the rates must no longer hold what was taken away
        call(frame.programs.rhs, frame.time, frame.y, frame.constants, fed)
        for i in range(frame.size):
            frame.slope[i] = where(moved, fed[i], frame.slope[i])


@inlined
def _judge_rising(
    frame: Frame, point: LaneArray, fed: LaneArray, at_once: bool, lanes: Mask
) -> None:
    """A state that would rise even if all the deep ones were 0 is fed, whatever its depth."""
    call(frame.programs.rhs, frame.time, point, frame.constants, fed)
    for i in range(frame.states):
        size, floor = abs(frame.y[i]), frame.floors[i]
        rises, is_fed = lanes & (frame.atol[i] == _SUNK) & (size > RISEN), abs(fed[i]) > 0.0
        frame.atol[i] = where(rises & is_fed, floor, frame.atol[i])
        returns = size > (0.0 if at_once else _RISING_FROM) * floor
        fail(frame.status, rises & ~is_fed & returns, INACCURATE)
