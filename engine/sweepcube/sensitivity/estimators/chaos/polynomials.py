"""Polynomials that are orthonormal for one input, from its quantile function alone.

The unit interval is cut into cells, and a polynomial's variable t has one value on each. So t is
a discrete variable whose probabilities are the widths of the cells, and Stieltjes's recurrence

    b_(d+1) p_(d+1) = (t - a_d) p_d - b_d p_(d-1),    a_d = E[t p_d^2],    E[p_(d+1)^2] = 1

is exact for it, with no error of quadrature. What an output does inside a cell is left to the
residual, like all else that the expansion misses.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import special

Quantile = Callable[[np.ndarray], np.ndarray]

HIGHEST_DEGREE = 20
# Even in the normal score, which resolves the tails. They leave 5e-8 of a line's variance.
_EDGES = np.r_[0, special.ndtr(np.linspace(-6, 6, 2**14 - 1)), 1]
_MOST_LEVELS = 2048  # a discrete input with more is treated as a continuous one
_LIGHT_KURTOSIS = 3.01  # a normal's, and a margin for the cells
_ORTHONORMAL = 1e-9


class Polynomials:
    """The orthonormal polynomials of a variable that has one value in each cell."""

    def __init__(self, edges: np.ndarray, variable: np.ndarray) -> None:
        weights = np.diff(edges)
        self._edges, self._variable = edges, _standardised(variable, weights)
        self._recurrence: list[tuple[float, float, float]] = []
        values = np.ones((HIGHEST_DEGREE + 1, len(weights)))
        below = 0.0
        for degree in range(min(HIGHEST_DEGREE, len(weights) - 1)):
            centre = weights @ (self._variable * values[degree] ** 2)
            new = (self._variable - centre) * values[degree] - below * values[degree - 1]
            norm = np.sqrt(weights @ new**2)
            # On a few levels, round-off ends the recurrence before the levels do.
            if not np.abs(values[: degree + 1] @ (weights * new)).max() < _ORTHONORMAL * norm:
                break
            values[degree + 1] = new / norm
            self._recurrence.append((centre, below, norm))
            below = norm

    @property
    def degree(self) -> int:
        """The highest degree that there is: 1 for an input with two values."""
        return len(self._recurrence)

    def at(self, unit: np.ndarray, degree: int) -> np.ndarray:
        """The polynomials of degrees 0 to `degree`, along a new first axis, at points of [0, 1)."""
        variable = self._variable[np.searchsorted(self._edges, unit, side="right") - 1]
        values = np.ones((degree + 1, *unit.shape))
        for d, (centre, below, norm) in enumerate(self._recurrence[:degree]):
            values[d + 1] = ((variable - centre) * values[d] - below * values[d - 1]) / norm
        return values


class Marginal:
    """One independent input, with the two families of polynomials that may suit an output."""

    def __init__(self, quantile: Quantile) -> None:
        self._quantile = quantile

    @cached_property
    def natural(self) -> Polynomials:
        """Polynomials in the value or its logarithm, for an output that is smooth in the value.

        Where both have heavier tails than a normal, the variable is the normal score.
        """
        edges, middles = self._cells
        weights, values = np.diff(edges), self._quantile(middles)
        if values[0] == values[-1]:
            return self.ranked
        options = [values, np.log(values)] if values[0] > 0 else [values]
        kurtoses = [weights @ np.square(_standardised(x, weights) ** 2) for x in options]
        light = min(kurtoses) <= _LIGHT_KURTOSIS
        variable = options[int(np.argmin(kurtoses))] if light else special.ndtri(middles)
        gap = np.abs(_standardised(variable, weights) - _standardised(middles, weights)).max()
        return self.ranked if gap < 1e-5 else Polynomials(edges, variable)

    @cached_property
    def ranked(self) -> Polynomials:
        """Polynomials in the unit variable. They are bounded, as an output that levels off is."""
        return Polynomials(*self._cells)

    @cached_property
    def _cells(self) -> tuple[np.ndarray, np.ndarray]:
        """The edges and the middles. A discrete input has one cell for each of its values."""
        edges, middles = _EDGES, (_EDGES[:-1] + _EDGES[1:]) / 2
        values = self._quantile(middles)
        jumps = np.flatnonzero(np.diff(values))
        if len(jumps) < _MOST_LEVELS:
            low, high = middles[jumps], middles[jumps + 1]
            for _ in range(40 if len(jumps) else 0):
                half = (low + high) / 2
                past = self._quantile(half) > values[jumps]
                low, high = np.where(past, low, half), np.where(past, half, high)
            edges = np.r_[0, high, 1]
        return edges, (edges[:-1] + edges[1:]) / 2


def _standardised(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    centred = values - weights @ values
    centred /= np.abs(centred).max() or 1  # so that no square overflows
    centred -= weights @ centred  # what cancellation left, in a narrow range far from 0
    return np.asarray(centred / (np.sqrt(weights @ centred**2) or 1))
