"""Radau IIA with five stages: L-stable, of order 9, with dense output and an estimate of order 5.

    A^-1 Z = h f(t + c h, y + Z)

The simplified Newton iteration takes one Jacobian J for the whole step, and in the variables W of
radau_tables.py it falls apart into the systems of shifted.py. The method's program gives J.

Unlike a Rosenbrock method it keeps a high order in states that follow others closely, as most in a
reaction network do. Its error is estimated from the defect f(u) - u' of its polynomial u, at the
start of the step and inside it, through (g I - h J)^-1 h. For a slow state that is about the defect
integrated, and for a fast one the distance from where it would settle.
"""

from typing import NamedTuple

import numpy as np

from sweepcube_kernels.frame import Frame
from sweepcube_kernels.method import Maker, MethodSetup
from sweepcube_kernels.ode.adaptive import attempt_step, build_dense, is_stiff, limit_step
from sweepcube_kernels.ode.radau_tables import (
    FROM_STAGES,
    INSIDE,
    NODES,
    SHIFTS,
    STAGES,
    TO_POWERS,
    TO_STAGES,
)
from sweepcube_kernels.options import helper, implements, inlined
from sweepcube_kernels.shifted import factorise_shifted, solve_real_twice, solve_shifted
from sweepcube_kernels.simd.arrays import LaneArray, local_rows, rows_from
from sweepcube_kernels.simd.lanes import Lanes, Mask, any_lane, larger, smaller, splat, sqrt, where
from sweepcube_kernels.simd.program import call
from sweepcube_kernels.sparse import Pattern, pattern_of

_WEIGHTS = STAGES**2
_ROUND_OFF = 2e-14  # the least relative tolerance that the transforms allow
# These decide only how much work is done. Tune them on workload stiff of benchmarks/.
_MOST_ITERATIONS = 9
_SETTLED = 0.03  # Newton's remaining error, as a share of the tolerance
_SLOW_RATE = 0.3  # of Newton's method: the step does not grow past it
_NOT_CONVERGED = 1e6  # as a squared error, which the step control answers with 0.4 of the step
_FURTHEST = 8.0  # in lengths of the last step: how far its polynomial is followed
_AT_START = 0.4  # the weight of the defect at the start, which overstates the error six times


class Radau(NamedTuple):
    """The method's working memory."""

    exponent: float
    pattern: Pattern
    jacobian: LaneArray
    factors: LaneArray
    values: LaneArray  # on (node, state)
    slopes: LaneArray
    transformed: LaneArray  # W, in a group for each state
    updates: LaneArray
    powers: LaneArray  # p of the last attempt, in the same way
    last: LaneArray  # its start, and its length; 0 if it did not converge
    per_tolerance: LaneArray


def prepare(setup: MethodSetup) -> Maker:
    """Prepare the method. The pattern of the factors is found once, for all runs."""
    size, width = setup.size, setup.width
    pattern = pattern_of(setup.places, size)

    def make(frame: Frame) -> tuple[Radau, Frame]:
        method = Radau(
            exponent=1 / (STAGES + 1),
            pattern=pattern,
            jacobian=LaneArray.zeros(len(setup.places) + 1, width),
            factors=LaneArray.zeros(STAGES * len(pattern.columns), width),
            last=LaneArray.zeros(2, width),
            per_tolerance=LaneArray.zeros(size, width),
            **LaneArray.several(("values", "slopes"), STAGES, size, width),
            **LaneArray.several(("transformed", "updates", "powers"), STAGES * size, width),
        )
        return method, frame

    return make


@inlined
def _transform(out: LaneArray, matrix: np.ndarray, x: LaneArray) -> None:
    for j in range(STAGES):
        total = matrix[j, 0] * x[0]
        for k in range(1, STAGES):
            total += matrix[j, k] * x[k]
        out[j] = total


