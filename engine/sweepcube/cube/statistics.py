"""The moments and exact quantiles of a column of any length, in bounded memory.

Sorting is slow, and needs the whole column. So each pass counts the values into bins, and
keeps only the bins that hold a wanted rank; those are sorted once they are small. The bins
divide the doubles' bit patterns, so values that spread over decades still spread over bins.
"""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

QUANTILES = {"min": 0, "q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95, "max": 1}
MOMENTS = ["count", "share", "mean", "sd"]
STATISTICS = [*MOMENTS, *QUANTILES]
_BIN_BITS = 12
_MOST_SORTED = 4096


def _ordered(bits: np.ndarray) -> np.ndarray:
    """Integers that sort as the doubles with these bits do. The function is its own inverse."""
    keys = bits >> 63
    keys &= np.iinfo(np.int64).max
    keys ^= bits
    return keys


@dataclass
class _Bracket:
    """The keys from `low` to `high`, which hold some wanted ranks."""

    low: int
    high: int
    below: int  # how many values are lower
    count: int
    ranks: list[int]
    members: list[np.ndarray] = field(default_factory=list)
    histogram: np.ndarray | int = 0
    extremes: list[int] = field(default_factory=list)

    @property
    def _shift(self) -> int:
        return max((self.high - self.low).bit_length() - _BIN_BITS, 0)

    def add(self, keys: np.ndarray) -> None:
        if self.count <= _MOST_SORTED:
            self.members.append(keys)
        elif len(keys):
            bins = keys >> self._shift
            bins -= self.low >> self._shift
            self.histogram = self.histogram + np.bincount(bins, minlength=2**_BIN_BITS + 1)
            self.extremes += [int(keys.min()), int(keys.max())]

    def narrowed(self) -> list["_Bracket"]:
        """The brackets for the next pass: the bin of each rank, or its exact value."""
        if self.count <= _MOST_SORTED:
            keys = np.sort(np.concatenate(self.members))[np.array(self.ranks) - self.below].tolist()
            return [_Bracket(key, key, 0, 1, [r]) for key, r in zip(keys, self.ranks, strict=True)]
        counts, found = np.asarray(self.histogram), {}
        ends = self.below + counts.cumsum()
        for rank, at in zip(self.ranks, ends.searchsorted(self.ranks, "right"), strict=True):
            if at not in found:
                start = (self.low >> self._shift) + int(at) << self._shift
                # Clipped to the values themselves, so that a bin full of ties ends the search.
                low = max(start, min(self.extremes))
                high = min(start + (1 << self._shift) - 1, max(self.extremes))
                found[at] = _Bracket(low, high, int(ends[at] - counts[at]), int(counts[at]), [])
            found[at].ranks.append(rank)
        return list(found.values())


class Statistics:
    """The statistics of a column. Add all its pieces, and again while `next_pass` is true."""

    def __init__(self, shares: Collection[float] = QUANTILES.values()) -> None:
        """The `shares` of the quantiles rise from 0 to 1."""
        self._shares = shares
        self._count, self._mean, self._squares = 0, 0.0, 0.0
        self._low, self._high = np.inf, -np.inf
        self._has_gaps = False
        self._first: list[np.ndarray] = []  # the values, while they are few
        self._brackets: list[_Bracket] | None = None
        self._values: dict[int, float] = {}  # by rank

    def add(self, values: np.ndarray) -> None:
        """Take in a contiguous piece. NaN is left out."""
        if not len(values) or self._brackets == []:
            return
        if self._brackets is None:
            self._add_moments(values)
            return
        bits = (values[~np.isnan(values)] if self._has_gaps else values).view(np.int64)
        keys = bits if self._low > 0 else _ordered(bits)
        for bracket in self._brackets:
            whole = bracket.count == self._count
            bracket.add(keys if whole else keys[(bracket.low <= keys) & (keys <= bracket.high)])

    def next_pass(self) -> bool:
        """End a pass, and say whether another is needed."""
        if self._brackets is None:
            self._brackets = self._start()
            return bool(self._brackets)
        brackets = [part for bracket in self._brackets for part in bracket.narrowed()]
        for bracket in (bracket for bracket in brackets if bracket.low == bracket.high):
            value = _ordered(np.array([bracket.low])).view(np.float64).item()
            self._values |= dict.fromkeys(bracket.ranks, value)
        self._brackets = [bracket for bracket in brackets if bracket.low < bracket.high]
        return bool(self._brackets)

    def moments(self) -> tuple[int, float, float]:
        """The count, the mean and the standard deviation, which one pass gives."""
        variance = self._squares / (self._count - 1) if self._count > 1 else np.nan
        return self._count, self._mean, np.sqrt(variance)

    def result(self, total: int) -> list[float]:
        """The MOMENTS and the quantiles, with the share out of `total` runs."""
        count, mean, deviation = self.moments()
        if not count:
            return [0, 0, *[np.nan] * (len(MOMENTS) + len(self._shares) - 2)]
        quantiles = []
        for place in self._places():
            below, above = self._values[int(place)], self._values[int(np.ceil(place))]
            quantiles.append(below if below == above else below + place % 1 * (above - below))
        return [count, count / total, mean, deviation, *quantiles]

    def _places(self) -> list[float]:
        return [(self._count - 1) * share for share in self._shares]

    def _add_moments(self, values: np.ndarray) -> None:
        """The update of Chan, Golub and LeVeque, The American Statistician 37 (1983) 242-247."""
        if np.isnan(low := values.min()):
            self._has_gaps = True
            self.add(values[~np.isnan(values)])
            return
        before, self._count = self._count, self._count + len(values)
        with np.errstate(all="ignore"):  # an infinite value gives an infinite mean, and no sd
            mean = values.mean()
            deviations = values - mean
            self._squares += np.einsum("i,i", deviations, deviations)
            if before:
                self._squares += (mean - self._mean) ** 2 * before * len(values) / self._count
                mean = (before * self._mean + len(values) * mean) / self._count
        self._mean, self._low, self._high = mean, min(self._low, low), max(self._high, values.max())
        self._first = [*self._first, values.copy()] if self._count <= _MOST_SORTED else []

    def _start(self) -> list[_Bracket]:
        if not self._count:
            return []
        ranks = sorted({int(side(p)) for p in self._places() for side in (np.floor, np.ceil)})
        if self._first:
            ordered, self._first = np.sort(np.concatenate(self._first)), []
            self._values = dict(zip(ranks, ordered[ranks].tolist(), strict=True))
            return []
        self._values = {0: self._low, self._count - 1: self._high}
        low, high = _ordered(np.array([self._low, self._high]).view(np.int64)).tolist()
        # One more on each side, as 0.0 and -0.0 are equal and have two keys.
        return [_Bracket(low - 1, high + 1, 0, self._count, ranks[1:-1])]
