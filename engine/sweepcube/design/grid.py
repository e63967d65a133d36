"""The full factorial design."""

import math

import numpy as np

from sweepcube.design.base import Design
from sweepcube.design.factors import Factor, Listed, as_axis
from sweepcube.errors import InputError


class Grid(Design):
    """Every combination of the axes' values, with the last axis changing fastest."""

    is_grid = True
    analysis, applies = "grid", "query and as_grid (or prcc)"
    phrase = "a full factorial grid"

    @classmethod
    def suited(cls, factor: Factor) -> Factor:
        if not isinstance(factor, Listed):
            return as_axis(factor) if factor.discrete else factor
        if len(np.unique(factor.values)) < len(factor.values):
            raise InputError("a value appears twice on this axis. Remove one.")
        return factor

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
