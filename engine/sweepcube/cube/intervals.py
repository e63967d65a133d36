"""Intervals for the mean of a column, and for the share of runs that meet a condition.

The runs of a Saltelli block or a Morris path share most of their values, so the independent
unit is the block. With y_b the total and m_b the count of the runs in block b of B, the mean
p = sum(y_b) / sum(m_b) has the variance of a ratio (Cochran, Sampling Techniques, 1977):

    V = B / (B - 1) * sum((y_b - p m_b)^2) / sum(m_b)^2

A share gets Wilson's interval for p (1 - p) / V independent runs, which stays inside [0, 1] and
is not empty when no run meets the condition.
"""

from collections.abc import Iterator
from statistics import NormalDist

import numpy as np
import pandas as pd
import xarray as xr

from sweepcube.cube.reader import blocks
from sweepcube.cube.stored_study import StoredStudy

_Z = NormalDist().inv_cdf(0.975)


class Sample:
    """How the runs of a cube, or of a selection, fall into independent blocks."""

    def __init__(self, cube: xr.Dataset) -> None:
        study = StoredStudy.of(cube)
        self._block, self._index = study.runs_per_block, cube.get_index("run")
        self.is_random = not study.kind.is_grid

    def pieces(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Slices of the runs that split no block, each with its runs' blocks, counted from 0."""
        index, block = self._index, self._block
        if block > 1 and not index.equals(pd.RangeIndex(len(index))):
            yield slice(0, len(index)), np.unique(index // block, return_inverse=True)[1]
            return
        for part in blocks(-(-len(index) // block), 32 * block):
            rows = slice(part.start * block, min(part.stop * block, len(index)))
            yield rows, np.arange(rows.stop - rows.start) // block


class Mean:
    """A mean with its 95% interval, gathered from the pieces of a `Sample`."""

    def __init__(self) -> None:
        self.count = self._blocks = 0
        self._origin: float | None = None  # near the mean, so that the squares do not cancel
        self._total, self._products = 0.0, np.zeros(3)

    def add(self, values: np.ndarray, block_of: np.ndarray) -> None:
        """Take in some values, and the block of each."""
        if not len(values):
            return
        if self._origin is None:
            self._origin = 0.0 if values.dtype == bool else float(values.mean())
        counts = np.bincount(block_of).astype(float)
        totals = np.bincount(block_of, values - self._origin)
        self.count += len(values)
        self._blocks += int(np.count_nonzero(counts))
        self._total += totals.sum()
        self._products += [(totals**2).sum(), (totals * counts).sum(), (counts**2).sum()]

    @property
    def value(self) -> float:
        """The mean; NaN of no runs."""
        return (self._origin or 0.0) + self._total / self.count if self.count else np.nan

    def interval(self) -> tuple[float, float]:
        """The normal interval."""
        margin = _Z * np.sqrt(self._variance())
        return self.value - margin, self.value + margin

    def share_interval(self) -> tuple[float, float]:
        """Wilson's interval, for values that are true or false."""
        if not self.count:
            return np.nan, np.nan
        p, variance = self.value, self._variance()
        if self._blocks == self.count or not variance > 0:
            runs = float(self._blocks)
        else:
            runs = min(p * (1 - p) / variance, self.count)
        centre = (p + _Z**2 / (2 * runs)) / (1 + _Z**2 / runs)
        margin = _Z * np.sqrt(p * (1 - p) / runs + _Z**2 / (4 * runs**2)) / (1 + _Z**2 / runs)
        return 0.0 if p == 0 else centre - margin, 1.0 if p == 1 else centre + margin

    def _variance(self) -> float:
        if self._blocks < 2:
            return np.nan
        p = self._total / self.count
        squares = max(float((self._products * [1, -2 * p, p * p]).sum()), 0.0)
        return self._blocks / (self._blocks - 1) * squares / self.count**2
