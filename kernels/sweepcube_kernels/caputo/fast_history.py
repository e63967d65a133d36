"""The history in O(N M) time and O(M) memory, for the M exponentials of `modes`.

Each state keeps one running sum for each mode,

    running_m[n] = sum_{k=1..n} exp(-rate_m (k - 1)) f[n-k] = decay_m running_m[n-1] + f[n-1],

and the weighted sums past lag 0 are dot products with these. They give f[0] the corrector's
ordinary weight, so the difference from its own weight is added, as exponentials too.
"""

from typing import NamedTuple

import numpy as np

from sweepcube_kernels.caputo.history import Sums, clear_history, make_sums, sum_history
from sweepcube_kernels.caputo.modes import Modes
from sweepcube_kernels.caputo.weights import (
    CORRECTOR,
    GAIN,
    INITIAL,
    PREDICTOR,
    fill_recent_weights,
)
from sweepcube_kernels.frame import Frame
from sweepcube_kernels.options import implements
from sweepcube_kernels.simd.arrays import LaneArray
from sweepcube_kernels.simd.lanes import splat

_FADED = 40.0  # exp(-40) is below round-off


class FastHistory(NamedTuple):
    """The running sums by state, and the coefficients of the modes by order."""

    sums: Sums
    rates: np.ndarray
    decays: np.ndarray
    chebyshev: np.ndarray
    running: LaneArray
    predictor: LaneArray
    corrector: LaneArray
    excess: LaneArray  # of f[0]'s own weight over the ordinary one; decays with each step
    total_excess: LaneArray
    first_slope: LaneArray
    previous_slope: LaneArray


def make_fast_history(order_of: np.ndarray, modes: Modes, width: int) -> FastHistory:
    """Room for states with these orders."""
    sums = make_sums(order_of, width)
    states, count = len(order_of), len(modes.rates)
    return FastHistory(
        sums=sums,
        rates=modes.rates.copy(),  # a copy is writable wherever the modes came from
        decays=np.exp(-modes.rates),
        chebyshev=modes.coefficients.copy(),
        running=LaneArray.zeros(states, count, width),
        predictor=LaneArray.zeros(sums.orders, count, width),
        corrector=LaneArray.zeros(sums.orders, count, width),
        excess=LaneArray.zeros(sums.orders, count, width),
        total_excess=LaneArray.zeros(sums.orders, width),
        first_slope=LaneArray.zeros(states, width),
        previous_slope=LaneArray.zeros(states, width),
    )


@implements(clear_history, FastHistory)
def _clear(history: FastHistory, frame: Frame, h: float) -> None:
    for which in range(history.sums.orders):
        recent = history.sums.recent[which]
        fill_recent_weights(recent, frame.orders, which, h)
        x = 2.0 * frame.orders[which] - 1.0
        for m in range(len(history.rates)):
            predictor = corrector = initial = splat(x, 0.0)
            lower, basis = x * recent[GAIN], recent[GAIN]  # T_-1 = T_1, and T_0
            for degree in range(history.chebyshev.shape[0]):
                predictor += history.chebyshev[degree, 0, m] * basis
                corrector += history.chebyshev[degree, 1, m] * basis
                initial += history.chebyshev[degree, 2, m] * basis
                lower, basis = basis, 2.0 * x * basis - lower
            history.predictor[which][m] = predictor
            history.corrector[which][m] = corrector
            history.excess[which][m] = initial - corrector
    for i in range(frame.states):
        history.previous_slope[i] = 0.0
        for m in range(len(history.rates)):
            history.running[i][m] = 0.0


@implements(sum_history, FastHistory)
def _sum(history: FastHistory, frame: Frame, n: int) -> None:
    sums, modes = history.sums, len(history.rates)
    if n == 0:
        for i in range(frame.states):
            history.first_slope[i] = frame.slope[i]
    for which in range(sums.orders):
        total = sums.recent[which][INITIAL] - sums.recent[which][CORRECTOR]
        if n > 0:
            total = splat(total, 0.0)
            excess = history.excess[which]
            for m in range(modes):
                if history.rates[m] * (n - 1) > _FADED:
                    break
                total += excess[m]
                excess[m] *= history.decays[m]
        history.total_excess[which] = total

    for i in range(frame.states):
        which = sums.order_of[i]
        running, entering = history.running[i], history.previous_slope[i]
        predictor, corrector = history.predictor[which], history.corrector[which]
        predicted = splat(entering, 0.0)
        known = history.total_excess[which] * history.first_slope[i]
        for m in range(modes):
            value = history.decays[m] * running[m] + entering
            running[m] = value
            predicted += predictor[m] * value
            known += corrector[m] * value
        slope, recent = frame.slope[i], sums.recent[which]
        history.previous_slope[i] = slope
        sums.predicted[i] = frame.initial[i] + (predicted + recent[PREDICTOR] * slope)
        sums.known[i] = frame.initial[i] + (known + recent[CORRECTOR] * slope)
