"""The past, as a sum of modes that decay exponentially. Time is in units of the whole span.

    t^(a-1) / G(a) = sin(pi a) / pi * integral over r > 0 of r^(-a) exp(-r t) dr

The trapezoid rule in log r, with rates r_m that grow by a fixed ratio, turns the fractional
integral into the sum of w_m z_m, where z_m' = -r_m z_m + f. A step advances z_m exactly:

    z_m <- exp(-x) z_m + h sum over k of P_k mu_k(x),      x = r_m h,
    mu_k(x) = integral from 0 to 1 of exp(-x (1 - u)) u^k du.

The rates form ladders on which each is twice the one before. Cutting the integral in two gives

    mu_k(2 x) = (exp(-x) mu_k(x) + sum over j of C(k, j) mu_j(x)) / 2^(k + 1),

so only the lowest rung needs a series, and each lane can have its own step at no cost.

A mode that dies out within one step remembers that step alone. So a pass climbs only as high as the
present step can feel, and a later, shorter step makes the faster modes from the last polynomial.
"""

import math
from typing import NamedTuple

import numpy as np

from sweepcube_kernels.caputo.collocation.nodes import POINTS, STAGES, THETA
from sweepcube_kernels.options import helper, inlined
from sweepcube_kernels.simd.arrays import LaneArray, local_rows, width_of
from sweepcube_kernels.simd.elementary import power
from sweepcube_kernels.simd.lanes import Lanes, Mask, any_lane, smaller, splat, where

SHORTEST_STEP = 1e-250
_LUMPED = 5  # the slowest modes, r = 0 among them, also stand in for all that lie below the ladders
_SERIES_TERMS = 10  # full precision for x up to the cap on the slowest rate
_SERIES = 1 / np.cumprod(np.arange(STAGES)[:, None] + np.arange(1.0, _SERIES_TERMS + 1), axis=1)
_RECIPROCALS = 1 / np.arange(1.0, STAGES + 1)
_HALVES = 0.5 ** np.arange(1.0, STAGES + 1)
# The rows of a mode's coefficients: its decay, its moments, and what is left of it at each point.
_DECAY, _MOMENTS, _LEFT, _COEFFICIENTS = 0, 1, 1 + STAGES, 1 + STAGES + POINTS


class Ladders(NamedTuple):
    """The rates: mode 0 has none, and mode m >= 1 has slowest * 2^((m - 1) / per_octave)."""

    per_octave: int  # the number of ladders
    slowest: float
    forgotten: float  # r t past which exp(-r t) counts as 0
    seam: float  # the error in a step as it passes into the modes, over (1 - a) times its own part
    lumping: np.ndarray  # on (mode, k): from the k-th moment of the slow tail to weights


def choose_ladders(tolerance: float) -> Ladders:
    """The fewest rates with which the kernel's relative error is below a step's tolerance.

    The three parts of that error are derived in docs/collocation.md.
    """
    count = 1 if tolerance >= 1e-6 else 2 if tolerance >= 1e-12 else 3
    rungs = np.append(0.0, 2 ** (np.arange(_LUMPED - 1) / count))
    slowest = min((tolerance * math.factorial(_LUMPED) / np.prod(rungs[1:])) ** (1 / _LUMPED), 0.15)
    lumping = np.linalg.inv(np.vander(rungs, increasing=True)).T
    seam = 2 * math.exp(-(math.pi**2) * count / math.log(2)) + 0.02 * tolerance  # spacing, fast end
    return Ladders(count, slowest, 2 - math.log(tolerance), seam, np.ascontiguousarray(lumping))


class History(NamedTuple):
    """The modes of each state, which have taken in all but the last accepted step."""

    ladders: Ladders
    orders: int
    order_of: np.ndarray
    modes: LaneArray  # z_m on (mode, state)
    weights: LaneArray  # w_m on (order, mode)
    ratios: LaneArray  # for each order, w_(m+1) / w_m above the lumped modes
    used: np.ndarray  # how many modes these runs have touched
    coefficients: LaneArray  # on (mode, row)
    last_step: LaneArray  # its length
    last_powers: LaneArray  # its h P_k, on (state, k)


def make_history(ladders: Ladders, order_of: np.ndarray, width: int) -> History:
    """Working memory. Most runs touch only the first few dozen modes of it."""
    fastest = ladders.forgotten / (THETA[0] * SHORTEST_STEP)
    most = 1 + ladders.per_octave * (int(math.log2(fastest / ladders.slowest)) + 2)
    states, orders = len(order_of), int(order_of.max()) + 1
    return History(
        ladders=ladders,
        orders=orders,
        order_of=order_of,
        modes=LaneArray.zeros(most, states, width),
        weights=LaneArray.zeros(orders, most, width),
        ratios=LaneArray.zeros(orders, width),
        used=np.zeros(1, dtype=np.int64),
        coefficients=LaneArray.zeros(most, _COEFFICIENTS, width),
        last_step=LaneArray.zeros(1, width),
        last_powers=LaneArray.zeros(states, STAGES, width),
    )


