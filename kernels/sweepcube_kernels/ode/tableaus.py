"""The Dormand-Prince pairs. Their coefficients are read from SciPy's solvers."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial
from scipy.integrate import DOP853, RK45


class Tableau(NamedTuple):
    """An explicit pair. Every array has one column for each stage."""

    exponent: float  # 1 / (order of the error estimate + 1)
    stability_limit: float  # on the negative real axis
    last: int  # the stage that is the new state
    c: np.ndarray
    a: np.ndarray
    errors: np.ndarray  # the estimate; dop853 adds one that corrects it, and one for dense output
    dense: np.ndarray  # a row for each of theta, theta^2, ...


def _rows(stages: int, *blocks: np.ndarray) -> np.ndarray:
    matrices = [np.atleast_2d(block) for block in blocks]
    return np.vstack([np.pad(m, [(0, 0), (0, stages - m.shape[1])]) for m in matrices])


@cache
def dopri5() -> Tableau:
    """Order 5, with an estimate and dense output of order 4."""
    return Tableau(
        exponent=1 / 5,
        stability_limit=3.3,
        last=6,
        c=np.append(RK45.C, 1.0),
        a=_rows(7, RK45.A, RK45.B),
        errors=_rows(7, RK45.E),
        dense=RK45.P.T,
    )


@cache
def dop853() -> Tableau:
    """Order 8, with estimates of orders 5 and 3 and dense output of order 7."""
    first, last = np.eye(16)[[0, 12]]
    step = _rows(16, DOP853.B)[0]
    # y + theta (F0 + (1 - theta) (F1 + theta (F2 + (1 - theta) (F3 + ...)))), multiplied out.
    nested = np.vstack([step, first - step, 2 * step - first - last, DOP853.D])
    dense = np.zeros((8, 16))
    factor: np.ndarray = np.ones(1)
    for depth, weights in enumerate(nested):
        factor = polynomial.polymul(factor, [1, -1] if depth % 2 else [0, 1])
        dense[: len(factor)] += np.outer(factor, weights)
    return Tableau(
        exponent=1 / 8,
        stability_limit=6.4,
        last=12,
        c=np.concatenate([DOP853.C, [1.0], DOP853.C_EXTRA]),
        a=_rows(16, DOP853.A, DOP853.B, DOP853.A_EXTRA),
        # Near the limit of stability the dense output is far worse than the step. Its highest
        # term, F6 theta^4 (1 - theta)^3, shows that.
        errors=_rows(16, DOP853.E5, DOP853.E3, nested[-1] * (4 / 7) ** 4 * (3 / 7) ** 3),
        dense=dense[1:],
    )
