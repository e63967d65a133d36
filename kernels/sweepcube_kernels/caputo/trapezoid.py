"""The implicit product-integration trapezoid rule: the corrector, solved by Newton's method.

    y = known + w f(t, y)

Its order is min(2, 1 + a) on the usual non-smooth solutions, and it is stable for any step on
the negative real axis: Garrappa, Mathematics and Computers in Simulation 110 (2015) 96-112.

The plain rule overshoots to -a y0 on the first step of a very stiff decay. So the first
interval takes the slope at its end throughout, as backward Euler does, which keeps the order.
The method's program gives the Jacobian.
"""

from typing import Any, NamedTuple

from sweepcube_kernels.caputo.fast_history import make_fast_history
from sweepcube_kernels.caputo.history import Sums, clear_history, sum_history
from sweepcube_kernels.caputo.modes import fit_modes
from sweepcube_kernels.caputo.weights import NEW_POINT, PREDICTOR
from sweepcube_kernels.fixed_step import advance, start
from sweepcube_kernels.frame import Frame, fail
from sweepcube_kernels.method import Maker, MethodSetup
from sweepcube_kernels.options import helper, implements
from sweepcube_kernels.simd.arrays import LaneArray
from sweepcube_kernels.simd.lanes import any_lane, larger, splat, where
from sweepcube_kernels.simd.program import call
from sweepcube_kernels.sparse import (
    Pattern,
    factorise_all,
    fill_row,
    has_positive_determinant,
    pattern_of,
    substitute,
)
from sweepcube_kernels.status import NO_CONVERGENCE, SUCCESS, UNSTABLE

_TOLERANCE = 1e-9  # on the last update, as a share of the state's largest value
_PATIENCE = 10  # iterations, after which an update may be the round-off of a larger state
_MOST_ITERATIONS = 50


class Trapezoid(NamedTuple):
    """The method, on either kind of history."""

    history: Any
    jacobian: LaneArray
    pattern: Pattern
    factors: LaneArray
    update: LaneArray
    largest: LaneArray


def prepare(setup: MethodSetup) -> Maker:
    """The method with its history as a sum of exponentials."""
    modes, size, width = fit_modes(setup.steps), setup.size, setup.width
    pattern = pattern_of(setup.places, len(setup.order_of))

    def make(frame: Frame) -> tuple[Trapezoid, Frame]:
        history = make_fast_history(setup.order_of, modes, width)
        jacobian = LaneArray.zeros(len(setup.places) + 1, width)
        factors = LaneArray.zeros(1, len(pattern.columns), width)
        update, largest = (LaneArray.zeros(size, width) for _ in range(2))
        return Trapezoid(history, jacobian, pattern, factors, update, largest), frame

    return make


@helper
def _newton(method: Trapezoid, sums: Sums, frame: Frame, known: LaneArray, weight_row: int) -> None:
    """Fill `y_new` and `slope`, starting from `y`."""
    y, update = frame.y_new, method.update
    for i in range(frame.states):
        y[i] = frame.y[i]
    unsettled = frame.status[0] == SUCCESS
    for iteration in range(_MOST_ITERATIONS):
        call(frame.programs.rhs, frame.time, y, frame.constants, frame.slope)
        if not any_lane(unsettled):
            break
        call(frame.programs.method, frame.time, y, frame.constants, method.jacobian)
        for position in range(frame.states):
            i = method.pattern.pivots[position]
            weight = sums.recent[sums.order_of[i]][weight_row]
            update[i] = known[i] + weight * frame.slope[i] - y[i]
            fill_row(method.pattern, method.factors[0], position, method.jacobian, weight)
        factorise_all(method.pattern, method.factors, 1)
        regular = has_positive_determinant(method.pattern, method.factors[0])
        substitute(method.pattern, method.factors[0], update)
        excess = noise = splat(y, 0.0)
        for i in range(frame.states if iteration >= _PATIENCE else 0):
            noise = larger(1e-14 * method.largest[i], noise)
        for i in range(frame.states):
            y[i] = where(unsettled, y[i] + update[i], y[i])
            size = larger(abs(y[i]), method.largest[i])
            excess = larger(abs(update[i]) - _TOLERANCE * size, excess)
        excess -= noise
        # A root past a sign change of the determinant is not the one that small steps reach.
        fail(frame.status, unsettled & ~(excess > 0.0) & ~regular, UNSTABLE)
        unsettled &= excess > 0.0
    fail(frame.status, unsettled, NO_CONVERGENCE)
    for i in range(frame.states):
        method.largest[i] = larger(abs(y[i]), method.largest[i])


@implements(start, Trapezoid)
def _start(method: Trapezoid, frame: Frame, h: float) -> None:
    clear_history(method.history, frame, h)
    for i in range(frame.states):
        method.largest[i] = abs(frame.y[i])
    frame.time[0] = frame.time[1] = h
    _newton(method, method.history.sums, frame, frame.initial, PREDICTOR)


@implements(advance, Trapezoid)
def _advance(method: Trapezoid, frame: Frame, n: int, h: float) -> None:
    sum_history(method.history, frame, n)
    if n > 0:  # `start` has taken the first step
        _newton(method, method.history.sums, frame, method.history.sums.known, NEW_POINT)
