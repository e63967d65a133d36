"""How wrong a step may be, at its nodes and between them. Errors are in tolerances."""

from sweepcube_kernels.caputo.collocation.memory import Collocation
from sweepcube_kernels.caputo.collocation.nodes import CHECKED, STAGES, THETA, TO_DENSE
from sweepcube_kernels.frame import Frame
from sweepcube_kernels.options import inlined
from sweepcube_kernels.simd.arrays import local_rows
from sweepcube_kernels.simd.lanes import Lanes, Mask, larger, splat, where
from sweepcube_kernels.simd.program import call
from sweepcube_kernels.sparse import substitute


@inlined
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
        method.errors[i] = method.weights.error_constant[which] * gap
        error = larger(abs(method.errors[i]) * method.per_tolerance[i], error)
        not_finite += 0.0 * (gap + frame.slope_new[i])
    return where(damped, _damped_size(method, frame, frame.size), error) + not_finite


@inlined
def _damped_size(method: Collocation, frame: Frame, rows: int) -> Lanes:
    substitute(method.pattern, method.factors[0], method.errors)
    size = splat(frame.y, 0.0)
    for i in range(rows):
        size = larger(abs(method.errors[i]) * method.per_tolerance[i], size)
    return size


@inlined
def build_dense(method: Collocation, frame: Frame, t: Lanes, lag: Lanes, h: Lanes) -> Lanes:
    """Fill `frame.dense` with the polynomial through y and the nodes, and return its error.

    The nodes can be right and the polynomial wrong: y = t^a has a constant f, and a stiff state
    follows its forcing over any step. So the equation is checked at one point between the nodes.
    """
    inside, slope = method.values[CHECKED], method.slope_inside
    changes, per_time = local_rows(h, STAGES), 1.0 / h
    for i in range(frame.size):
        for j in range(STAGES):
            changes[j] = method.values[j][i] - frame.y[i]
        at_point = at_end = splat(h, 0.0)
        for k in range(STAGES - 1, -1, -1):
            term = splat(h, 0.0)
            for j in range(STAGES):
                term += TO_DENSE[k, j] * changes[j]
            frame.dense[k][i] = term
            at_point, at_end = at_point * THETA[CHECKED] + term, at_end + (k + 1) * term
        inside[i] = frame.y[i] + THETA[CHECKED] * at_point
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
        defect += method.weights.split[which][0] * (method.scale[which] * slope[i] - fitted)
        method.errors[i] = defect
        not_finite += 0.0 * defect
    # No integral over time is read between the nodes.
    return _damped_size(method, frame, frame.states) + not_finite
