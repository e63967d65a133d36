"""The Adams-Bashforth-Moulton step: predict, evaluate, correct once, evaluate.

Its order is min(2, 1 + a) where the Caputo derivative of the solution is smooth: Diethelm,
Ford and Freed, Numerical Algorithms 36 (2004) 31-52.

The step is explicit. For D^a y = -lambda y it is stable while w lambda < 1, where
w = h^a / G(a + 2) is the new point's weight, and beyond that it gives wrong yet finite numbers.
So a run is flagged if predictor and corrector disagree visibly where w J, with J the Jacobian,
has a spectral radius above 1.
"""

from typing import Any, NamedTuple

from sweepcube_kernels.caputo.direct_history import make_direct_history
from sweepcube_kernels.caputo.fast_history import make_fast_history
from sweepcube_kernels.caputo.history import Sums, clear_history, sum_history
from sweepcube_kernels.caputo.modes import fit_modes
from sweepcube_kernels.caputo.weights import NEW_POINT
from sweepcube_kernels.fixed_step import advance, start
from sweepcube_kernels.frame import Frame, fail
from sweepcube_kernels.method import Maker, MethodSetup
from sweepcube_kernels.options import helper, implements, inlined
from sweepcube_kernels.simd.arrays import LaneArray
from sweepcube_kernels.simd.lanes import Lanes, Mask, any_lane, larger, splat, sqrt
from sweepcube_kernels.simd.program import call
from sweepcube_kernels.status import SUCCESS, UNSTABLE

_VISIBLE = 1e-4  # a gap, as a share of the state's largest value so far
_NUDGE = 1e-7
_POWER_ITERATIONS = 12


class Pece(NamedTuple):
    """The method, on either kind of history."""

    history: Any
    predicted_slope: LaneArray
    largest: LaneArray
    direction: LaneArray
    nudged: LaneArray


def prepare(setup: MethodSetup) -> Maker:
    """The method with its history as a sum of exponentials."""
    modes = fit_modes(setup.steps)
    return lambda frame: _allocate(make_fast_history(setup.order_of, modes, setup.width), frame)


def prepare_direct(setup: MethodSetup) -> Maker:
    """The method with every past slope kept."""
    return lambda frame: _allocate(
        make_direct_history(setup.order_of, setup.steps, setup.width), frame
    )


def _allocate(history: Any, frame: Frame) -> tuple[Pece, Frame]:
    return Pece(history, *(LaneArray.zeros(*frame.y.data.shape) for _ in range(4))), frame


@implements(start, Pece)
def _start(method: Pece, frame: Frame, h: float) -> None:
    clear_history(method.history, frame, h)
    for i in range(frame.states):
        method.largest[i] = abs(frame.y[i]) + 1e-300


@implements(advance, Pece)
def _advance(method: Pece, frame: Frame, n: int, h: float) -> None:
    sum_history(method.history, frame, n)
    sums, rhs = method.history.sums, frame.programs.rhs
    call(rhs, frame.time, sums.predicted, frame.constants, method.predicted_slope)
    margin = splat(frame.y, 0.0)
    for i in range(frame.states):
        weight = sums.recent[sums.order_of[i]][NEW_POINT]
        corrected = sums.known[i] + weight * method.predicted_slope[i]
        frame.y_new[i] = corrected
        largest = larger(abs(corrected), method.largest[i])
        method.largest[i] = largest
        margin = larger(abs(corrected - sums.predicted[i]) - _VISIBLE * largest, margin)
    call(rhs, frame.time, frame.y_new, frame.constants, frame.slope)
    suspect = (margin > 0.0) & (frame.status[0] == SUCCESS)
    if any_lane(suspect):
        _flag_unstable(method, sums, frame, suspect)


@inlined
def _multiply_direction(method: Pece, sums: Sums, frame: Frame, size: Lanes) -> Lanes:
    """Replace the direction, whose largest entry has this size, by w J times it; and its size."""
    nudge, size = _NUDGE / (size + 1e-300), splat(size, 0.0)
    for i in range(frame.states):
        method.nudged[i] = frame.y_new[i] + nudge * method.direction[i] * method.largest[i]
    call(frame.programs.rhs, frame.time, method.nudged, frame.constants, method.direction)
    for i in range(frame.states):
        weight = sums.recent[sums.order_of[i]][NEW_POINT]
        change = weight * (method.direction[i] - frame.slope[i])
        method.direction[i] = change / (_NUDGE * method.largest[i])
        size = larger(abs(method.direction[i]), size)
    return size


@helper
def _flag_unstable(method: Pece, sums: Sums, frame: Frame, suspect: Mask) -> None:
    # A second correction is at hand for free. If it is the smaller one, all is well.
    first = second = splat(frame.y, 0.0)
    for i in range(frame.states):
        weight = sums.recent[sums.order_of[i]][NEW_POINT]
        per_size = 1.0 / method.largest[i]
        change = weight * (frame.slope[i] - method.predicted_slope[i]) * per_size
        method.direction[i] = change
        first = larger(abs(frame.y_new[i] - sums.predicted[i]) * per_size, first)
        second = larger(abs(change), second)
    suspect &= second > 0.9 * first
    if not any_lane(suspect):
        return

    # That ratio depends on how the states are scaled; the limit of a power iteration does not.
    # Along a chain of ever smaller states, it takes an iteration for each to reach that limit.
    for _ in range((frame.states + _POWER_ITERATIONS // 2 - 1) // _POWER_ITERATIONS + 1):
        growth = splat(first, 1.0)
        for iteration in range(_POWER_ITERATIONS):
            second = _multiply_direction(method, sums, frame, second)
            if iteration >= _POWER_ITERATIONS // 2:
                growth *= sqrt(second)
        suspect &= growth > 1.0
        if not any_lane(suspect):
            return
    fail(frame.status, suspect, UNSTABLE)