@helper
def clear(history: History, orders: LaneArray) -> None:
    """Forget the past, and compute the weights of the slowest modes for these orders."""
    ladders, like = history.ladders, history.last_step[0]
    spacing = math.log(2.0) / ladders.per_octave
    tail = local_rows(like, _LUMPED)
    for which in range(history.orders):
        weights, slack = history.weights[which], 1.0 - orders[which]
        # The modes below the ladders have weights w_1 ratio^-n at rates r_1 exp(-n spacing). Their
        # moments are geometric series. The first is 0 / 0 at order 1, where it is the whole kernel.
        for lane in range(width_of(like)):
            b = 1.0 - orders[which, lane]
            first = spacing * math.sin(math.pi * min(b, 1.0 - b)) / math.pi * ladders.slowest**b
            weights[1, lane] = first
            tail[0, lane] = first / math.expm1(b * spacing) if b > 0.0 else 1.0
        ratio = power(splat(like, math.exp(spacing)), slack)
        for k in range(1, _LUMPED):
            tail[k] = weights[1] / (ratio * math.exp(k * spacing) - 1.0)
        history.ratios[which], weights[0] = ratio, 0.0
        for m in range(2, _LUMPED + 1):
            weights[m] = weights[m - 1] * ratio
        for m in range(_LUMPED):
            for k in range(_LUMPED):
                weights[m] += ladders.lumping[m, k] * tail[k]
    for i in range(len(history.order_of)):
        for m in range(_LUMPED + 1):
            history.modes[m][i] = 0.0
        for k in range(STAGES):
            history.last_powers[i][k] = 0.0
    history.used[0], history.last_step[0] = _LUMPED + 1, 1.0


@inlined
def _count_modes(history: History, h: Lanes, lanes: Mask) -> int:
    """How many modes the last step or this one can feel. Those that are new start empty."""
    ladders = history.ladders
    x, count = ladders.slowest * smaller(THETA[0] * h, history.last_step[0]), 1
    while any_lane(lanes & (x <= 1.001 * ladders.forgotten)):  # `_climb` rounds otherwise
        x, count = x + x, count + ladders.per_octave
    for m in range(history.used[0], count):
        for which in range(history.orders):
            history.weights[which][m] = history.weights[which][m - 1] * history.ratios[which]
        for i in range(len(history.order_of)):
            history.modes[m][i] = 0.0
    history.used[0] = max(history.used[0], count)
    return count


@inlined
def _climb(history: History, ladder: int, count: int, h: Lanes, advanced: Mask) -> None:
    """Fill the coefficients of one ladder's modes. `advanced` marks where the last step is new."""
    ladders, last = history.ladders, history.last_step[0]
    rate = ladders.slowest * 2.0 ** (ladder / ladders.per_octave)
    # Exponentials are held less 1, so that squaring them loses nothing while they are near 1.
    lost, moments = local_rows(h, POINTS), local_rows(h, STAGES)
    x, x_last = rate * h, rate * last
    for j in range(POINTS):
        lost[j] = -THETA[j] * x * _moment(0, THETA[j] * x)
    moments[STAGES - 1] = _moment(STAGES - 1, x_last)
    for k in range(STAGES - 1, 0, -1):  # by parts
        moments[k - 1] = (1.0 - x_last * moments[k]) * _RECIPROCALS[k - 1]
    lost_in_last, is_new = -x_last * moments[0], where(advanced, 1.0, 0.0)

    for m in range(1 + ladder, count, ladders.per_octave):
        # Each lane has its own limits, so that a neighbour's shorter step changes no bit.
        row, renewed = history.coefficients[m], x_last > ladders.forgotten
        felt, decay = where(THETA[0] * x <= ladders.forgotten, 1.0, 0.0), 1.0 + lost_in_last
        row[_DECAY] = where(renewed, 0.0, 1.0 + is_new * lost_in_last)
        fed = where(renewed, 1.0, is_new)
        for j in range(POINTS):
            row[_LEFT + j] = felt + felt * lost[j]
            lost[j] *= 2.0 + lost[j]
        sums = local_rows(h, STAGES)
        for k in range(STAGES):
            row[_MOMENTS + k] = fed * moments[k]
            sums[k] = moments[k]
        for depth in range(1, STAGES):  # Pascal's triangle
            for k in range(STAGES - 1, 0, -1):
                if k >= depth:
                    sums[k] += sums[k - 1]
        for k in range(STAGES):
            moments[k] = _HALVES[k] * (decay * moments[k] + sums[k])
        lost_in_last *= 2.0 + lost_in_last
        x, x_last = x + x, x_last + x_last


@inlined
def _moment(k: int, x: Lanes) -> Lanes:
    """mu_k(x) for a small x: the sum over n of (-x)^n k! / (k + 1 + n)!."""
    total = splat(x, _SERIES[k, _SERIES_TERMS - 1])
    for n in range(_SERIES_TERMS - 2, -1, -1):
        total = _SERIES[k, n] - total * x
    return total


@inlined
def sum_history(
    history: History, initial: LaneArray, h: Lanes, active: Mask, advanced: Mask, known: LaneArray
) -> None:
    """Take in the last step where `advanced`, and fill `known`, on (point, state), for the next."""
    count, constant = _count_modes(history, h, active), history.coefficients[0]
    constant[_DECAY] = 1.0
    for k in range(STAGES):
        constant[_MOMENTS + k] = where(advanced, _RECIPROCALS[k], 0.0)
    for j in range(POINTS):
        constant[_LEFT + j] = 1.0
    for ladder in range(history.ladders.per_octave):
        _climb(history, ladder, count, h, advanced)

    sums, powers = local_rows(h, POINTS), local_rows(h, STAGES)
    for i in range(len(history.order_of)):
        weights = history.weights[history.order_of[i]]
        for k in range(STAGES):
            powers[k] = history.last_powers[i][k]
        for m in range(count):
            row = history.coefficients[m]
            z = row[_DECAY] * history.modes[m][i]
            for k in range(STAGES):
                z += row[_MOMENTS + k] * powers[k]
            history.modes[m][i] = z
        for j in range(POINTS):
            sums[j] = 0.0
        for m in range(count):  # in one loop, the powers and the sums would not fit 16 registers
            row, z = history.coefficients[m], weights[m] * history.modes[m][i]
            for j in range(POINTS):
                sums[j] += row[_LEFT + j] * z
        for j in range(POINTS):
            known[j][i] = initial[i] + sums[j]
