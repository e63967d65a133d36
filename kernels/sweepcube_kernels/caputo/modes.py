"""The weights past lag 0 as sums of decaying exponentials, for every order at once.

    weight(a, k) ~ sum over m of c_m(a) exp(-rate_m (k - 1))

The rates depend on the number of steps alone. The coefficients are fitted by least squares on
the relative error, at Chebyshev nodes in the order, and interpolated between them.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from sweepcube_kernels.caputo.weights import distant_weights, series_terms

BOUND = 2.5e-9  # on the relative error of any weight
_MOST_MODES = 80


class Modes(NamedTuple):
    """Rising decay rates, and coefficients on (Chebyshev degree in 2a - 1, kind, mode).

    The kinds are those of `distant_weights`.
    """

    rates: np.ndarray
    coefficients: np.ndarray


@lru_cache(maxsize=32)
def fit_modes(steps: int) -> Modes:
    """The fewest modes that meet `BOUND` up to lag `steps`, checked at other orders and lags."""
    span = max(steps, 32)
    nodes = chebyshev.chebpts1(int(14 + 1.3 * np.log(span)))
    lags, check_lags = _lags(span, 160), _lags(span, 601)
    check_orders = np.linspace(0.0, 1.0, 21)
    targets = _weights(0.5 * (nodes + 1.0), lags)
    expected = _weights(check_orders, check_lags)
    to_chebyshev = np.linalg.inv(chebyshev.chebvander(nodes, len(nodes) - 1))

    for count in range(int(3 + 2.4 * np.log(span)), _MOST_MODES):
        rates = _rates(span, count)
        # The three kinds have nearly the same shape, so one scaling and factorisation serves.
        size = targets[:, 0, :, None]
        q, r = np.linalg.qr(_decays(rates, lags) / size)
        at_nodes = np.linalg.solve(r, q.mT @ (targets.mT / size)).mT
        coefficients = np.ascontiguousarray(np.tensordot(to_chebyshev, at_nodes, 1))
        basis = chebyshev.chebvander(2.0 * check_orders - 1.0, len(nodes) - 1)
        fitted = np.tensordot(basis, coefficients, 1) @ _decays(rates, check_lags).T
        if np.abs(fitted / expected - 1.0).max() <= BOUND:
            return Modes(rates, coefficients)
    raise ArithmeticError(f"no sum of exponentials fits the Caputo weights for {steps} steps")


def _rates(span: int, count: int) -> np.ndarray:
    """Spaced like Chebyshev nodes near 0, then geometrically.

    The four constants make `fit_modes` stop at the fewest modes. To tune them again, minimise its
    count over spans from 100 to a million; no choice can cost accuracy, which it checks itself.
    """
    slowest, fastest = 3.8 / span, 4.8
    places = (np.arange(count) + 0.28) / (count - 0.72)
    return np.asarray(slowest * np.sinh(places * np.arcsinh(np.sqrt(fastest / slowest))) ** 2)


def _lags(span: int, count: int) -> np.ndarray:
    spread = np.concatenate([np.geomspace(1, span, count), np.linspace(1, span, count // 4)])
    return np.unique(np.rint(spread))


def _decays(rates: np.ndarray, lags: np.ndarray) -> np.ndarray:
    return np.exp(-np.minimum(np.outer(lags - 1.0, rates), 200.0))


def _weights(orders: np.ndarray, lags: np.ndarray) -> np.ndarray:
    return np.stack(distant_weights(orders[:, None], lags, series_terms(1.0)), axis=1)
