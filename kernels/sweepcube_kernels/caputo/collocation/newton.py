"""The states at the nodes of one step.

    Y_j = known_j + h^a sum over k of A_jk f(t + c_k h, Y_k)

With A = L D U, Newton's method takes the triangle L D in A's place, so that each node needs one
factorisation of the size of the model (van der Houwen and de Swart, SIAM J. Sci. Comput. 18, 1997,
41-55). Unlike a change to eigenvectors, that allows each state its own order. Multiplied by 1 / L,
the equation for node j's update needs only the Y of earlier nodes, once those have been updated:

    (I - h^a D_j J_j) update_j = (1 / L) (known - Y) + h^a D U F,    in row j.

The method's program gives the Jacobian; J_j is that at node j's first guess.
"""

import numpy as np

from sweepcube_kernels.caputo.collocation.memory import Collocation
from sweepcube_kernels.caputo.collocation.nodes import POINTS, STAGES, THETA
from sweepcube_kernels.frame import Frame
from sweepcube_kernels.options import helper, inlined
from sweepcube_kernels.simd.arrays import local_rows
from sweepcube_kernels.simd.lanes import Lanes, Mask, any_lane, larger, splat, where
from sweepcube_kernels.simd.program import call
from sweepcube_kernels.sparse import factorise_all, fill_row, has_positive_determinant, substitute

_MOST_ITERATIONS = 12
_SMOOTH_AHEAD = 0.6  # of the time since the switch: about how far a polynomial extrapolates well
_SETTLED = 0.05  # Newton's remaining error, as a share of the tolerance
_ROUND_OFF = 4e-15  # of a sum over the past, as a share of the state's largest value so far


@inlined
def predict(method: Collocation, frame: Frame, h: Lanes, elapsed: Lanes, wary: Mask) -> None:
    """Start the values on the last step's polynomial; near a switch, on a flattened parabola.

    Both magnify small errors, which can take a stiff state out of the narrow range in which its
    Jacobian holds. So lanes that are `wary` take the last step's chord.
    """
    ratio, terms = h / (frame.end * method.history.last_step[0]), local_rows(h, STAGES)
    smooth = h < _SMOOTH_AHEAD * elapsed
    # The curvature of (t - s)^a fades with the time since the switch.
    bend = where(wary, 0.0, where(smooth, ratio, ratio * (elapsed / (elapsed + h))))
    further = where(smooth, bend, 0.0)
    for i in range(frame.size):
        ordinary = method.weights.order[method.order_of[i]] == 1.0
        for j in range(POINTS):  # at order 1 the past is y itself, which has no round-off
            method.known[j][i] = where(ordinary, frame.y[i], method.known[j][i])
        stretch, chord = ratio, splat(h, 0.0)
        for k in range(STAGES):
            terms[k], stretch = stretch * method.trend[i][k], stretch * (further if k else bend)
            chord = method.trend[i][STAGES - 1 - k] - chord
        terms[0] = where(wary, ratio * chord, terms[0])
        for j in range(STAGES):
            change = terms[STAGES - 1]
            for k in range(STAGES - 2, -1, -1):
                change = change * THETA[j] + terms[k]
            method.values[j][i] = frame.y[i] + THETA[j] * change


@helper
def _factorise_in_loops(method: Collocation, frame: Frame) -> None:
    pattern = method.pattern
    for j in range(STAGES):
        frame.time[0], factors = method.times[j], method.factors[j]
        call(frame.programs.method, frame.time, method.values[j], frame.constants, method.jacobian)
        for position in range(frame.size):
            which = method.order_of[pattern.pivots[position]]
            gain = method.scale[which] * method.weights.split[which][j * STAGES + j]
            fill_row(pattern, factors, position, method.jacobian, gain)
    factorise_all(pattern, method.factors, STAGES)


