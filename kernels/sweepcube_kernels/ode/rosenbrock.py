"""RODAS: an L-stable Rosenbrock method of order 4, with an estimate and dense output of order 3.

    (I / (gamma h) - J) k_s = f(t + c_s h, y + sum_j a_sj k_j) + sum_j g_sj k_j / h + d_s h df/dt

Hairer and Wanner, Solving Ordinary Differential Equations II, IV.7 and VI.4. The method's
program gives the Jacobian J, with df/dt as one more column.
"""

from typing import NamedTuple

import numpy as np

from sweepcube_kernels.frame import Frame
from sweepcube_kernels.linear import finite_or_zero
from sweepcube_kernels.method import Maker, MethodSetup
from sweepcube_kernels.ode.adaptive import attempt_step, build_dense, is_stiff, limit_step
from sweepcube_kernels.options import implements, inlined
from sweepcube_kernels.simd.arrays import LaneArray
from sweepcube_kernels.simd.lanes import Lanes, Mask, larger, splat, where
from sweepcube_kernels.simd.program import call
from sweepcube_kernels.sparse import (
    Pattern,
    factorise_all,
    fill_row,
    has_positive_determinant,
    pattern_of,
    substitute,
)

_GAMMA = 0.25
_STAGES = 6
_FIFTH = [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950]


def _matrix(*rows: list[float]) -> np.ndarray:
    return np.array([row + [0.0] * (_STAGES - len(row)) for row in rows])


_A = _matrix(  # the last row is the new state
    [],
    [1.544],
    [0.9466785280815826, 0.2557011698983284],
    [3.314825187068521, 2.896124015972201, 0.9986419139977817],
    _FIFTH,
    [*_FIFTH, 1.0],
    [*_FIFTH, 1.0, 1.0],
)
_G = _matrix(
    [],
    [-5.6688],
    [-2.430093356833875, -0.2063599157091915],
    [-0.1073529058151375, -9.594562251023355, -20.47028614809616],
    [7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160],
    [
        8.083246795921522,
        -7.981132988064893,
        -31.52159432874371,
        16.31930543123136,
        -6.058818238834054,
    ],
)
_C = np.array([0.0, 0.386, 0.21, 0.63, 1.0, 1.0, 1.0])
_D = np.array([0.25, -0.1043, 0.1035, -0.0362, 0.0, 0.0])
# y + theta (step + (1 - theta) (second + theta third)), by powers of theta.
_SECOND, _THIRD = _matrix(
    [
        10.12623508344586,
        -7.487995877610167,
        -34.80091861555747,
        -7.992771707568823,
        1.025137723295662,
    ],
    [
        -0.6762803392801253,
        6.087714651680015,
        16.43084320892478,
        24.76722511418386,
        -6.594389125716872,
    ],
)
_DENSE = np.array([_A[-1] + _SECOND, _THIRD - _SECOND, -_THIRD])
_CHECKED = np.array([0.25, 0.75])  # at the middle, the leading error of the polynomial vanishes
_VALUES = _CHECKED[:, None] ** [1, 2, 3] @ _DENSE
_SLOPES = [1, 2, 3] * _CHECKED[:, None] ** [0, 1, 2] @ _DENSE  # times h


class Rosenbrock(NamedTuple):
    """The method's working memory."""

    exponent: float
    checks_interior: bool
    derivatives: LaneArray
    by_time: np.ndarray  # for each state, the row of its df/dt among them
    pattern: Pattern
    factors: LaneArray
    k: LaneArray
    trial: LaneArray
    defect: LaneArray
    error: LaneArray


def prepare(setup: MethodSetup) -> Maker:
    """Prepare the method. If anything is read between steps, it checks its dense output too."""
    size, width, places = setup.size, setup.width, setup.places
    pattern, by_time = pattern_of(places, size), np.full(size, len(places), dtype=np.uint32)
    by_time[places[places[:, 1] == size, 0]] = np.flatnonzero(places[:, 1] == size)

    def make(frame: Frame) -> tuple[Rosenbrock, Frame]:
        method = Rosenbrock(
            exponent=1 / 4,
            checks_interior=setup.interior,
            derivatives=LaneArray.zeros(len(places) + 1, width),
            by_time=by_time,
            pattern=pattern,
            factors=LaneArray.zeros(1, len(pattern.columns), width),
            k=LaneArray.zeros(_STAGES, size, width),
            **LaneArray.several(("trial", "defect", "error"), size, width),
        )
        return method, frame

    return make


