"""One step: the states at the nodes, and how wrong they may be.

    Y_j = known_j + h^a sum over k of A_jk f(t + c_k h, Y_k)

Newton's method takes the triangular factor L of A in A's place, so that each node needs one
factorisation of the size of the model, I - h^a L_jj J (van der Houwen and de Swart, SIAM J. Sci.
Comput. 18, 1997, 41-55). Unlike a change to eigenvectors, that allows each state its own order.
The method's program gives the Jacobian J by rows.
"""

from typing import NamedTuple

import numpy as np

from sweepcube_kernels.caputo.collocation.history import History, choose_ladders, make_history
from sweepcube_kernels.caputo.collocation.nodes import (
    CHECKED,
    POINTS,
    STAGES,
    THETA,
    TO_DENSE,
    Weights,
    make_weights,
)
from sweepcube_kernels.frame import Frame
from sweepcube_kernels.linear import finite_or_zero
from sweepcube_kernels.method import Maker, Task
from sweepcube_kernels.options import helper, inlined
from sweepcube_kernels.simd.arrays import LaneArray, local_rows
from sweepcube_kernels.simd.lanes import Lanes, Mask, any_lane, larger, splat, where
from sweepcube_kernels.simd.program import call
from sweepcube_kernels.sparse import (
    Pattern,
    analyse,
    factorise_all,
    has_positive_determinant,
    substitute,
)

_MOST_ITERATIONS = 12
_SETTLED = 0.1  # Newton's remaining error, as a share of the tolerance
_ROUND_OFF = 4e-15  # of a sum over the past, as a share of the state's largest value so far


class Collocation(NamedTuple):
    """The method's working memory. Integrals over time are rows of order 1, after the states."""

    interior: bool
    orders: int
    order_of: np.ndarray  # for each row
    weights: Weights
    history: History
    pattern: Pattern
    sources: np.ndarray  # for each entry of the pattern, its row in `jacobian`
    jacobian: LaneArray
    factors: LaneArray  # on (node, entry)
    scale: LaneArray  # h^a, for each order
    known: LaneArray  # on (point, row), as are the next three
    values: LaneArray  # Y
    residuals: LaneArray
    responses: LaneArray  # h^a J times each node's update
    powers: LaneArray  # h^a P_k, on (row, k)
    update: LaneArray
    per_tolerance: LaneArray
    largest: LaneArray
    trend: LaneArray  # the change in each row over one more step like the last
    jump: LaneArray  # of f at the last switch


def prepare(task: Task) -> Maker:
    """The maker gives the frame's states twice the rows: their slopes in time follow them."""
    size, width = len(task.rhs.stores), task.width
    filled = np.zeros(size * size, dtype=bool)
    filled[[row for row, _ in task.program.stores]] = True
    pattern = analyse(filled.reshape(size, size))
    rows = np.repeat(pattern.pivots, np.diff(pattern.starts))
    # Fill reads a row that the program never writes, as any entry that is 0 does.
    sources = (rows * size + pattern.columns).astype(np.uint32)
    ladders, ordinary = choose_ladders(task.tolerance), int(task.order_of.max()) + 1
    order_of = np.append(task.order_of, [ordinary] * (size - len(task.order_of))).astype(np.int64)
    orders = int(order_of.max()) + 1

    def make(frame: Frame) -> tuple[Collocation, Frame]:
        by_point = (LaneArray.zeros(POINTS, size, width) for _ in range(4))
        by_row = (LaneArray.zeros(size, width) for _ in range(5))
        method = Collocation(
            task.interior,
            orders,
            order_of,
            make_weights(orders, width),
            make_history(ladders, task.order_of, width),
            pattern,
            sources,
            LaneArray.zeros(size * size, width),
            LaneArray.zeros(STAGES, len(sources), width),
            LaneArray.zeros(orders, width),
            *by_point,
            LaneArray.zeros(size, STAGES, width),
            *by_row,
        )
        y, y_new = (LaneArray.zeros(2 * size, width) for _ in range(2))
        return method, frame._replace(y=y, y_new=y_new)

    return make


