"""The weights of the fractional Adams-Bashforth-Moulton method.

For order a and step h, the step from grid point n to n + 1 is

    predictor  y0 + h^a / G(a+1) sum_{k=0..n} ((k+1)^a - k^a) f[n-k]
    corrector  y0 + h^a / G(a+2) (f[n+1] + (n^(a+1) - (n-a) (n+1)^a) f[0]
                    + sum_{k=0..n-1} ((k+2)^(a+1) - 2 (k+1)^(a+1) + k^(a+1)) f[n-k])

Diethelm, Ford and Freed, Nonlinear Dynamics 29 (2002) 3-22. Here k is called the lag.
"""

import math
from typing import Any

from numba.extending import register_jitable

from sweepcube_kernels.options import helper
from sweepcube_kernels.simd.arrays import LaneArray, width_of

# The rows that `fill_recent_weights` writes.
GAIN, NEW_POINT, PREDICTOR, CORRECTOR, INITIAL = range(5)
RECENT_ROWS = 5


@register_jitable
def series_terms(lag: float) -> int:
    """How many terms bring `distant_weights` to full precision from this lag on."""
    return int(37.0 / math.log(lag + 1.0)) + 1


@register_jitable
def distant_weights(order: Any, lag: Any, terms: int) -> tuple[Any, Any, Any]:
    """The predictor, corrector and initial-point weights at lag >= 1, over h^a / G(a).

    The differences above cancel badly at large lags and small orders. Their binomial series in
    x = 1 / (lag + 1) have positive terms only: with c_0 = 1 and c_j = c_(j-1) (j - a) / (j + 1),
    the weights are x^(1-a) times the sums of c_j x^j, of 2 c_j x^j / (j + 2) for even j, and
    of c_j x^j / (j + 2). Works on lanes and on NumPy arrays.
    """
    x = 1.0 / (lag + 1.0)
    term = x ** (1.0 - order)
    predictor, corrector, initial = term, term, 0.5 * term
    for j in range(1, terms):
        term = term * (j - order) * (x / (j + 1))
        predictor = predictor + term
        initial = initial + term * (1.0 / (j + 2))
        if j % 2 == 0:
            corrector = corrector + term * (2.0 / (j + 2))
    return predictor, corrector, initial


@helper
def fill_recent_weights(recent: LaneArray, orders: LaneArray, which: int, h: float) -> None:
    """For `orders[which]`: h^a / G(a), the new point's weight, and the three at lag 0."""
    for lane in range(width_of(recent)):
        a = orders[which, lane]
        if not 0.0 < a <= 1.0:  # the run is already flagged
            a = 1.0
        rectangle = h**a / math.gamma(a + 1.0)
        new_point = rectangle / (a + 1.0)
        recent[GAIN, lane] = a * rectangle
        recent[NEW_POINT, lane] = new_point
        recent[PREDICTOR, lane] = rectangle
        recent[CORRECTOR, lane] = 2.0 * math.expm1(a * math.log(2.0)) * new_point
        recent[INITIAL, lane] = a * new_point
