"""Explicit embedded Runge-Kutta pairs with dense output, driven by a tableau.

    Y_s = y + h sum_j a[s, j] k_j,    k_s = f(t + c[s] h, Y_s)

Stage `last` is the new state, and its slope is the first of the next step. Later stages serve
only the dense output. Hairer, Norsett and Wanner, Solving Ordinary Differential Equations I,
II.5 (dopri5), II.6 (dense output) and II.10 (dop853).
"""

from typing import NamedTuple

import numpy as np

from sweepcube_kernels.frame import Frame
from sweepcube_kernels.ode.adaptive import attempt_step, build_dense, is_stiff
from sweepcube_kernels.ode.tableaus import Tableau
from sweepcube_kernels.options import implements, inlined
from sweepcube_kernels.simd.arrays import LaneArray
from sweepcube_kernels.simd.lanes import Lanes, Mask, larger, splat, where
from sweepcube_kernels.simd.program import call


class RungeKutta(NamedTuple):
    """A tableau and its stages.

    The weights are sparse rows: one for each stage, three for the error estimates, then one for
    each power of theta in the dense output.
    """

    exponent: float
    stability_limit: float
    last: int
    stages: int
    stages_used: int
    c: np.ndarray
    row_starts: np.ndarray
    columns: np.ndarray
    weights: np.ndarray
    k: LaneArray
    trial: LaneArray


def make_runge_kutta(tableau: Tableau, frame: Frame, interior: bool) -> tuple[RungeKutta, Frame]:
    """The method, and the frame with its slopes laid over the first and last stage.

    Without `interior`, nothing may be read inside a step.
    """
    rows = np.vstack([tableau.a, tableau.errors[:2], tableau.errors[2] * interior, tableau.dense])
    row_of, columns = np.nonzero(rows)
    k = LaneArray.zeros(len(tableau.c), *frame.y.data.shape)
    method = RungeKutta(
        exponent=tableau.exponent,
        stability_limit=tableau.stability_limit,
        last=tableau.last,
        stages=len(tableau.c),
        stages_used=len(tableau.c) if interior else tableau.last + 1,
        c=tableau.c,
        row_starts=np.searchsorted(row_of, np.arange(len(rows) + 1)).astype(np.uint64),
        columns=np.ascontiguousarray(columns),
        weights=rows[row_of, columns],
        k=k,
        trial=LaneArray.zeros(*frame.y.data.shape),
    )
    return method, frame._replace(slope=k[0], slope_new=k[tableau.last])


@inlined
def _combine(method: RungeKutta, row: int, i: int) -> Lanes:
    total = splat(method.trial, 0.0)
    for entry in range(method.row_starts[row], method.row_starts[row + 1]):
        total += method.weights[entry] * method.k[method.columns[entry]][i]
    return total


@implements(attempt_step, RungeKutta)
def _attempt(
    method: RungeKutta, frame: Frame, t: Lanes, h: Lanes, rtol: float, atol: Lanes
) -> Lanes:
    for stage in range(1, method.stages_used):
        point = frame.y_new if stage == method.last else method.trial
        if stage > method.last:  # `is_stiff` still needs the trial state
            point = frame.dense[0]
        for i in range(frame.size):
            point[i] = frame.y[i] + h * _combine(method, stage, i)
        frame.time[0] = t + method.c[stage] * h
        call(frame.programs.rhs, frame.time, point, frame.constants, method.k[stage])

    fine = coarse = inside = splat(t, 0.0)
    for i in range(frame.size):
        size = larger(abs(frame.y[i]), abs(frame.y_new[i]))
        per_tolerance = h / (atol + rtol * size)
        error = per_tolerance * _combine(method, method.stages, i)
        fine += error * error + 0.0 * size  # an infinite state gives NaN
        error = per_tolerance * _combine(method, method.stages + 1, i)
        coarse += error * error
        error = per_tolerance * _combine(method, method.stages + 2, i)
        inside += error * error
    # dop853 corrects its estimate of order 5 by one of order 3; for dopri5 `coarse` is 0.
    return where(fine == 0.0, 0.0, fine * (fine / (fine + 0.01 * coarse))) + inside


@implements(build_dense, RungeKutta)
def _dense(method: RungeKutta, frame: Frame, h: Lanes) -> None:
    for d in range(frame.degree):
        for i in range(frame.states):
            frame.dense[d][i] = h * _combine(method, method.stages + 3 + d, i)


@implements(is_stiff, RungeKutta)
def _is_stiff(method: RungeKutta, frame: Frame, h: Lanes) -> Mask:
    # The last two stages are at the same time, so their difference quotient estimates the
    # dominant eigenvalue. Hairer and Wanner, Solving Ordinary Differential Equations II, IV.2.
    slopes = states = splat(h, 0.0)
    for i in range(frame.states):
        per_size = 1.0 / (larger(abs(frame.y[i]), abs(frame.y_new[i])) + 1e-300)
        gap = h * (frame.slope_new[i] - method.k[method.last - 1][i]) * per_size
        slopes += gap * gap
        gap = (frame.y_new[i] - method.trial[i]) * per_size
        states += gap * gap
    return slopes > (0.5 * method.stability_limit) ** 2 * states
