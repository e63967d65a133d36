"""The bootstrap as matrix products: a resample is a count of how often each point is drawn."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

POINTS_PER_PIECE = 2048


class Bootstrap(NamedTuple):
    """How intervals are made."""

    resamples: int
    confidence: float = 0.95
    seed: int = 0


def count_pieces(kept: np.ndarray, resamples: int, seed: int) -> Iterator[tuple[slice, np.ndarray]]:
    """Slices of the points, with counts on (resample, kept point). Row 0 is the sample itself.

    Each resample first divides its draws among the pieces, so the whole matrix never exists.
    """
    generator = np.random.default_rng(seed)
    starts = np.arange(0, len(kept), POINTS_PER_PIECE)
    sizes = np.add.reduceat(kept, starts, dtype=np.int64)
    draws = generator.multinomial(sizes.sum(), sizes / sizes.sum(), size=resamples)
    for start, size, totals in zip(starts.tolist(), sizes, draws.T, strict=True):
        if size:
            counts = np.ones((resamples + 1, size))
            drawn = generator.integers(size, size=totals.sum(), dtype=np.int16)
            for row, points in zip(counts[1:], np.split(drawn, totals.cumsum()[:-1]), strict=True):
                row[:] = np.bincount(points, minlength=size)
            yield slice(start, min(start + POINTS_PER_PIECE, len(kept))), counts


def percentile_interval(resampled: np.ndarray, confidence: float) -> tuple[np.ndarray, np.ndarray]:
    """The bounds along axis 0. Resamples that are NaN, such as constant ones, are left out."""
    ordered = np.sort(resampled, axis=0)  # NaN last
    last = np.maximum(np.count_nonzero(~np.isnan(ordered), axis=0, keepdims=True) - 1, 0)
    below = np.floor(last * (1 - confidence) / 2).astype(int)
    low, high = (np.take_along_axis(ordered, rank, axis=0)[0] for rank in (below, last - below))
    return low, high
