"""Steps that pass over a narrow dip or a pole in the right-hand side.

S / (K + S) with a small K is nearly 1 on both sides of S = 0, so no error estimate sees that a step
has taken S from one side to the other. The guards are linear expressions of the states at whose
zeros that can happen. Where one changes sign, f at that zero is compared with f just beside it.
"""

from sweepcube_kernels.frame import Frame
from sweepcube_kernels.options import inlined, part
from sweepcube_kernels.simd.arrays import LaneArray
from sweepcube_kernels.simd.lanes import Lanes, Mask, any_lane, larger, smaller, splat, where
from sweepcube_kernels.simd.program import call

_BESIDE = 0.02  # of the step, from the zero. A dip that is any wider shows in the error estimate.
_DEPTH = 0.25  # f dips if it departs by this share of its value beside the zero
_STEEP = 1.5  # a dip's wall is steep if f beside the zero is this many times its linear value
_UNDERFLOW = 1e-290  # a guard that goes from below this to 0 has only run out of exponent
_SIGNS, _OLD, _NEW = range(3)  # the blocks of `frame.guards`; a sign of 0 asks for a closer look
_POINT, _FAR, _BEFORE, _AFTER, _AT_ZERO = range(5)  # the blocks of `frame.chord`


@inlined
def forget_signs(frame: Frame) -> None:
    """Note that the states may have jumped."""
    for j in range(frame.guard_count):
        frame.guards[_SIGNS][j] = 0.0


@inlined
def may_cross_guard(frame: Frame) -> Mask:
    """Where a guard may have another sign at `y_new` than at `y`. It errs towards yes."""
    signs, new, least = frame.guards[_SIGNS], frame.guards[_NEW], splat(frame.y, 1.0)
    call(frame.programs.guards, frame.time, frame.y_new, frame.constants, new)
    for j in range(frame.guard_count):
        least = smaller(signs[j] * new[j], least)
    return least <= 0.0


@inlined
def _slope_on_chord(frame: Frame, theta: Lanes, out: LaneArray) -> None:
    point = frame.chord[_POINT]
    for i in range(frame.size):
        value = frame.y[i] + theta * (frame.y_new[i] - frame.y[i])
        point[i] = where(abs(value) < 1e-15 * abs(frame.y[i]), 0.0, value)  # K may be smaller still
    call(frame.programs.rhs, frame.time, point, frame.constants, out)


@inlined
def _dips(frame: Frame, i: int) -> Mask:
    """Where a row's rate dips at the zero, or the state passes a 0 at which it would stay.

    Not where f is NaN at the zero: that is a 0 / 0 with a limit, as in sin(x) / x.
    """
    before, after = frame.chord[_BEFORE][i], frame.chord[_AFTER][i]
    depth = abs(frame.chord[_AT_ZERO][i] - 0.5 * (before + after))
    stays = (frame.chord[_POINT][i] == 0.0) & (frame.chord[_AT_ZERO][i] == 0.0)
    return (depth > _DEPTH * larger(abs(before), abs(after))) | stays & (frame.y[i] != 0.0)


@part
def passes_over_dip(
    frame: Frame, rtol: float, lanes: Mask, can_shorten: Mask, may_jump: bool
) -> Mask:
    """Where the step must be rejected.

    If the states may jump, a step that passes a dip by less than the tolerance, or can be no
    shorter, is made to end in it. If they may not, no step may pass one that has steep walls.
    """
    signs, old, new = frame.guards[_SIGNS], frame.guards[_OLD], frame.guards[_NEW]
    call(frame.programs.guards, frame.time, frame.y, frame.constants, old)
    blocked, point = lanes & ~lanes, frame.chord[_POINT]
    for j in range(frame.guard_count):
        side = where(old[j] > 0.0, 1.0, where(old[j] < 0.0, -1.0, 0.0))
        product = side * new[j]  # that of two tiny values would underflow
        signs[j] = where(product > 0.0, side, 0.0)
        crossed = lanes & (product < 0.0)
        if not may_jump:  # round-off can end a step on the zero, and memory then carries it over
            crossed |= lanes & (new[j] == 0.0) & (abs(old[j]) > _UNDERFLOW)
        if not any_lane(crossed):
            continue
        theta = old[j] / (old[j] - new[j])
        _slope_on_chord(frame, where(theta < 0.5, 1.0, 0.0), frame.chord[_FAR])
        _slope_on_chord(frame, theta - _BESIDE, frame.chord[_BEFORE])
        _slope_on_chord(frame, theta + _BESIDE, frame.chord[_AFTER])
        _slope_on_chord(frame, theta, frame.chord[_AT_ZERO])
        for i in range(frame.states):
            beyond = abs(frame.y_new[i] - point[i]) > frame.atol[i] + rtol * abs(point[i])
            if not may_jump:
                straight = abs(frame.chord[_FAR][i]) * _BESIDE / larger(theta, 1.0 - theta)
                beyond |= abs(frame.chord[_AFTER][i]) > _STEEP * straight
            blocked |= crossed & can_shorten & beyond & _dips(frame, i)
        moved = lanes & ~lanes
        for i in range(frame.states if may_jump else 0):
            ends_there = crossed & ~blocked & _dips(frame, i)
            frame.y_new[i] = where(ends_there, point[i], frame.y_new[i])
            moved |= ends_there
        if any_lane(moved):
            call(frame.programs.rhs, frame.time, frame.y_new, frame.constants, point)
            for i in range(frame.size):
                frame.slope_new[i] = where(moved, point[i], frame.slope_new[i])
    return blocked
