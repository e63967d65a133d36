"""Data series in expressions.

A series is a table of straight pieces. The node `series(table, at, x)` is the value at x of the
piece that holds `at`. The two are the same until switches are located: `at` then follows the middle
of the present segment, so that the node is smooth on all of it, both ends included.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sweepcube.expr.expression import ZERO, Expr


class Series:
    """Input data as straight pieces.

    Piece i ends at knot i, and is `values[i] + slopes[i] * (x - origins[i])`.
    The series that are derived from data, such as their slope, have no `span`.
    """

    def __init__(
        self,
        name: str,
        knots: np.ndarray,
        values: np.ndarray,
        slopes: np.ndarray | None = None,
        span: tuple[float, float] | None = None,
    ) -> None:
        self.name, self.knots, self.values, self.span = name, knots, values, span
        self.slopes = np.zeros(len(values)) if slopes is None else slopes
        self.origins = np.append(knots[0], knots)
        self.is_step = slopes is None

    @classmethod
    def through(
        cls, name: str, times: Sequence[float], values: Sequence[float], interpolation: str
    ) -> "Series":
        """The series of some data, by rising time. A time that appears twice is a jump."""
        t, y = np.array(times, dtype=float), np.array(values, dtype=float)
        gaps, rises = np.diff(t), np.diff(y)
        slopes, jumps = np.zeros(len(t) + 1), np.append(False, rises != 0)
        if interpolation == "linear":
            np.divide(rises, gaps, out=slopes[1:-1], where=gaps > 0)
            jumps[1:] &= gaps == 0
        # A solver stops at each knot, so those at which nothing changes are left out.
        kept = jumps | (slopes[1:] != slopes[:-1])
        kept[0] |= not kept.any()
        pieces = np.append(True, kept)
        own_slopes = slopes[pieces] if interpolation == "linear" else None
        return cls(name, t[kept], np.append(y[0], y)[pieces], own_slopes, (t[0], t[-1]))

    def __call__(self, x: Expr) -> Expr:
        return Expr("series", Expr("table", value=self), x, ZERO if self.is_step else x)

    def look_up(self, at: Any, x: Any) -> np.ndarray:
        """The value of the node, with NumPy."""
        piece = np.searchsorted(self.knots, at, side="right")
        slope = self.slopes[piece]
        rise = np.where(slope == 0, 0, slope * (x - self.origins[piece]))
        return np.where(np.isnan(at), np.nan, self.values[piece] + rise)

    @cached_property
    def slope(self) -> "Series":
        """The derivative, which is a step series."""
        return Series(self.name, self.knots, self.slopes)

    @cached_property
    def integral(self) -> "Series":
        """The integral of a step series, from its first knot."""
        areas = np.cumsum(self.values[1:-1] * np.diff(self.knots))
        return Series(self.name, self.knots, np.append([0.0, 0.0], areas), self.values)

    @cached_property
    def next_knot(self) -> "Series":
        """The first knot after x, or infinity."""
        return Series(self.name, self.knots, np.append(self.knots, np.inf))

    @cached_property
    def previous_knot(self) -> "Series":
        """The last knot before x, or minus infinity."""
        return Series(self.name, np.nextafter(self.knots, np.inf), np.append(-np.inf, self.knots))
