"""The bounds of a search, as a map from the unit cube."""

from typing import NamedTuple

import numpy as np

_WIDE = 50  # the ratio of its ends from which a range spans decades
_NUDGE = 1e-4


class Box(NamedTuple):
    """A range for each parameter. Each axis is even in x, in log(x), or in asinh(x / scale).

    The last is even in x within `scale` of 0 and in log|x| beyond, so it can span decades and
    still reach 0.
    """

    low: np.ndarray
    high: np.ndarray
    scale: np.ndarray  # NaN for the first two kinds

    @classmethod
    def between(cls, low: np.ndarray, high: np.ndarray) -> "Box":
        """The box that is logarithmic where positive bounds span decades, and else linear."""
        return cls(low, high, np.full(len(low), np.nan))

    def scaled(self, axes: np.ndarray, scale: np.ndarray) -> "Box":
        """The same ranges, in which just the axes that are marked have a scale."""
        return self._replace(scale=np.where(axes, scale, np.nan))

    @property
    def logarithmic(self) -> np.ndarray:
        """Which axes are even in log(x)."""
        return (self.low > 0) & (self.high >= _WIDE * self.low)

    @property
    def centre(self) -> np.ndarray:
        """The values at the middle of the unit cube, as one column."""
        return self.values(np.full((1, len(self.low)), 0.5))

    @property
    def nearest_zero(self) -> np.ndarray:
        """The value of each parameter that is smallest in size."""
        return np.clip(0.0, self.low, self.high)

    @property
    def reaches_zero(self) -> np.ndarray:
        """Which ranges hold values that are decades too small for a linear axis to resolve."""
        return ~self.logarithmic & (_WIDE * np.abs(self.nearest_zero) < self.high - self.low)

    def values(self, unit: np.ndarray) -> np.ndarray:
        """The values on (parameter, run) of points of the unit cube on (run, parameter)."""
        low, high = self._stretched(self.low), self._stretched(self.high)
        values = low + unit * (high - low)
        np.exp(values, where=self.logarithmic, out=values)
        scaled = np.isfinite(self.scale)
        values[:, scaled] = np.sinh(values[:, scaled]) * self.scale[scaled]
        return np.ascontiguousarray(np.clip(values, self.low, self.high).T)

    def unit(self, values: np.ndarray) -> np.ndarray:
        """The point nearest to one set of values."""
        low, high = self._stretched(self.low), self._stretched(self.high)
        return (self._stretched(np.clip(values, self.low, self.high)) - low) / (high - low)

    def nudges(self, point: np.ndarray) -> np.ndarray:
        """Steps along each axis for differences: about a ten-thousandth of the value."""
        share = np.abs(self.values(point[None])[:, 0]) / (self.high - self.low)
        length = self._stretched(self.high) - self._stretched(self.low)
        plain = np.where(self.logarithmic, 0.1, np.clip(share, 1e-2, 1))
        return _NUDGE * np.where(np.isfinite(self.scale), 1 / length, plain)

    def _stretched(self, values: np.ndarray) -> np.ndarray:
        stretched = np.where(np.isfinite(self.scale), np.arcsinh(values / self.scale), values)
        return np.log(stretched, where=self.logarithmic, out=stretched)
