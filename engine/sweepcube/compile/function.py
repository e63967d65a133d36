"""Expressions with no time in them, compiled and evaluated for many runs at once."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sweepcube.compile.code import program_address, run_kernel
from sweepcube.compile.tapes import inputs_of, lower_powers, write_tape
from sweepcube.model.expression import Expr
from sweepcube_kernels.evaluate import evaluate_rows
from sweepcube_kernels.simd.arrays import LaneArray
from sweepcube_kernels.simd.host import register_width

Values = Mapping[Expr, Any]  # for each leaf, a number or one number for each run


def select_runs(values: Values, runs: np.ndarray) -> Values:
    """The values of some of the runs."""
    return {leaf: value[runs] if np.ndim(value) else value for leaf, value in values.items()}


def split_values(leaves: Sequence[Expr], values: Values, runs: int) -> tuple[np.ndarray, ...]:
    """The shared value of each leaf; then the positions, and the rows, of those that vary."""
    given = [leaf.value if leaf.op == "number" else values[leaf] for leaf in leaves]
    slots = [slot for slot, value in enumerate(given) if np.ndim(value)]
    shared = np.array([0.0 if np.ndim(value) else value for value in given], dtype=float)
    varied = np.array([given[slot] for slot in slots], dtype=float).reshape(len(slots), runs)
    return shared, np.array(slots, dtype=np.intp), varied


class Function:
    """A list of expressions as one compiled function of their leaves."""

    def __init__(self, roots: Sequence[Expr]) -> None:
        roots = lower_powers(roots)
        self._size = len(roots)
        self._width = 4 * register_width()
        self.leaves = inputs_of(roots)
        sources = {leaf: ("constant", row) for row, leaf in enumerate(self.leaves)}
        self._program = program_address(write_tape(roots, sources, skip_zeros=True), self._width)

    def __call__(self, values: Values, runs: int) -> np.ndarray:
        """The value of each expression, on (expression, run)."""
        shared, slots, varied = split_values(self.leaves, values, runs)
        inputs = LaneArray.zeros(len(shared), self._width)
        inputs[:] = shared[:, None]
        results = LaneArray.zeros(self._size, self._width)
        out = np.empty((self._size, runs))
        run_kernel(evaluate_rows, self._program, inputs, results, slots, varied, out)
        return out
