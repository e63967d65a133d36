"""The disease-free state: where the population settles without infection.

The search ends only where the state stands still. Unless the model declares the state, it must also
be stable without infection, and keep the size that each closed group has at the start.
"""

from functools import cached_property

import numpy as np

from sweepcube.compile.algebra import RootFinder
from sweepcube.compile.function import Function, Values, select_runs
from sweepcube.epidemic.faults import Fault
from sweepcube.epidemic.structure import Structure
from sweepcube.expr.calculus import sparse_jacobian
from sweepcube.expr.expression import ONE, ZERO, Expr, at_most, combine, symbol

_MARGIN = 1e-9  # of the fastest rate, by which an eigenvalue must be unstable
_SIZE_KEPT = 1e-7  # of a closed group
_LEFT_BEHIND = 1e-13  # of each initial value


class DiseaseFree:
    """The search for one structure, compiled."""

    def __init__(self, structure: Structure) -> None:
        self._structure, system = structure, structure.system
        self._rows = [system.states.index(state) for state in structure.uninfected]
        self._unknowns = [symbol(state) for state in structure.uninfected]
        self._starts = Function([*structure.start.values(), *system.initial.values()])
        self._settle, self._slopes, self._dominant = structure.shared("disease-free", self._derive)

    def _derive(self) -> tuple[RootFinder, list[dict[int, Expr]], Function]:
        """The search; the Jacobian; and whether its diagonal proves it stable (Gershgorin).

        The proof holds for compartments that only exchange members, and spares the eigenvalues.
        """
        structure = self._structure
        rates = [structure.rates[state] for state in structure.uninfected]
        slopes = sparse_jacobian(rates, self._unknowns)
        others = [ZERO] * len(rates)
        for i, row in enumerate(slopes):
            for j in sorted(row.keys() - {i}):
                others[j] += Expr("abs", row[j])
        tests = (at_most(x * (1 - _MARGIN), -slopes[j].get(j, ZERO)) for j, x in enumerate(others))
        dominant = Function([combine("and", tests, ONE)])
        return RootFinder(rates, self._unknowns, denoise=True), slopes, dominant

    def starts(self, values: Values, runs: int) -> list[np.ndarray]:
        """The state from which the search starts, and the initial one, each on (state, run)."""
        return np.split(self._starts(values, runs), 2)

    def find(self, values: Values, runs: int) -> tuple[np.ndarray, np.ndarray]:
        """The states on (state, run), with running totals as they start; and each run's fault."""
        structure, rows = self._structure, self._rows
        values = {**values, **dict.fromkeys(map(symbol, structure.infected), 0.0)}
        start, initial = self.starts(values, runs)
        state = start.copy()
        state[rows] = self._settle.relax(values, start[rows])
        if not structure.declared and len(lost := np.flatnonzero(np.isnan(state).any(axis=0))):
            # A group that births refill may have been emptied, and its I / N then has no value.
            own, seeded = select_runs(values, lost), (start + _LEFT_BEHIND * initial)[rows]
            state[np.array(rows, int)[:, None], lost] = self._settle.relax(own, seeded[:, lost])
        faults = {Fault.NEVER_SETTLES: ~np.isfinite(state).all(axis=0)}
        if not structure.declared:
            unstable = self._is_unstable(values, state[rows])
            if len(again := np.flatnonzero(unstable)):
                # A state that infection feeds was emptied, but it can also live without infection.
                own, fuller = select_runs(values, again), np.maximum(start, initial)[rows][:, again]
                settled = self._settle.relax(own, fuller)
                unstable[again] = self._is_unstable(own, settled) | np.isnan(settled).any(axis=0)
                state[np.array(rows)[:, None], again] = settled
            faults |= {Fault.UNSTABLE: unstable, Fault.GROUP_CHANGED: self._resized(initial, state)}
        if susceptible := [*map(structure.system.states.index, structure.population.susceptible)]:
            needed = rows if structure.population.refilled else susceptible
            faults[Fault.NOBODY_LEFT] = start[needed].any(axis=0) & ~state[needed].any(axis=0)
        return state, np.select(list(faults.values()), list(faults), 0)

    def _is_unstable(self, values: Values, points: np.ndarray) -> np.ndarray:
        """Whether an eigenvalue fails the test of stability.py, at the lowest order."""
        size, runs = points.shape
        values = {**values, **dict(zip(self._unknowns, points, strict=True))}
        unstable = np.zeros(runs, dtype=bool)
        if len(open_ := np.flatnonzero(self._dominant(values, runs)[0] == 0)):
            found = self._jacobian_and_order(select_runs(values, open_), len(open_))
            matrices = np.nan_to_num(found[:-1], posinf=0, neginf=0).T.reshape(-1, size, size)
            roots = np.linalg.eigvals(matrices)
            inside = np.sin(found[-1][:, None] * np.pi / 2 - np.abs(np.angle(roots))).clip(0)
            margin = _MARGIN * np.abs(matrices).max(axis=(1, 2))
            unstable[open_] = (np.abs(roots) * inside).max(axis=1) > margin
        return unstable

    @cached_property
    def _jacobian_and_order(self) -> Function:
        structure, columns = self._structure, range(len(self._slopes))
        order = combine("min", dict.fromkeys(structure.system.orders.values()), ONE)
        return Function([*(row.get(j, ZERO) for row in self._slopes for j in columns), order])

    def _resized(self, initial: np.ndarray, state: np.ndarray) -> np.ndarray:
        """Whether some closed group has another size than at the start.

        Where a fixed share of the infected die, a sum with unequal weights is conserved too, such
        as S + I + R / survival. Making R susceptible changes it, so there nobody must be lost.
        """
        rows, laws = self._closed_groups
        moved, before, members = (state - initial)[rows], np.abs(initial[rows]), laws.any(axis=0)
        changed = np.abs(laws @ moved) > _SIZE_KEPT * (np.abs(laws) @ before)
        lost = members @ moved < -_SIZE_KEPT * (members @ before)
        equal_weights = np.isin(laws, (0, 1)).all(axis=1, keepdims=True)
        return np.asarray((changed & (equal_weights | lost)).any(axis=0))

    @cached_property
    def _closed_groups(self) -> tuple[list[int], np.ndarray]:
        structure = self._structure
        members = [s for s in structure.states if s not in structure.population.counters]
        laws = np.reshape(list(structure.laws_among(members).values()), (-1, len(members)))
        return list(map(structure.system.states.index, members)), laws
