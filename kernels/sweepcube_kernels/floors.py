"""Each state's atol, and how it follows a state that may grow back from a deep trough.

`frame.floors` holds the ordinary atols, and `frame.atol` those in force. A state that may grow back
has `_BOTTOM` once it has been large, and `_SUNK` once it has fallen too low even for that.
"""

import numpy as np

from sweepcube_kernels.frame import Frame, fail
from sweepcube_kernels.options import helper, inlined
from sweepcube_kernels.simd.lanes import Lanes, Mask, any_lane, larger, smaller, splat, where
from sweepcube_kernels.simd.program import call
from sweepcube_kernels.status import INACCURATE

# With no atol given, the error is relative down to this share of the smallest initial value.
NEGLIGIBLE = 1e-6
_BOTTOM = 1e-200
# Holding a state at the bottom disturbs it by that much in each step. An atol as low would keep a
# stiff method to the steps of an explicit one.
_SUNK = 1e-196
# A state that multiplies takes many steps to cross this band, in floors. A dose leaps over it.
_RISING_FROM, _RISING_TO = 1e-30, 1e-18
# A state that changes by this share of itself, within this share of t, is leaving or reaching 0.
_SUDDEN, _INSTANT = 1e-3, 1e-8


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


@inlined
def release_zeros(frame: Frame, lanes: Mask) -> None:
    """Give a state that is 0 its ordinary atol, as no relative error can be held on leaving 0."""
    for i in range(frame.states):
        frame.atol[i] = where(lanes & (frame.y[i] == 0.0), frame.floors[i], frame.atol[i])


@inlined
def release_sudden(frame: Frame, t: Lanes, h: Lanes, rejected: Mask) -> None:
    """Give its ordinary atol to a state whose feed sets in or ends, as light does at dawn.

    There t has too few digits for a relative error to be held.
    """
    stuck = rejected & (h < _INSTANT * t)
    if any_lane(stuck):
        for i in range(frame.states):
            sudden = abs(frame.y_new[i] - frame.y[i]) > _SUDDEN * abs(frame.y[i])
            frame.atol[i] = where(stuck & sudden, frame.floors[i], frame.atol[i])


@inlined
def follow_regrowth(frame: Frame, i: int, rtol: float, lanes: Mask) -> None:
    """Lower the atol of a state that may grow back to the bottom, once it has been large."""
    size, floor = abs(frame.y[i]), frame.floors[i]
    frame.atol[i] = where(rtol * size > floor, smaller(floor, _BOTTOM), frame.atol[i])
    if any_lane((rtol * size < frame.atol[i]) & (frame.atol[i] < floor) | (frame.atol[i] == _SUNK)):
        _follow_sunk(frame, i, rtol, lanes)


@helper
def _is_fed(frame: Frame, i: int) -> Mask:
    """Where a state would rise even if all the deep ones were 0, so that depth does not matter."""
    point, rates = frame.chord[0], frame.chord[1]
    for j in range(frame.size):
        deep = (frame.atol[j] <= _SUNK) & (abs(frame.y[j]) <= _RISING_TO * frame.floors[j])
        point[j] = where(deep, 0.0, frame.y[j])
    call(frame.programs.rhs, frame.time, point, frame.constants, rates)
    return abs(rates[i]) > 0.0


@helper
def _follow_sunk(frame: Frame, i: int, rtol: float, lanes: Mask) -> None:
    """Hold a state at the bottom, which is above its true value, and fail the run if it returns.

    So a state that does not return from there would not have done so from its true depth either.
    """
    size, floor = abs(frame.y[i]), frame.floors[i]
    sinks = (frame.atol[i] == _BOTTOM) & (rtol * size < _BOTTOM)
    sunk = lanes & (sinks | (frame.atol[i] == _SUNK)) & (rtol * _RISING_FROM * floor > _BOTTOM)
    leapt = size > _RISING_TO * floor
    frame.atol[i] = where(sunk, where(leapt, _BOTTOM, _SUNK), frame.atol[i])
    rising = sunk & ~leapt & (rtol * size > _BOTTOM)
    if any_lane(rising):
        fed = rising & _is_fed(frame, i)
        frame.atol[i] = where(fed, floor, frame.atol[i])
        fail(frame.status, rising & ~fed & (size > _RISING_FROM * floor), INACCURATE)
    frame.y[i] = where(sunk & (size < _BOTTOM), _BOTTOM, frame.y[i])