@inlined
def _factorise(method: Collocation, frame: Frame) -> Mask:
    """Factorise each node's matrix. Returns where no mode grows too fast for the step."""
    pattern = method.pattern
    call(frame.programs.method, frame.time, frame.y, frame.constants, method.jacobian)
    gains = local_rows(frame.y, STAGES)
    for position in range(frame.size):
        i = pattern.pivots[position]
        which = method.order_of[i]
        for j in range(STAGES):
            gains[j] = -method.scale[which] * method.weights.triangle[which][j * STAGES + j]
        for entry in range(pattern.starts[position], pattern.starts[position + 1]):
            slope = finite_or_zero(method.jacobian[method.sources[entry]])
            for j in range(STAGES):
                method.factors[j][entry] = gains[j] * slope
        for j in range(STAGES):
            method.factors[j][pattern.diagonal[i]] += 1.0
    factorise_all(pattern, method.factors, STAGES)
    regular = has_positive_determinant(pattern, method.factors[0])
    for j in range(1, STAGES):
        regular &= has_positive_determinant(pattern, method.factors[j])
    return regular


@inlined
def _weigh(method: Collocation, frame: Frame, rtol: float) -> None:
    """Set each row's tolerance from the present iterate."""
    for i in range(frame.size):
        size = larger(abs(frame.y[i]), abs(method.values[STAGES - 1][i]))
        remembers = method.weights.order[method.order_of[i]] < 1.0
        noise = _ROUND_OFF * where(remembers, larger(method.largest[i], size), size)
        method.per_tolerance[i] = 1.0 / (frame.atol[i] + rtol * size + noise)


@inlined
def _iterate(
    method: Collocation, frame: Frame, t: Lanes, lag: Lanes, h: Lanes, lanes: Mask
) -> Lanes:
    """Improve the values once in these lanes. Returns the largest update, in tolerances."""
    values, residuals, weights = method.values, method.residuals, method.weights
    for j in range(STAGES):
        frame.time[0] = t + (lag + THETA[j] * h)
        call(frame.programs.rhs, frame.time, values[j], frame.constants, residuals[j])
    slopes = local_rows(h, STAGES)
    for i in range(frame.size):
        which = method.order_of[i]
        for k in range(STAGES):
            slopes[k] = method.scale[which] * residuals[k][i]
        for j in range(STAGES):
            total = method.known[j][i] - values[j][i]
            for k in range(STAGES):
                total += weights.integral[which][j * STAGES + k] * slopes[k]
            residuals[j][i] = total

    size = not_finite = splat(h, 0.0)
    for j in range(STAGES):
        for i in range(frame.size):
            total, triangle = residuals[j][i], weights.triangle[method.order_of[i]]
            for k in range(j):
                total += triangle[j * STAGES + k] * method.responses[k][i]
            method.update[i] = residuals[j][i] = total
        substitute(method.pattern, method.factors[j], method.update)
        for i in range(frame.size):
            update = method.update[i]
            per_diagonal = weights.per_diagonal[method.order_of[i]][j]
            method.responses[j][i] = (update - residuals[j][i]) * per_diagonal
            values[j][i] += where(lanes, update, 0.0)
            size = larger(abs(update) * method.per_tolerance[i], size)
            not_finite += 0.0 * update
    return size + not_finite


@helper
def solve_nodes(
    method: Collocation, frame: Frame, t: Lanes, lag: Lanes, h: Lanes, rtol: float, active: Mask
) -> Lanes:
    """Fill `values` for the step from t + lag. Returns 0, infinity if Newton fails, or NaN."""
    for i in range(frame.size):
        ordinary = method.weights.order[method.order_of[i]] == 1.0
        change = method.trend[i] * (h / (frame.end * method.history.last_step[0]))
        for j in range(POINTS):  # at order 1 the past is y itself, which has no round-off
            method.known[j][i] = where(ordinary, frame.y[i], method.known[j][i])
            method.values[j][i] = frame.y[i] + THETA[j] * change
    frame.time[0] = t
    open_ = active & _factorise(method, frame)
    outcome, before = splat(h, np.inf), splat(h, 0.0)
    for iteration in range(_MOST_ITERATIONS):
        if iteration < 3:
            _weigh(method, frame, rtol)
        size = _iterate(method, frame, t, lag, h, open_)
        # With a rate r = size / before, the error that is left is about size r / (1 - r).
        settled = size * size < _SETTLED * (before - size)
        settled |= size < max(1e-4, 0.25 * _ROUND_OFF / rtol)
        outcome = where(open_ & settled, 0.0, where(open_ & (size != size), np.nan, outcome))
        open_ &= ~settled & (size < (np.inf if iteration < 3 else 2.0) * (before + 1.0))
        if not any_lane(open_):
            break
        before = size
    return outcome


