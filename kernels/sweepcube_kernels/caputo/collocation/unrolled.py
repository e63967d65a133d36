"""For a small model, the two costly parts of Newton's method as straight-line programs.

They do the arithmetic of `_factorise_in_loops` and `_update_in_loops` in newton.py. With the
pattern written out, the values stay in registers, and an iteration takes a third of the time.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from sweepcube_kernels.caputo.collocation.nodes import STAGES
from sweepcube_kernels.method import MethodSetup
from sweepcube_kernels.simd.elementary import C_LIBRARY
from sweepcube_kernels.simd.program import Tape, TapeWriter
from sweepcube_kernels.sparse import Pattern

_MOST_INSTRUCTIONS = 1200  # for one node; beyond it, compiling takes longer than most sweeps

Rows = Mapping[str, np.ndarray]  # for each array, the rows that it has in the programs' one input


def is_small(setup: MethodSetup, pattern: Pattern) -> bool:
    """Whether unrolling pays. A function such as exp counts as many instructions."""
    model = [*setup.rhs.instructions, *setup.program.instructions]
    length = sum(10 if operation in C_LIBRARY else 1 for operation, *_ in model)
    elimination = len(pattern.columns) * math.sqrt(len(pattern.columns) / pattern.size)
    return length + 25 * pattern.size + 6 * elimination <= _MOST_INSTRUCTIONS


class _Writer(TapeWriter):
    def __init__(self, rows: Rows) -> None:
        super().__init__()
        self._rows = rows

    def load(self, name: str, *index: int) -> int:
        return self.put("state", int(self._rows[name][index]))

    def at_node(self, tape: Tape, j: int) -> dict[int, int]:
        """The results of one of the model's tapes at node j, by row."""
        state = [self.load("values", j, i) for i in range(self._rows["values"].shape[1])]
        results = self.splice(tape, state, self.load("times", j))
        return dict(zip(sorted(row for row, _ in tape.stores), results, strict=True))

    def plus(self, total: int, a: int, b: int) -> int:
        return self.put("add", total, self.put("mul", a, b))

    def minus(self, total: int, a: int, b: int) -> int:
        return self.put("sub", total, self.put("mul", a, b))


def factor_tape(setup: MethodSetup, pattern: Pattern, order_of: np.ndarray, rows: Rows) -> Tape:
    """The factors of every node's matrix, on (node, entry)."""
    writer = _Writer(rows)
    stores: list[tuple[int, int]] = []
    zero, one = writer.put("number", 0.0), writer.put("number", 1.0)
    for j in range(STAGES):
        jacobian = writer.at_node(setup.program, j)
        entries: list[int] = []
        for position, i in enumerate(pattern.pivots.tolist()):
            diagonal = writer.load("split", order_of[i], j * STAGES + j)
            gain = writer.put("mul", writer.load("scale", order_of[i]), diagonal)
            for entry in range(*pattern.starts[position : position + 2]):
                entries.append(one if entry == pattern.diagonal[i] else zero)
                if (slope := jacobian.get(int(pattern.sources[entry]))) is not None:
                    finite = writer.put("eq", writer.put("sub", slope, slope), zero)
                    slope = writer.put("where", finite, slope, zero)
                    entries[-1] = writer.minus(entries[-1], gain, slope)
            for entry in range(pattern.starts[position], pattern.diagonal[i]):
                pivot = pattern.columns[entry]
                entries[entry] = writer.put("mul", entries[entry], entries[pattern.diagonal[pivot]])
                for upper in range(pattern.diagonal[pivot] + 1, pattern.stops[pivot]):
                    target = pattern.entry_at[i, pattern.columns[upper]]
                    entries[target] = writer.minus(entries[target], entries[entry], entries[upper])
            entries[pattern.diagonal[i]] = writer.put("div", one, entries[pattern.diagonal[i]])
        stores += enumerate(entries, j * len(entries))
    return writer.tape(stores)


def update_tape(setup: MethodSetup, pattern: Pattern, order_of: np.ndarray, rows: Rows) -> Tape:
    """Newton's update of the values, on (node, row)."""
    writer = _Writer(rows)
    stores: list[tuple[int, int]] = []
    slopes = [writer.at_node(setup.rhs, j) for j in range(STAGES)]
    gaps: list[list[int]] = []
    for j in range(STAGES):
        own, residuals = [], []
        for i, which in enumerate(order_of):
            total = writer.put("sub", writer.load("known", j, i), writer.load("values", j, i))
            own.append(total)
            for k in range(j, STAGES):  # LLVM computes each weight once for each order
                weight = writer.load("split", which, j * STAGES + k)
                weight = writer.put("mul", writer.load("scale", which), weight)
                total = writer.plus(total, weight, slopes[k][i])
            for k in range(j):
                total = writer.plus(total, writer.load("split", which, j * STAGES + k), gaps[k][i])
            residuals.append(total)
        update = _substitute(writer, pattern, partial(writer.load, "factors", j), residuals)
        gaps.append([writer.put("sub", gap, x) for gap, x in zip(own, update, strict=True)])
        stores += enumerate(update, j * pattern.size)
    return writer.tape(stores)


def _substitute(
    writer: _Writer, pattern: Pattern, factor: Callable[..., int], b: list[int]
) -> list[int]:
    x = list(b)
    for position, i in enumerate(pattern.pivots):
        for entry in range(pattern.starts[position], pattern.diagonal[i]):
            x[i] = writer.minus(x[i], factor(entry), x[pattern.columns[entry]])
    for i in pattern.pivots[::-1]:
        for entry in range(pattern.diagonal[i] + 1, pattern.stops[i]):
            x[i] = writer.minus(x[i], factor(entry), x[pattern.columns[entry]])
        x[i] = writer.put("mul", x[i], factor(pattern.diagonal[i]))
    return x