@helper
def _predict(method: Radau, y: LaneArray, size: int, t: Lanes, h: Lanes) -> None:
    """Start on the last attempt's polynomial: past its end if it stood, and else within it."""
    usable = (t > 0.0) & (h < _FURTHEST * method.last[1])  # at 0 it is another run's
    for i in range(size):  # from a state that was moved into a dip, it would lead out again
        usable &= (t == method.last[0]) | (y[i] == method.values[STAGES - 1][i])
    start, ratio = (t - method.last[0]) / method.last[1], h / method.last[1]
    weights, change = local_rows(h, _WEIGHTS), local_rows(h, STAGES)
    for j in range(STAGES):
        here = there = splat(h, 1.0)
        for d in range(STAGES):
            here, there = here * start, there * (start + NODES[j] * ratio)
            weights[STAGES * j + d] = there - here
    for i in range(size):
        for j in range(STAGES):
            total = splat(h, 0.0)
            for d in range(STAGES):
                total += weights[STAGES * j + d] * method.powers[STAGES * i + d]
            change[j] = where(usable, total, 0.0)
            method.values[j][i] = y[i] + change[j]
        _transform(rows_from(method.transformed, STAGES * i), FROM_STAGES, change)


@helper
def _iterate(method: Radau, size: int, h: Lanes, lanes: Mask) -> Lanes:
    """Improve the values from their slopes, in these lanes. Returns the update, in tolerances."""
    given, found = local_rows(h, STAGES), local_rows(h, STAGES)
    for i in range(size):
        w, update = rows_from(method.transformed, STAGES * i), rows_from(method.updates, STAGES * i)
        for j in range(STAGES):
            given[j] = method.slopes[j][i]
        _transform(found, FROM_STAGES, given)
        update[0] = h * found[0] - SHIFTS[0] * w[0]
        for k in range(1, STAGES, 2):
            update[k] = h * found[k] - SHIFTS[k] * w[k] + SHIFTS[k + 1] * w[k + 1]
            update[k + 1] = h * found[k + 1] - SHIFTS[k] * w[k + 1] - SHIFTS[k + 1] * w[k]
    solve_shifted(method.pattern, method.factors, method.updates)

    squares = splat(h, 0.0)
    for i in range(size):
        for j in range(STAGES):
            given[j] = where(lanes, method.updates[STAGES * i + j], 0.0)
            method.transformed[STAGES * i + j] += given[j]
        _transform(found, TO_STAGES, given)
        largest = splat(h, 0.0)
        for j in range(STAGES):
            method.values[j][i] += found[j]
            largest = larger(largest, abs(found[j]))
        largest *= method.per_tolerance[i]
        squares += largest * largest
    return sqrt(squares)


@inlined
def _weigh(method: Radau, frame: Frame, rtol: float) -> None:
    for i in range(frame.size):
        size = larger(abs(frame.y[i]), abs(method.values[STAGES - 1][i]))
        method.per_tolerance[i] = 1.0 / (frame.atol[i] + max(rtol, _ROUND_OFF) * size)


@inlined
def _solve_stages(
    method: Radau, frame: Frame, t: Lanes, h: Lanes, rtol: float, unsettled: Mask
) -> tuple[Lanes, Lanes]:
    """Returns 0, _NOT_CONVERGED or NaN; and the rate at which the last updates fell."""
    outcome, rate, before = splat(h, _NOT_CONVERGED), splat(h, 0.0), splat(h, np.inf)
    rhs = frame.programs.rhs
    for iteration in range(_MOST_ITERATIONS):
        if iteration < 2:
            _weigh(method, frame, rtol)
        for j in range(STAGES):
            frame.time[0] = t + NODES[j] * h
            call(rhs, frame.time, method.values[j], frame.constants, method.slopes[j])
        update = _iterate(method, frame.size, h, unsettled)
        rate, before = where(unsettled, update / before, rate), update
        # What is left of the error is about the update times rate / (1 - rate).
        settled = update < max(0.1 * _SETTLED, 0.2 * _ROUND_OFF / max(rtol, _ROUND_OFF))
        if iteration > 0:
            settled |= update * rate < _SETTLED * (1.0 - rate)
        outcome = where(
            unsettled & settled, 0.0, where(unsettled & (update != update), np.nan, outcome)
        )
        unsettled &= ~settled & (rate < (np.inf if iteration < 2 else 0.9))
        if not any_lane(unsettled):
            break
    return outcome, rate


