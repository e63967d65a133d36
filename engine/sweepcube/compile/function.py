"""Expressions with no time in them, compiled and evaluated for many runs at once."""

import weakref
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sweepcube.compile.code import program_address, run_kernel
from sweepcube.compile.tapes import inputs_of, lower_powers, quick_to_compile, write_tape
from sweepcube.expr.expression import Expr
from sweepcube.expr.series import Series
from sweepcube_kernels.evaluate import evaluate_rows
from sweepcube_kernels.simd.arrays import LaneArray
from sweepcube_kernels.simd.host import register_width
from sweepcube_kernels.simd.lookup import pack_table

Values = Mapping[Expr, Any]  # for each leaf, a number or one number for each run
# A table lives as long as its series, which the leaves of whoever reads it keep alive.
_tables: "weakref.WeakKeyDictionary[Series, np.ndarray]" = weakref.WeakKeyDictionary()


def select_runs(values: Values, runs: np.ndarray) -> Values:
    """The values of some of the runs."""
    return {leaf: value[runs] if np.ndim(value) else value for leaf, value in values.items()}


def split_values(leaves: Sequence[Expr], values: Values, runs: int) -> tuple[np.ndarray, ...]:
    """The shared value of each leaf; then the positions, and the rows, of those that vary."""
    given = [
        _own_value(leaf) if leaf.op in ("number", "table") else values[leaf] for leaf in leaves
    ]
    varies = [not isinstance(value, float) and np.ndim(value) > 0 for value in given]
    slots = np.flatnonzero(varies)
    shared = np.array(
        [0.0 if row else x for x, row in zip(given, varies, strict=True)], dtype=float
    )
    varied = np.array([given[slot] for slot in slots], dtype=float).reshape(len(slots), runs)
    return shared, np.array(slots, dtype=np.intp), varied


def _own_value(leaf: Expr) -> float:
    """A number, or the address of a series' table, which a double holds exactly."""
    if leaf.op == "number":
        return float(leaf.value)
    series = leaf.value
    if series not in _tables:
        table = pack_table(series.knots, series.origins, series.values, series.slopes)
        _tables.setdefault(series, table)  # of two threads, both use the first one's
    return float(_tables[series].ctypes.data)


class Function:
    """A list of expressions as one compiled function of their leaves."""

    def __init__(self, roots: Sequence[Expr]) -> None:
        roots = lower_powers(roots)
        self._size = len(roots)
        self._width = 4 * register_width()
        self.leaves = inputs_of(roots)
        sources = {leaf: ("constant", row) for row, leaf in enumerate(self.leaves)}
        self._program = program_address(
            quick_to_compile(write_tape(roots, sources, skip_zeros=True)), self._width
        )

    def __call__(self, values: Values, runs: int) -> np.ndarray:
        """The value of each expression, on (expression, run)."""
        shared, slots, varied = split_values(self.leaves, values, runs)
        inputs = LaneArray.repeating(shared, self._width)
        results = LaneArray.zeros(self._size, self._width)
        out = np.empty((self._size, runs))
        run_kernel(evaluate_rows, self._program, inputs, results, slots, varied, out)
        return out
