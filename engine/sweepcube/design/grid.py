"""The full factorial design."""

import math

import numpy as np

from sweepcube.design.base import Design


class Grid(Design):
    """Every combination of the axes' values; the last axis changes fastest. No axes: one run."""

    @property
    def size(self) -> int:
        return math.prod(len(axis.values) for axis in self.factors)

    def rows(self, start: int, stop: int) -> np.ndarray:
        rows = np.empty((len(self.factors), stop - start))
        rest = np.arange(start, stop)
        for axis, row in zip(reversed(self.factors), rows[::-1], strict=True):
            rest, position = np.divmod(rest, len(axis.values))
            row[:] = axis.values[position]
        return rows
