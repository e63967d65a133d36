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
from sweepcube_kernels.options import implements, inlined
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
    alive: np.ndarray  # how many modes of `excess` have not faded yet
    total_excess: LaneArray  # for an even step and the next
    ahead: LaneArray  # the two sums for the next, odd step, but for their terms at lag 0
    first_slope: LaneArray
    previous_slope: LaneArray


def make_fast_history(order_of: np.ndarray, modes: Modes, width: int) -> FastHistory:
    """Working memory for states with these orders."""
    sums = make_sums(order_of, width)
    states, count = len(order_of), len(modes.rates)
    return FastHistory(
        sums=sums,
        rates=modes.rates.copy(),  # a copy is writable wherever the modes came from
        decays=np.exp(-modes.rates),
        chebyshev=modes.coefficients.copy(),
        running=LaneArray.zeros(states, count, width),
        alive=np.zeros(1, dtype=np.int64),
        total_excess=LaneArray.zeros(2, sums.orders, width),
        ahead=LaneArray.zeros(2, states, width),
        **LaneArray.several(("predictor", "corrector", "excess"), sums.orders, count, width),
        **LaneArray.several(("first_slope", "previous_slope"), states, width),
    )


@implements(clear_history, FastHistory)
def _clear(history: FastHistory, frame: Frame, h: float) -> None:
    history.alive[0] = len(history.rates)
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
    if n == 0:
        for i in range(frame.states):
            history.first_slope[i] = frame.slope[i]
    if n % 2 == 0:
        _take_two_steps(history, frame, n)
        return
    for i in range(frame.states):
        slope, recent = frame.slope[i], history.sums.recent[history.sums.order_of[i]]
        history.previous_slope[i] = slope
        history.sums.predicted[i] = history.ahead[0][i] + recent[PREDICTOR] * slope
        history.sums.known[i] = history.ahead[1][i] + recent[CORRECTOR] * slope


@inlined
def _take_two_steps(history: FastHistory, frame: Frame, n: int) -> None:
    """The sums for step n, and those past lag 0 for step n + 1, which need f only up to n.

    One pass for two steps halves the loads and stores, which then no longer limit the speed.
    """
    modes = len(history.rates)
    while history.alive[0] > 0 and history.rates[history.alive[0] - 1] * (n - 1) > _FADED:
        history.alive[0] -= 1
    for which in range(history.sums.orders):
        excess, recent = history.excess[which], history.sums.recent[which]
        now = later = splat(excess, 0.0)
        for m in range(history.alive[0]):
            value = excess[m] * history.decays[m] if n > 0 else excess[m]
            now += excess[m]
            later += value
            excess[m] = value * history.decays[m]
        history.total_excess[0][which] = now if n > 0 else recent[INITIAL] - recent[CORRECTOR]
        history.total_excess[1][which] = later

    for i in range(frame.states):
        which = history.sums.order_of[i]
        predictor, corrector = history.predictor[which], history.corrector[which]
        running, older, newer = history.running[i], history.previous_slope[i], frame.slope[i]
        recent, initial = history.sums.recent[which], frame.initial[i]
        predicted, predicted_next = recent[PREDICTOR] * newer, splat(older, 0.0)
        known = history.total_excess[0][which] * history.first_slope[i] + recent[CORRECTOR] * newer
        known_next = history.total_excess[1][which] * history.first_slope[i]
        for m in range(modes):
            decay, to_predict, to_correct = history.decays[m], predictor[m], corrector[m]
            value = decay * running[m] + older
            value_next = decay * value + newer
            running[m] = value_next
            predicted += to_predict * value
            known += to_correct * value
            predicted_next += to_predict * value_next
            known_next += to_correct * value_next
        history.sums.predicted[i], history.sums.known[i] = initial + predicted, initial + known
        history.ahead[0][i], history.ahead[1][i] = initial + predicted_next, initial + known_next