@helper
def estimate_error(method: Collocation, frame: Frame, damped: Mask) -> Lanes:
    """Fill `powers`, `y_new` and `slope_new`, and return the error in tolerances.

    The estimate is the gap between f and its polynomial at the step's start. Where `damped`, it
    goes through a node's matrix, as a stiff state follows such a gap only a little.
    """
    own, not_finite = local_rows(frame.y, STAGES), splat(frame.y, 0.0)
    for i in range(frame.size):
        frame.y_new[i] = method.values[STAGES - 1][i]
    call(frame.programs.rhs, frame.time, frame.y_new, frame.constants, frame.slope_new)
    error = not_finite
    for i in range(frame.size):
        which = method.order_of[i]
        for j in range(STAGES):
            own[j] = method.values[j][i] - method.known[j][i]
        for k in range(STAGES):
            total = splat(error, 0.0)
            for j in range(STAGES):
                total += method.weights.to_powers[which][k * STAGES + j] * own[j]
            method.powers[i][k] = total
        gap = method.scale[which] * frame.slope[i] - method.powers[i][0]
        method.update[i] = method.weights.error_constant[which] * gap
        error = larger(abs(method.update[i]) * method.per_tolerance[i], error)
        not_finite += 0.0 * (gap + frame.slope_new[i])
    return where(damped, _damped_size(method, frame), error) + not_finite


@inlined
def _damped_size(method: Collocation, frame: Frame) -> Lanes:
    substitute(method.pattern, method.factors[0], method.update)
    size = splat(frame.y, 0.0)
    for i in range(frame.size):
        size = larger(abs(method.update[i]) * method.per_tolerance[i], size)
    return size


@helper
def build_dense(method: Collocation, frame: Frame, t: Lanes, lag: Lanes, h: Lanes) -> Lanes:
    """Fill `frame.dense` with the polynomial through y and the nodes, and return its error.

    The nodes can be right and the polynomial wrong: y = t^a has a constant f, and a stiff state
    follows its forcing over any step. So the equation is checked at one point between the nodes.
    """
    inside, slope = method.values[CHECKED], method.residuals[CHECKED]
    changes, per_time = local_rows(h, STAGES), 1.0 / h
    for i in range(frame.states):
        for j in range(STAGES):
            changes[j] = method.values[j][i] - frame.y[i]
        at_point = at_end = splat(h, 0.0)
        for k in range(STAGES - 1, -1, -1):
            term = splat(h, 0.0)
            for j in range(STAGES):
                term += TO_DENSE[k, j] * changes[j]
            frame.dense[k][i] = term
            at_point, at_end = (at_point + term) * THETA[CHECKED], at_end + (k + 1) * term
        inside[i] = frame.y[i] + at_point
        frame.y[frame.size + i] = frame.dense[0][i] * per_time
        frame.y_new[frame.size + i] = at_end * per_time

    frame.time[0] = t + (lag + THETA[CHECKED] * h)
    call(frame.programs.rhs, frame.time, inside, frame.constants, slope)
    not_finite = splat(h, 0.0)
    for i in range(frame.size):
        which = method.order_of[i]
        defect, fitted = method.known[CHECKED][i] - inside[i], splat(h, 0.0)
        for k in range(STAGES - 1, -1, -1):
            defect += method.weights.gains[which][k] * method.powers[i][k]
            fitted = fitted * THETA[CHECKED] + method.powers[i][k]
        defect += method.weights.triangle[which][0] * (method.scale[which] * slope[i] - fitted)
        method.update[i] = defect if i < frame.states else splat(h, 0.0)
        not_finite += 0.0 * defect
    return _damped_size(method, frame) + not_finite