@inlined
def _estimate_error(method: Radau, frame: Frame, t: Lanes, h: Lanes, rtol: float) -> Lanes:
    """Fill `y_new`, `slope_new` and the polynomial, and return the squared error."""
    point = method.values[0]
    at_start, inside, slope = method.slopes[0], method.slopes[1], method.slopes[2]
    for i in range(frame.size):
        powers = rows_from(method.powers, STAGES * i)
        _transform(powers, TO_POWERS, rows_from(method.transformed, STAGES * i))
        change = rise = splat(h, 0.0)
        for d in range(STAGES - 1, -1, -1):
            change, rise = (change + powers[d]) * INSIDE, rise * INSIDE + (d + 1) * powers[d]
        frame.y_new[i], point[i], slope[i] = method.values[STAGES - 1][i], frame.y[i] + change, rise
    frame.time[0] = t + INSIDE * h
    call(frame.programs.rhs, frame.time, point, frame.constants, inside)
    frame.time[0] = t + h
    call(frame.programs.rhs, frame.time, frame.y_new, frame.constants, frame.slope_new)
    for i in range(frame.size):
        at_start[i] = _AT_START * (h * frame.slope[i] - method.powers[STAGES * i])
        inside[i] = h * inside[i] - slope[i]
    solve_real_twice(method.pattern, method.factors, at_start, inside)
    _weigh(method, frame, rtol)
    total = splat(h, 0.0)
    for i in range(frame.size):
        error = larger(abs(at_start[i]), abs(inside[i])) * method.per_tolerance[i]
        total += error * error + 0.0 * (frame.y_new[i] + frame.slope_new[i])  # infinity gives NaN
    return total


@implements(limit_step, Radau)
def _limit(method: Radau, frame: Frame, t: Lanes, h: Lanes) -> Lanes:
    return h


@implements(attempt_step, Radau)
def _attempt(method: Radau, frame: Frame, t: Lanes, h: Lanes, rtol: float) -> Lanes:
    _predict(method, frame.y, frame.size, t, h)
    frame.time[0], middle = t + NODES[STAGES // 2] * h, method.values[STAGES // 2]
    call(frame.programs.method, frame.time, middle, frame.constants, method.jacobian)
    # Past a sign change the step would damp a mode that grows, or cross a pole.
    regular = factorise_shifted(method.pattern, method.factors, method.jacobian, SHIFTS, h)
    outcome, rate = _solve_stages(method, frame, t, h, rtol, regular & (h > 0.0))
    method.last[0], method.last[1] = t, where(outcome == 0.0, h, 0.0)
    error = _estimate_error(method, frame, t, h, rtol)
    # The rate grows about as h does, and the squared error as its twelfth power.
    ratio = smaller(rate / _SLOW_RATE, 1.0)
    fourth = (ratio * ratio) * (ratio * ratio)
    return where(outcome == 0.0, larger(0.5 * fourth * fourth * fourth, error), outcome)


@implements(build_dense, Radau)
def _dense(method: Radau, frame: Frame, h: Lanes) -> None:
    for i in range(frame.size):
        for d in range(STAGES):
            frame.dense[d][i] = method.powers[STAGES * i + d]


@implements(is_stiff, Radau)
def _is_stiff(method: Radau, frame: Frame, h: Lanes) -> Mask:
    return h < 0.0  # never: stability does not limit its steps
