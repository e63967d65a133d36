"""The weighted sums of a Runge-Kutta method's stages, each compiled as straight-line code.

A loop over a tableau's few entries spends as long on itself as on the sums. As programs they
run twice as fast, and one kernel still serves every tableau.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sweepcube_kernels.options import inlined
from sweepcube_kernels.simd.arrays import LaneArray, rows_from
from sweepcube_kernels.simd.program import Tape, TapeWriter, call

_MOST_AT_ONCE = 8  # states in one program, which bounds its size for a large model


class StageSums(NamedTuple):
    """A program for each row of weights. Each call covers `group` of the `size` states."""

    size: int
    group: int
    programs: np.ndarray


class SumWriter(TapeWriter):
    """Writes sums of slopes, which lie one stage after another in the program's state."""

    def __init__(self, size: int, step: tuple[str, int]) -> None:
        super().__init__()
        self._size, self._step = size, self.put(*step)
        self.slopes: dict[tuple[int, int], int] = {}  # by (stage, state), if already on the tape

    def sum(self, weights: np.ndarray, i: int) -> int:
        """h sum_j weights[j] k_j, for state i."""
        total = None
        for j in np.flatnonzero(weights).tolist():
            if (j, i) not in self.slopes:
                self.slopes[j, i] = self.put("state", j * self._size + i)
            term = self.put("mul", self.put("number", float(weights[j])), self.slopes[j, i])
            total = term if total is None else self.put("add", term, total)
        return self.put("mul", self._step, total)


def compile_stage_sums(
    rows: Sequence[np.ndarray], stages: int, size: int, address_of: Callable[[Tape], int]
) -> StageSums:
    """The first `stages` rows give y + h sum of w_j k_j, and the others the same without y."""
    group = -(-size // -(-size // _MOST_AT_ONCE))
    tapes = (_tape(weights, row < stages, size, group) for row, weights in enumerate(rows))
    return StageSums(size, group, np.array([address_of(tape) for tape in tapes], dtype=np.int64))


def _tape(weights: np.ndarray, from_y: bool, size: int, group: int) -> Tape:
    writer = SumWriter(size, ("time", 0))
    sums = [writer.sum(weights, i) for i in range(group if weights.any() else 0)]
    if from_y:
        sums = [writer.put("add", total, writer.put("constant", i)) for i, total in enumerate(sums)]
    return writer.tape(enumerate(sums))


@inlined
def sum_stages(
    sums: StageSums, row: int, h: LaneArray, k: LaneArray, y: LaneArray, out: LaneArray
) -> None:
    """Fill `out` for one row. `k` holds the stages one after another."""
    first = 0
    while first < sums.size:
        start = min(first, sums.size - sums.group)  # the last group may overlap the one before
        call(sums.programs[row], h, rows_from(k, start), rows_from(y, start), rows_from(out, start))
        first += sums.group