@inlined
def _combine(weights: np.ndarray, row: int, k: LaneArray, stages: int, i: int) -> Lanes:
    total = splat(k, 0.0)
    for j in range(stages):
        total += weights[row, j] * k[j][i]
    return total


@implements(limit_step, Rosenbrock)
def _limit(method: Rosenbrock, frame: Frame, t: Lanes, h: Lanes) -> Lanes:
    return h


@implements(attempt_step, Rosenbrock)
def _attempt(method: Rosenbrock, frame: Frame, t: Lanes, h: Lanes, rtol: float) -> Lanes:
    size, k, per_h, rhs = frame.size, method.k, 1.0 / h, frame.programs.rhs
    frame.time[0] = t
    call(frame.programs.method, frame.time, frame.y, frame.constants, method.derivatives)
    # The matrix is scaled by gamma h, and so is each right-hand side.
    pattern, factors, gain = method.pattern, method.factors[0], _GAMMA * h
    for position in range(size):
        fill_row(pattern, factors, position, method.derivatives, gain)
    factorise_all(pattern, method.factors, 1)
    # Past a sign change the step would damp a mode that grows, or cross a pole.
    regular = has_positive_determinant(pattern, factors)

    for stage in range(_STAGES + 1):
        point = frame.y_new if stage == _STAGES else method.trial
        for i in range(size):
            point[i] = frame.y[i] + _combine(_A, stage, k, stage, i)
        frame.time[0] = t + _C[stage] * h
        if stage > 0:
            call(rhs, frame.time, point, frame.constants, frame.slope_new)
        if stage < _STAGES:
            slope = frame.slope_new if stage > 0 else frame.slope
            for i in range(size):
                by_time = _D[stage] * h * finite_or_zero(method.derivatives[method.by_time[i]])
                k[stage][i] = gain * (slope[i] + per_h * _combine(_G, stage, k, stage, i) + by_time)
            substitute(pattern, factors, k[stage])

    # A stiff component can be right at both ends of a long step and wrong in between. The
    # defect of the polynomial, through the same matrix, estimates that error.
    for i in range(size):
        method.error[i] = abs(k[_STAGES - 1][i])
    for place in range(len(_CHECKED) if method.checks_interior else 0):
        for i in range(size):
            method.trial[i] = frame.y[i] + _combine(_VALUES, place, k, _STAGES, i)
        frame.time[0] = t + _CHECKED[place] * h
        call(rhs, frame.time, method.trial, frame.constants, method.defect)
        for i in range(size):
            method.defect[i] = gain * (
                method.defect[i] - per_h * _combine(_SLOPES, place, k, _STAGES, i)
            )
        substitute(pattern, factors, method.defect)
        for i in range(size):
            method.error[i] = larger(abs(method.defect[i]), method.error[i])

    total = splat(t, 0.0)
    for i in range(size):
        magnitude = larger(abs(frame.y[i]), abs(frame.y_new[i]))
        error = method.error[i] / (frame.atol[i] + rtol * magnitude)
        total += error * error + 0.0 * (magnitude + frame.slope_new[i])  # infinity gives NaN
    return where(regular | (total != total), total, 1e30)


@implements(build_dense, Rosenbrock)
def _dense(method: Rosenbrock, frame: Frame, h: Lanes) -> None:
    for d in range(frame.degree):
        for i in range(frame.size):
            frame.dense[d][i] = _combine(_DENSE, d, method.k, _STAGES, i)


@implements(is_stiff, Rosenbrock)
def _is_stiff(method: Rosenbrock, frame: Frame, h: Lanes) -> Mask:
    return h < 0.0  # never: stability does not limit its steps
