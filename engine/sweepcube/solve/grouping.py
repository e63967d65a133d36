"""The order in which runs enter the lanes, so that neighbours are alike.

A set of lanes lasts as long as its slowest run, and pays for any lane's rare branch. So the runs
are sorted by a key, each of whose bits halves them along one input, as in a k-d tree. The inputs
that have changed the number of steps most in earlier runs get the first bits, and the most.

No result depends on the order. It may therefore depend on which runs came first, and on their time.
"""

from typing import NamedTuple

import numpy as np

_KEY_BITS = 16  # NumPy sorts such keys by radix, in linear time
_RANK_BITS = 8  # the most for one input
_BLOCK = 2**15  # so many runs are sorted together; their inputs and outputs stay in the cache
_FEWEST_RUNS = 128
_STUDIED = 4096  # the most runs from which the inputs' effects are estimated
_BINS = 8
_RUN_COST, _BATCH_COST = 5e-8, 1e-3  # the seconds that sorting takes for each run, and each batch
_BRANCH_SAVING = 0.01  # the share of the time that it is taken to save in rare branches


class _Lesson(NamedTuple):
    """What one batch has shown."""

    runs: int
    tables: dict[int, np.ndarray]  # for each input that matters, its part of the key by its rank
    saving: float  # the seconds that sorting saves for each run


class Grouping:
    """Orders the batches of one method on one problem. Several threads may use one at once."""

    def __init__(self, width: int, adaptive: bool) -> None:
        self._width, self._adaptive = width, adaptive
        self._lessons: dict[int, _Lesson] = {}  # by the number of inputs that vary

    def order(self, varied: np.ndarray) -> np.ndarray:
        """A permutation of the runs, whose inputs are on (input, run)."""
        inputs, runs = varied.shape
        if lesson := self._lessons.get(inputs):
            if (lesson.saving - _RUN_COST) * runs > _BATCH_COST:
                return _sort(varied, lesson.tables)
        elif self._adaptive and runs >= _STUDIED:
            return _sort(varied, _key_tables(np.ones(inputs)))
        return np.arange(runs, dtype=np.uintp)

    def learn(self, varied: np.ndarray, attempts: np.ndarray, seconds: float) -> None:
        """Study a solved batch's steps and time, if it is far larger than any that was studied."""
        per_run = seconds / max(len(attempts), 1)
        varied, attempts = varied[:, :_BLOCK], attempts[:_BLOCK]
        inputs, runs = varied.shape
        last = self._lessons.get(inputs)
        if not self._adaptive or runs < (4 * last.runs if last else _FEWEST_RUNS):
            return
        # A sample with a fixed stride could meet only one scenario, or one level of a grid.
        some = np.random.default_rng(0).permutation(runs)[:_STUDIED]
        tables = _key_tables(_effects(varied[:, some], attempts[some]))
        drawn, grouped = self._steps(attempts), self._steps(attempts[_sort(varied, tables)])
        share = (drawn - grouped) / max(grouped, 1.0) + _BRANCH_SAVING
        self._lessons[inputs] = _Lesson(runs, tables, share * per_run)

    def _steps(self, attempts: np.ndarray) -> float:
        """The mean number of steps of a set of lanes, if the runs enter in this order."""
        return float(np.maximum.reduceat(attempts, np.arange(0, len(attempts), self._width)).mean())


def _ranks(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A fine bin for each value, and each bin's rank among the values, in `_RANK_BITS` bits.

    The leading bits of a double are about its logarithm, with 128 bins to a factor of 2. Those of
    the distance from just below the least value resolve narrow ranges and wide ones alike.
    """
    low, high = values.min(), values.max()
    with np.errstate(all="ignore"):
        bins = (values - (low - 2.0**-30 * (high - low))).view(np.int64)
    bins >>= 45
    bins -= bins.min()
    counts = np.bincount(bins)
    middles = np.cumsum(counts) - 0.5 * counts
    return bins, (middles * (2**_RANK_BITS / len(values))).astype(np.intp)


def _effects(varied: np.ndarray, attempts: np.ndarray) -> np.ndarray:
    """For each input, the standard deviation of the steps that it explains beyond chance."""
    deviations = attempts - attempts.mean(dtype=float)
    explained = np.zeros(len(varied))
    for row, values in enumerate(varied):
        bins, ranks = _ranks(values)
        coarse = (ranks * _BINS >> _RANK_BITS)[bins]
        sums, counts = np.bincount(coarse, deviations), np.bincount(coarse)
        explained[row] = (sums**2 / np.maximum(counts, 1)).sum()
    # By chance alone, that sum of squares is the variance times a chi-square of _BINS - 1 degrees.
    return np.sqrt(np.maximum(explained - 2 * _BINS * deviations.var(), 0.0) / len(attempts))


def _key_tables(effects: np.ndarray) -> dict[int, np.ndarray]:
    """Give each bit of the key to the input with the largest effect, which that bit halves."""
    left = effects[:, None] * 0.5 ** np.arange(_RANK_BITS)
    tables: dict[int, np.ndarray] = {}
    ranks = np.arange(2**_RANK_BITS, dtype=np.uint16)
    for place, best in enumerate(np.argsort(-left, axis=None, kind="stable")[:_KEY_BITS]):
        row, depth = divmod(int(best), _RANK_BITS)
        if left[row, depth] > 0.0:
            bit = ranks >> (_RANK_BITS - 1 - depth) & 1
            tables[row] = tables.get(row, 0) | bit << (_KEY_BITS - 1 - place)
    return tables


def _sort(varied: np.ndarray, tables: dict[int, np.ndarray]) -> np.ndarray:
    """The runs of each block in the order of their keys. Those with equal keys keep theirs."""
    order = np.empty(varied.shape[1], dtype=np.uintp)
    for start in range(0, len(order), _BLOCK):
        block = varied[:, start : start + _BLOCK]
        keys = np.zeros(block.shape[1], dtype=np.uint16)
        for row, table in tables.items():
            bins, ranks = _ranks(block[row])
            keys |= table[ranks].take(bins)
        order[start : start + _BLOCK] = start + np.argsort(keys, kind="stable")
    return order
