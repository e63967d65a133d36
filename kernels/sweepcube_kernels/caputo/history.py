"""What a Caputo method asks of the past, whichever way it is summed."""

from typing import Any, NamedTuple

import numpy as np

from sweepcube_kernels.caputo.weights import RECENT_ROWS
from sweepcube_kernels.frame import Frame
from sweepcube_kernels.simd.arrays import LaneArray


class Sums(NamedTuple):
    """The two sums over the past. Each history has one of these as its field `sums`."""

    orders: int
    order_of: np.ndarray  # for each state, which of the frame's orders it has
    recent: LaneArray  # for each order, the rows of `fill_recent_weights`
    predicted: LaneArray  # the predictor
    known: LaneArray  # the corrector without its term for the new point


def make_sums(order_of: np.ndarray, width: int) -> Sums:
    """Working memory for the sums of states with these orders."""
    orders = int(order_of.max()) + 1
    predicted, known = (LaneArray.zeros(len(order_of), width) for _ in range(2))
    return Sums(orders, order_of, LaneArray.zeros(orders, RECENT_ROWS, width), predicted, known)


def clear_history(history: Any, frame: Frame, h: float) -> None:
    """Forget the past, and compute the weights for the orders now in the frame."""


def sum_history(history: Any, frame: Frame, n: int) -> None:
    """Take in `frame.slope` as f[n], and fill the sums for the step to n + 1."""
