"""The history as the formulas in `weights` state it: O(N^2) time. The reference."""

from typing import NamedTuple

import numpy as np

from sweepcube_kernels.caputo.history import Sums, clear_history, make_sums, sum_history
from sweepcube_kernels.caputo.weights import (
    CORRECTOR,
    GAIN,
    INITIAL,
    PREDICTOR,
    distant_weights,
    fill_recent_weights,
    series_terms,
)
from sweepcube_kernels.frame import Frame
from sweepcube_kernels.options import implements
from sweepcube_kernels.simd.arrays import LaneArray


class DirectHistory(NamedTuple):
    """Every past slope by state, and every weight by order and lag."""

    sums: Sums
    steps: int
    slopes: LaneArray
    predictor: LaneArray
    corrector: LaneArray
    initial: LaneArray


def make_direct_history(order_of: np.ndarray, steps: int, width: int) -> DirectHistory:
    """Working memory for `steps` steps."""
    sums = make_sums(order_of, width)
    weights = (LaneArray.zeros(sums.orders, steps, width) for _ in range(3))
    return DirectHistory(sums, steps, LaneArray.zeros(len(order_of), steps, width), *weights)


@implements(clear_history, DirectHistory)
def _clear(history: DirectHistory, frame: Frame, h: float) -> None:
    for which in range(history.sums.orders):
        recent = history.sums.recent[which]
        fill_recent_weights(recent, frame.orders, which, h)
        history.predictor[which][0] = recent[PREDICTOR]
        history.corrector[which][0] = recent[CORRECTOR]
        history.initial[which][0] = recent[INITIAL]
        for lag in range(1, history.steps):
            weights = distant_weights(frame.orders[which], lag, series_terms(lag))
            history.predictor[which][lag] = recent[GAIN] * weights[0]
            history.corrector[which][lag] = recent[GAIN] * weights[1]
            history.initial[which][lag] = recent[GAIN] * weights[2]


@implements(sum_history, DirectHistory)
def _sum(history: DirectHistory, frame: Frame, n: int) -> None:
    for i in range(frame.states):
        which = history.sums.order_of[i]
        f = history.slopes[i]
        f[n] = frame.slope[i]
        predicted = history.predictor[which][n] * f[0]
        known = history.initial[which][n] * f[0]
        for lag in range(n):
            predicted += history.predictor[which][lag] * f[n - lag]
            known += history.corrector[which][lag] * f[n - lag]
        history.sums.predicted[i] = frame.initial[i] + predicted
        history.sums.known[i] = frame.initial[i] + known