@helper
def _update_in_loops(method: Collocation, frame: Frame) -> None:
    values, slopes, gaps = method.values, method.slopes, method.gaps
    for j in range(STAGES):
        frame.time[0] = method.times[j]
        call(frame.programs.rhs, frame.time, values[j], frame.constants, slopes[j])
    for j in range(STAGES):
        update = method.updates[j]
        for i in range(frame.size):
            which = method.order_of[i]
            split, total = method.weights.split[which], splat(frame.y, 0.0)
            for k in range(j, STAGES):
                total += split[j * STAGES + k] * slopes[k][i]
            gaps[j][i] = method.known[j][i] - values[j][i]
            total = method.scale[which] * total + gaps[j][i]
            for k in range(j):
                total += split[j * STAGES + k] * gaps[k][i]
            update[i] = total
        substitute(method.pattern, method.factors[j], update)
        for i in range(frame.size):
            gaps[j][i] -= update[i]


@inlined
def _weigh(method: Collocation, frame: Frame, rtol: float) -> None:
    """Set each row's tolerance from the present iterate."""
    for i in range(frame.size):
        size = larger(abs(frame.y[i]), abs(method.values[STAGES - 1][i]))
        remembers = method.weights.order[method.order_of[i]] < 1.0
        noise = _ROUND_OFF * where(remembers, larger(method.largest[i], size), size)
        method.per_tolerance[i] = 1.0 / (frame.atol[i] + rtol * size + noise + method.seam[i])


@inlined
def only_noise(method: Collocation, frame: Frame) -> Mask:
    """Where the step moves no state by more than the history may be wrong."""
    excess = splat(frame.y, 0.0)
    for i in range(frame.states):
        noise = _ROUND_OFF * method.largest[i] + method.seam[i]
        excess = larger(abs(frame.y_new[i] - frame.y[i]) - noise, excess)
    return excess == 0.0


@inlined
def _iterate(method: Collocation, frame: Frame, lanes: Mask) -> Lanes:
    """Improve the values once in these lanes. Returns the largest update, in tolerances."""
    if method.update_program:
        call(method.update_program, frame.time, method.block, frame.constants, method.updates[0])
    else:
        _update_in_loops(method, frame)
    size = not_finite = splat(frame.y, 0.0)
    for i in range(frame.size):
        largest = splat(size, 0.0)
        for j in range(STAGES):
            update = method.updates[j][i]
            method.values[j][i] += where(lanes, update, 0.0)
            largest = larger(abs(update), largest)
        size = larger(largest * method.per_tolerance[i], size)
        not_finite += 0.0 * method.updates[STAGES - 1][i]  # it depends on those of all the nodes
    return size + not_finite


@inlined
def solve_nodes(
    method: Collocation, frame: Frame, t: Lanes, lag: Lanes, h: Lanes, rtol: float, active: Mask
) -> Lanes:
    """Fill `values` for the step from t + lag. Returns 0, infinity if Newton fails, or NaN."""
    for j in range(STAGES):
        method.times[j] = t + (lag + THETA[j] * h)
    if method.factor_program:
        call(method.factor_program, frame.time, method.block, frame.constants, method.factors[0])
    else:
        _factorise_in_loops(method, frame)
    # Past a sign change of a determinant, the step would damp a mode that grows.
    unsettled = active
    for j in range(STAGES):
        unsettled &= has_positive_determinant(method.pattern, method.factors[j])
    outcome, before = splat(h, np.inf), splat(h, 0.0)
    for iteration in range(_MOST_ITERATIONS):
        if iteration < 3:
            _weigh(method, frame, rtol)
        size = _iterate(method, frame, unsettled)
        # With a rate r = size / before, the error that is left is about size r / (1 - r).
        settled = size * size < _SETTLED * (before - size)
        settled |= size < max(1e-4, 0.25 * _ROUND_OFF / rtol)
        outcome = where(
            unsettled & settled, 0.0, where(unsettled & (size != size), np.nan, outcome)
        )
        unsettled &= ~settled & (size < (np.inf if iteration < 3 else 2.0) * (before + 1.0))
        if not any_lane(unsettled):
            break
        before = size
    _weigh(method, frame, rtol)  # so that it does not matter how long the other lanes went on
    return outcome
