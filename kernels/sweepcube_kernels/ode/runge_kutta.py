"""Explicit embedded Runge-Kutta pairs with dense output, driven by a tableau.

    Y_s = y + h sum_j a[s, j] k_j,    k_s = f(t + c[s] h, Y_s)

Stage `last` is the new state, and its slope is the first of the next step. Later stages serve
only the dense output. Hairer, Norsett and Wanner, Solving Ordinary Differential Equations I,
II.5 (dopri5), II.6 (dense output) and II.10 (dop853).
"""

from typing import NamedTuple

import numpy as np

from sweepcube_kernels.frame import Frame
from sweepcube_kernels.method import Maker, MethodSetup
from sweepcube_kernels.ode.stage_sums import StageSums, compile_stage_sums, sum_stages
from sweepcube_kernels.ode.tableaus import Tableau
from sweepcube_kernels.ode.whole_stages import Blocks, is_small, stage_tape
from sweepcube_kernels.options import inlined
from sweepcube_kernels.simd.arrays import LaneArray
from sweepcube_kernels.simd.lanes import Lanes, Mask, larger, splat, where
from sweepcube_kernels.simd.program import call


class RungeKutta(NamedTuple):
    """A tableau and its stages. `sums` has a row for each stage, estimate and power of theta."""

    stability_limit: float
    last: int
    stages: int
    estimates: int
    c: np.ndarray
    sums: StageSums
    whole_stages: np.ndarray  # programs for the stages from 1 on; none for a large model
    k: LaneArray  # the slopes, and then the memory of the fields below
    step: LaneArray
    trial: LaneArray
    errors: LaneArray


def idle(width: int) -> RungeKutta:
    """Memory of the same types, for a kernel that is to use another method."""
    rows, blocks, programs = (
        LaneArray.zeros(0, width),
        LaneArray.zeros(0, 0, width),
        np.zeros(0, np.int64),
    )
    sums = StageSums(0, 0, programs)
    return RungeKutta(0.0, 0, 0, 0, np.zeros(0), sums, programs, blocks, rows, rows, blocks)


def prepare(tableau: Tableau, setup: MethodSetup) -> Maker:
    """Prepare a pair. Its maker moves the frame's states in among the stages, for one program."""
    rhs, interior, address_of = setup.rhs, setup.interior, setup.address_of
    size, stages = len(rhs.stores), len(tableau.c) if interior else tableau.last + 1
    errors = list(tableau.errors if interior else tableau.errors[:2])
    blocks = Blocks(*range(stages, stages + len(Blocks._fields)))
    rows = [*tableau.a[:stages], *errors]
    whole = []
    if is_small(rhs):
        whole = [address_of(stage_tape(tableau, s, errors, rhs, blocks)) for s in range(1, stages)]
        rows = [0 * row for row in rows]  # so that their sums are not compiled again
    sums = compile_stage_sums(
        [*rows, *(tableau.dense if interior else ())], stages, size, address_of
    )

    def make(frame: Frame) -> tuple[RungeKutta, Frame]:
        k = LaneArray.zeros(blocks.errors + len(errors), size, setup.width)
        method = RungeKutta(
            stability_limit=tableau.stability_limit,
            last=tableau.last,
            stages=stages,
            estimates=len(errors),
            c=tableau.c,
            sums=sums,
            whole_stages=np.array(whole, dtype=np.int64),
            k=k,
            step=k[blocks.step],
            trial=k[blocks.trial],
            errors=k[blocks.errors :],
        )
        return method, frame._replace(
            y=k[blocks.y], y_new=k[blocks.y_new], slope=k[0], slope_new=k[tableau.last]
        )

    return make


@inlined
def _take_stages(method: RungeKutta, frame: Frame, t: Lanes, h: Lanes) -> None:
    """Fill the slopes, the new state and the error estimates."""
    step, k = method.step, method.k[0]
    step[0] = h
    if len(method.whole_stages):
        for stage in range(1, method.stages):
            frame.time[0] = t + method.c[stage] * h
            call(method.whole_stages[stage - 1], frame.time, k, frame.constants, k)
        return
    for stage in range(1, method.stages):
        point = frame.y_new if stage == method.last else method.trial
        if stage > method.last:  # `is_stiff` still needs the trial state
            point = method.errors[0]
        sum_stages(method.sums, stage, step, k, frame.y, point)
        frame.time[0] = t + method.c[stage] * h
        call(frame.programs.rhs, frame.time, point, frame.constants, method.k[stage])
    for which in range(method.estimates):
        sum_stages(method.sums, method.stages + which, step, k, frame.y, method.errors[which])


@inlined
def attempt(method: RungeKutta, frame: Frame, t: Lanes, h: Lanes, rtol: float) -> Lanes:
    """Take a step, and return its squared error in units of the tolerance."""
    _take_stages(method, frame, t, h)
    fine = coarse = inside = splat(t, 0.0)
    for i in range(frame.size):
        size = larger(abs(frame.y[i]), abs(frame.y_new[i]))
        per_tolerance = 1.0 / (frame.atol[i] + rtol * size)
        error = per_tolerance * method.errors[0][i] + 0.0 * size  # an infinite state gives NaN
        fine += error * error
        if method.estimates > 1:
            error = per_tolerance * method.errors[1][i]
            coarse += error * error
        if method.estimates > 2:
            error = per_tolerance * method.errors[2][i]
            inside += error * error
    if method.estimates > 1:  # dop853 corrects its estimate of order 5 by one of order 3
        return where(fine == 0.0, 0.0, fine * (fine / (fine + 0.01 * coarse))) + inside
    return fine


@inlined
def fill_dense(method: RungeKutta, frame: Frame) -> None:
    """Write the polynomial of the step just attempted."""
    first = method.stages + method.estimates
    for d in range(frame.degree):
        sum_stages(method.sums, first + d, method.step, method.k[0], frame.y, frame.dense[d])


@inlined
def is_limited_by_stability(method: RungeKutta, frame: Frame, h: Lanes) -> Mask:
    """The last two stages are at one time, so their difference quotient shows the fastest rate.

    Hairer and Wanner, Solving Ordinary Differential Equations II, IV.2.
    """
    slopes = states = splat(h, 0.0)
    for i in range(frame.states):
        per_size = 1.0 / (larger(abs(frame.y[i]), abs(frame.y_new[i])) + 1e7 * frame.atol[i])
        gap = h * (frame.slope_new[i] - method.k[method.last - 1][i]) * per_size
        slopes += gap * gap
        gap = (frame.y_new[i] - method.trial[i]) * per_size
        states += gap * gap
    return slopes > (0.5 * method.stability_limit) ** 2 * states
