"""One pass over an output, before any index: its gaps, its mean and its extent."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

_ROUND_OFF = 1e-12


class Survey(NamedTuple):
    """What the pass finds. The last three have a value for each column, from the kept blocks."""

    missing: np.ndarray  # for each run, whether it lacks a value
    kept: np.ndarray  # for each block, whether all its runs have values
    mean: np.ndarray
    extent: np.ndarray  # highest less lowest; 1 where the output is constant
    constant: np.ndarray


def survey(pieces: Iterable[np.ndarray], block: int, resolution: float = 0.0) -> Survey:
    """Survey an output that comes in pieces on (run, column), each of whole blocks of runs.

    `resolution` is the relative spacing of the numbers in which the output was stored.
    """
    gaps = []
    total, low, high = (np.array([start]) for start in (0.0, np.inf, -np.inf))
    for values in pieces:
        gaps.append(np.zeros(len(values), dtype=bool))
        if not np.isfinite(subtotal := values.sum(axis=0)).all():
            gaps[-1] = ~np.isfinite(values).all(axis=1)
            values = values[np.repeat(~gaps[-1].reshape(-1, block).any(axis=1), block)]
            subtotal = values.sum(axis=0)
        total = total + subtotal
        low = np.minimum(low, values.min(axis=0, initial=np.inf))
        high = np.maximum(high, values.max(axis=0, initial=-np.inf))
    missing = np.concatenate(gaps) if gaps else np.zeros(0, dtype=bool)
    kept = np.asarray(~missing.reshape(-1, block).any(axis=1))
    noise = max(_ROUND_OFF, 2 * resolution) * np.maximum(np.abs(low), np.abs(high))
    constant = high - low <= noise
    mean = total / max(kept.sum() * block, 1)
    return Survey(missing, kept, mean, np.where(constant, 1, high - low), constant)
