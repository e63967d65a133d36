"""The weighted sums of a Runge-Kutta method's stages, each compiled as straight-line code.

A loop over a tableau's few entries spends as long on itself as on the sums. As programs they
run twice as fast, and one kernel still serves every tableau.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sweepcube_kernels.options import inlined
from sweepcube_kernels.simd.arrays import LaneArray, rows_from
from sweepcube_kernels.simd.program import Tape, call

_MOST_AT_ONCE = 8  # states in one program, which bounds its size for a large model


class StageSums(NamedTuple):
    """A program for each row of weights. Each call covers `group` of the `size` states."""

    size: int
    group: int
    programs: np.ndarray


def compile_stage_sums(
    rows: Sequence[np.ndarray], stages: int, size: int, address_of: Callable[[Tape], int]
) -> StageSums:
    """The first `stages` rows give y + h sum of w_j k_j, and the others the same without y."""
    group = -(-size // -(-size // _MOST_AT_ONCE))
    tapes = (_tape(weights, row < stages, size, group) for row, weights in enumerate(rows))
    return StageSums(size, group, np.array([address_of(tape) for tape in tapes], dtype=np.int64))


def _tape(weights: np.ndarray, from_y: bool, size: int, group: int) -> Tape:
    instructions: list[tuple[Any, ...]] = []

    def put(*instruction: Any) -> int:
        instructions.append(instruction)
        return len(instructions) - 1

    h, stores = put("time", 0), []
    for i in range(group if weights.any() else 0):
        total = None
        for j in np.flatnonzero(weights).tolist():
            term = put("mul", put("number", float(weights[j])), put("state", j * size + i))
            total = term if total is None else put("add", term, total)
        total = put("mul", h, total)
        stores.append((i, put("add", total, put("constant", i)) if from_y else total))
    return Tape(tuple(instructions), tuple(stores))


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
