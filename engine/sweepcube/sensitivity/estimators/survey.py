"""One pass over an output, before any index: its gaps, its mean and its extent."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

_ROUND_OFF = 1e-12
_JOINED_ROWS = 32


class Survey(NamedTuple):
    """What the pass finds. The last three have a value for each column, from the kept blocks."""

    missing: np.ndarray  # for each run, whether it lacks a value
    kept: np.ndarray  # for each block, whether all its runs have values
    mean: np.ndarray
    extent: np.ndarray  # highest less lowest; 1 where the output is constant
    constant: np.ndarray

    @property
    def dropped(self) -> int:
        """The number of blocks that are not kept."""
        return int(np.count_nonzero(~self.kept))


def survey(
    pieces: Iterable[np.ndarray],
    block: int,
    resolution: float = 0.0,
    excluded: np.ndarray | None = None,
) -> Survey:
    """Survey an output that comes in pieces on (run, column), each of whole blocks of runs.

    `resolution` is the relative spacing of the numbers in which the output was stored.
    `excluded` marks runs that count as missing, as they are in columns that are not here.
    """
    gaps, runs = {}, 0
    total, low, high = (np.array([start]) for start in (0.0, np.inf, -np.inf))
    for values in pieces:
        start, runs = runs, runs + len(values)
        subtotal = _down(np.add, values, 0.0)
        if excluded is not None or not np.isfinite(subtotal).all():
            gaps[start] = ~np.isfinite(values).all(axis=1)
            gaps[start] |= False if excluded is None else excluded[start:runs]
            values = values[np.repeat(~gaps[start].reshape(-1, block).any(axis=1), block)]
            subtotal = _down(np.add, values, 0.0)
        total = total + subtotal
        low = np.minimum(low, _down(np.minimum, values, np.inf))
        high = np.maximum(high, _down(np.maximum, values, -np.inf))
    missing, kept = np.zeros(runs, dtype=bool), np.ones(runs // block, dtype=bool)
    for start, marks in gaps.items():
        missing[start : start + len(marks)] = marks
        kept[start // block : (start + len(marks)) // block] = ~marks.reshape(-1, block).any(axis=1)
    noise = max(_ROUND_OFF, 2 * resolution) * np.maximum(np.abs(low), np.abs(high))
    constant = high - low <= noise
    mean = total / max(kept.sum() * block, 1)
    return Survey(missing, kept, mean, np.where(constant, 1, high - low), constant)


def _down(operation: np.ufunc, values: np.ndarray, initial: float) -> np.ndarray:
    """A reduction of each column. NumPy is slow along short rows, so several are joined first."""
    columns = values.shape[1]
    if columns > 1 and (joined := len(values) - len(values) % _JOINED_ROWS):
        wide = operation.reduce(values[:joined].reshape(-1, _JOINED_ROWS * columns))
        values = np.vstack([wide.reshape(-1, columns), values[joined:]])
    return np.asarray(operation.reduce(values, initial=initial))
