"""The next-generation matrix and R0.

R0 is the spectral radius of F V^-1, where F holds the derivatives of new infections by the
infected states, and V those of all other flows out of them (van den Driessche and Watmough,
Mathematical Biosciences 180, 2002). Only the rows and columns of states that receive new
infections matter (Diekmann, Heesterbeek and Roberts, J. R. Soc. Interface 7, 2010).
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sweepcube.compile.algebra import spectral_radius
from sweepcube.compile.function import Function, Values
from sweepcube.epidemic.disease_free import DiseaseFree
from sweepcube.epidemic.faults import Fault
from sweepcube.epidemic.structure import TRACE, Structure
from sweepcube.expr.expression import (
    ONE,
    ZERO,
    Expr,
    at_most,
    combine,
    less,
    substitute,
    symbol,
    where,
)
from sweepcube.expr.terms import gross_sizes

_ROUND_OFF = 1e-13  # of the terms of an entry of V
_STEEPEST = 1e25  # a slope above this, at a trace of infection, is one that has no limit
_POWER_ITERATIONS = 60


class Threshold(NamedTuple):
    """R0 and the disease-free state of each run. A `fault` other than 0 is a `Fault`."""

    r0: np.ndarray
    disease_free: np.ndarray  # on (state, run), with running totals
    fault: np.ndarray


class NextGeneration:
    """The next-generation matrix of a structure, compiled."""

    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        self.entry_rows = [structure.infected.index(state) for state in structure.new_infections]
        self.sojourn, self.matrix, self._entries = structure.shared("matrix", self._derive)
        self.disease_free = DiseaseFree(structure)

    def _derive(self) -> tuple[list[list[Expr]], list[list[Expr]], Function]:
        """How long a new infection of each kind spends in each state; the matrix; and its code."""
        f, v = self.structure.f_and_v
        units = [[ONE if i == k else ZERO for k in self.entry_rows] for i in range(len(v))]
        sojourn, pivots = _eliminate(v, units)
        matrix = [_times_matrix(f[i], sojourn) for i in self.entry_rows]
        entries = [Expr("max", entry, ZERO) for row in matrix for entry in row]
        return sojourn, matrix, Function([*entries, self._fault(pivots)])

    def threshold(self, values: Values, runs: int) -> Threshold:
        """R0 and the disease-free state of each run."""
        state, unsound = self.disease_free.find(values, runs)
        found = self.threshold_at(values, state)
        fault = np.where((unsound == 0) | (found.fault == Fault.IMPORTS), found.fault, unsound)
        return Threshold(np.where(fault == 0, found.r0, np.nan), state, fault)

    def threshold_at(self, values: Values, state: np.ndarray) -> Threshold:
        """The reproduction number of each run at a state without infection, on (state, run)."""
        found = self._entries(self.just_inside(values, state), state.shape[1])
        r0 = spectral_radius(found[:-1])
        fault = np.where(found[-1] + np.isfinite(r0) == 0, Fault.NO_SLOPE, found[-1])
        return Threshold(r0, state, fault.astype(int))

    def just_inside(self, values: Values, disease_free: np.ndarray) -> Values:
        """The values, with the states next to the disease-free one."""
        states = dict(zip(map(symbol, self.structure.system.states), disease_free, strict=True))
        return {**values, **states, **dict.fromkeys(map(symbol, self.structure.infected), TRACE)}

    def invading_mix(self, values: Values, found: Threshold) -> np.ndarray:
        """The proportions of the infected states in a young epidemic, on (state, run)."""
        runs, kinds = len(found.r0), len(self.entry_rows)
        inside = self.just_inside(values, found.disease_free)
        matrix = self._entries(inside, runs)[:-1].reshape(kinds, kinds, runs)
        mix = np.ones((kinds, runs))
        for _ in range(_POWER_ITERATIONS * (kinds > 1)):  # shifted, as host-vector is periodic
            mix = found.r0 * mix + sum(matrix[:, k] * mix[k] for k in range(kinds))
            mix /= sum(mix)
        sojourn = self._sojourn(inside, runs).reshape(-1, kinds, runs)
        return np.asarray(sum(sojourn[:, k] * mix[k] for k in range(kinds)))

    @cached_property
    def _sojourn(self) -> Function:
        return Function([entry for row in self.sojourn for entry in row])

    def _fault(self, pivots: list[Expr]) -> Expr:
        structure, (f, v) = self.structure, self.structure.f_and_v
        rates = [structure.rates[state] for state in structure.infected]
        nobody = dict.fromkeys(map(symbol, structure.infected), ZERO)
        # A state that is empty without infection, as the recovered are, may feed it too.
        some = structure.system.smallest_start
        nobody |= {x: x + some for x in map(symbol, structure.uninfected)}
        sizes = iter(gross_sizes([entry for row in v for entry in row]))
        noise = [[next(sizes) * _ROUND_OFF + 1e-60 for _ in row] for row in v]
        pairs = [(i, j) for i in range(len(v)) for j in range(len(v))]
        demands = {
            Fault.IMPORTS: [
                Expr("not", less(0, Expr("abs", rate))) for rate in substitute(rates, nobody)
            ],
            Fault.NO_SLOPE: [
                Expr("and", at_most(-1e-60, f[i][j]), less(f[i][j], _STEEPEST))
                for i, j in pairs
                if f[i][j] is not ZERO
            ],
            Fault.NEGATIVE_TRANSFER: [
                at_most(v[i][j], noise[i][j]) for i, j in pairs if i != j and v[i][j] is not ZERO
            ],
            Fault.NO_WAY_OUT: [less(noise[i][i], pivot) for i, pivot in enumerate(pivots)],
        }
        fault = ZERO
        for code, tests in reversed(demands.items()):
            fault = where(combine("and", tests, ONE), fault, code)
        return fault


def _times_matrix(row: Sequence[Expr], matrix: list[list[Expr]]) -> list[Expr]:
    used = [(a, line) for a, line in zip(row, matrix, strict=True) if a is not ZERO]
    return [
        sum((a * line[j] for a, line in used if line[j] is not ZERO), ZERO)
        for j in range(len(matrix[0]))
    ]


def _eliminate(a: list[list[Expr]], b: list[list[Expr]]) -> tuple[list[list[Expr]], list[Expr]]:
    """The solution of a x = b, and the pivots.

    An M-matrix needs no row exchange, and a matrix with no positive entry off its diagonal is
    one exactly if every pivot is positive.
    """
    size = len(a)
    rows = [[*left, *right] for left, right in zip(a, b, strict=True)]
    for k in range(size):
        for i in range(size):
            if i != k and rows[i][k] is not ZERO:
                multiple = rows[i][k] / rows[k][k]
                rest = zip(rows[i][k + 1 :], rows[k][k + 1 :], strict=True)
                rows[i][k:] = [ZERO, *(own - multiple * other for own, other in rest)]
    pivots = [rows[k][k] for k in range(size)]
    return [
        [x / pivot for x in row[size:]] for row, pivot in zip(rows, pivots, strict=True)
    ], pivots
