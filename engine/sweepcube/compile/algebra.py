"""Roots of equations and spectral radii, for many runs at once."""

import math
from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from sweepcube.compile.code import program_address, run_kernel
from sweepcube.compile.function import Values, split_values
from sweepcube.compile.tapes import Source, inputs_of, lower_powers, quick_to_compile, write_tape
from sweepcube.expr.calculus import sparse_jacobian
from sweepcube.expr.expression import Expr
from sweepcube.expr.terms import without_round_off
from sweepcube_kernels.perron import SQUARINGS, radii_by_bisection, spectral_radii
from sweepcube_kernels.simd.arrays import LaneArray
from sweepcube_kernels.simd.host import register_width
from sweepcube_kernels.steady import arrange, find_roots, make_search

_NEWTON_ITERATIONS = 40
_RELAXING_ITERATIONS = 400


class RootFinder:
    """Non-negative solutions of `equations` = 0 in `unknowns`.

    `denoise` is for equations whose terms cancel everywhere, as births and deaths may.
    """

    def __init__(
        self, equations: Sequence[Expr], unknowns: Sequence[Expr], *, denoise: bool = False
    ) -> None:
        rows = sparse_jacobian(equations, unknowns)
        derivatives = [entry for row in rows for entry in row.values()]
        places = [(i, j) for i, row in enumerate(rows) for j in row]
        self._places = np.array(places, dtype=np.intp).reshape(-1, 2)
        self._order = cache(partial(arrange, self._places, len(unknowns)))
        equations = without_round_off(equations) if denoise else equations
        roots = lower_powers([*equations, *derivatives])
        sources: dict[Expr, Source] = {u: ("state", row) for row, u in enumerate(unknowns)}
        self._leaves = [leaf for leaf in inputs_of(roots) if leaf not in sources]
        sources |= {leaf: ("constant", row) for row, leaf in enumerate(self._leaves)}
        self._width = 2 * register_width()
        self._program = program_address(quick_to_compile(write_tape(roots, sources)), self._width)

    def newton(self, values: Values, start: np.ndarray) -> np.ndarray:
        """The root near each start, on (unknown, run); NaN where there is none."""
        return self._find(values, start, False, _NEWTON_ITERATIONS)

    def relax(self, values: Values, start: np.ndarray) -> np.ndarray:
        """Where the equations, taken as rates, lead from each start; NaN if they never settle."""
        return self._find(values, start, True, _RELAXING_ITERATIONS)

    def _find(self, values: Values, start: np.ndarray, relax: bool, iterations: int) -> np.ndarray:
        roots = np.array(start, dtype=float, order="C")
        shared, slots, varied = split_values(self._leaves, values, roots.shape[1])
        search = make_search(self._program, shared, self._places, self._order(relax), self._width)
        run_kernel(find_roots, search, relax, iterations, slots, varied, roots)
        return roots


def spectral_radius(matrices: np.ndarray) -> np.ndarray:
    """The spectral radius of non-negative matrices whose entries, by rows, are on (entry, run)."""
    entries, runs = matrices.shape
    if entries == 1:
        return matrices[0]
    width, out = 2 * register_width(), np.empty((1, runs))
    work, norms = LaneArray.zeros(2, entries, width), LaneArray.zeros(SQUARINGS, width)
    size, rows = math.isqrt(entries), np.arange(entries)
    run_kernel(spectral_radii, size, work, norms, rows, np.ascontiguousarray(matrices), out)
    if (hard := out[0] < 0).any():
        out[0, hard] = radii_by_bisection(matrices[:, hard].reshape(size, size, -1))
    return out[0]
