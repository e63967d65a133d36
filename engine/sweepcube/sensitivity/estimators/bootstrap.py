"""The bootstrap as matrix products: a resample is a count of how often each point is drawn."""

import threading
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

POINTS_PER_PIECE = 2048
_ROWS_AT_ONCE = 16  # so many resamples are counted in one call, which stays in cache
_MOST_REMEMBERED = 2**26  # bytes
_remembered: dict[tuple[bytes, int, int], list[tuple[slice, np.ndarray]]] = {}
_lock = threading.Lock()


class Bootstrap(NamedTuple):
    """How intervals are made."""

    resamples: int
    confidence: float = 0.95
    seed: int = 0


def count_pieces(kept: np.ndarray, resamples: int, seed: int) -> Iterator[tuple[slice, np.ndarray]]:
    """Slices of the points, with counts on (resample, kept point). Row 0 is the sample itself."""
    return ((points, counts.astype(float)) for points, counts in byte_counts(kept, resamples, seed))


def byte_counts(kept: np.ndarray, resamples: int, seed: int) -> Iterable[tuple[slice, np.ndarray]]:
    """The counts of `count_pieces` as bytes. All slabs of a cube share them: do not change them."""
    if resamples * len(kept) > _MOST_REMEMBERED // 2:
        return _draw(kept, resamples, seed)
    key = kept.tobytes(), resamples, seed
    with _lock:
        pieces = _remembered.pop(key, None) or list(_draw(kept, resamples, seed))
        _remembered[key] = pieces  # the most recent is last
        while sum(len(marks) * count for marks, count, _ in _remembered) > _MOST_REMEMBERED:
            del _remembered[next(iter(_remembered))]
    return pieces


def _draw(kept: np.ndarray, resamples: int, seed: int) -> Iterator[tuple[slice, np.ndarray]]:
    """Each resample first divides its draws among the pieces, so the whole matrix need not exist.

    A count is close to a Poisson variable of mean 1, so it never reaches 256.
    """
    generator = np.random.default_rng(seed)
    starts = np.arange(0, len(kept), POINTS_PER_PIECE)
    sizes = np.array([np.count_nonzero(kept[start : start + POINTS_PER_PIECE]) for start in starts])
    draws = generator.multinomial(sizes.sum(), sizes / sizes.sum(), size=resamples)
    for start, size, totals in zip(starts.tolist(), sizes, draws.T, strict=True):
        if size:
            counts = np.ones((resamples + 1, size), np.uint8)
            drawn = generator.integers(size, size=totals.sum(), dtype=np.int16)
            ends = np.concatenate([[0], totals.cumsum()])
            for first in range(0, resamples, _ROWS_AT_ONCE):
                rows = min(_ROWS_AT_ONCE, resamples - first)
                cells = np.repeat(np.arange(rows) * size, totals[first : first + rows])
                cells += drawn[ends[first] : ends[first + rows]]
                found = np.bincount(cells, minlength=rows * size)
                counts[1 + first : 1 + first + rows] = found.reshape(rows, size)
            yield slice(start, min(start + POINTS_PER_PIECE, len(kept))), counts


def percentile_interval(resampled: np.ndarray, confidence: float) -> tuple[np.ndarray, np.ndarray]:
    """The bounds along axis 0. Resamples that are NaN, such as constant ones, are left out."""
    ordered = np.sort(resampled, axis=0)  # NaN last
    last = np.maximum(np.count_nonzero(~np.isnan(ordered), axis=0, keepdims=True) - 1, 0)
    below = np.floor(last * (1 - confidence) / 2).astype(int)
    low, high = (np.take_along_axis(ordered, rank, axis=0)[0] for rank in (below, last - below))
    return low, high
