"""R0, equilibria and stability together, and as the outputs of a sweep."""

import threading
from collections.abc import Collection, Mapping
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from sweepcube.compile.function import Function, Values, select_runs
from sweepcube.epidemic.assumptions import check_table, refusal_for
from sweepcube.epidemic.dwindling import VANISHING, in_shares, unconserved_states
from sweepcube.epidemic.endemic import EndemicSearch
from sweepcube.epidemic.faults import Fault
from sweepcube.epidemic.next_generation import NextGeneration, Threshold
from sweepcube.epidemic.stability import NoVerdict, Stability, StabilityTest
from sweepcube.epidemic.start import start_if_far
from sweepcube.epidemic.structure import Structure
from sweepcube.errors import InputError
from sweepcube.expr.expression import Expr, symbol
from sweepcube.expr.numeric import evaluate
from sweepcube.model.outputs import EPIDEMIC_NAMES, endemic_value
from sweepcube.model.system import System
from sweepcube.notices import Notice

_BATCH_BYTES = 4 * 2**20
_OF_DISEASE_FREE = (EPIDEMIC_NAMES["R0"], EPIDEMIC_NAMES["stable_disease_free"])
FAR_START = Expr("epidemic", value="far start")  # a leaf for `start_if_far`, which no output has
ByLeaf = dict[Expr, np.ndarray]


class Equilibria(NamedTuple):
    """The disease-free state at rank 0, then the endemic ones by falling prevalence."""

    states: np.ndarray  # on (rank, state, run); NaN where a run has fewer
    stability: list[Stability]


class Shares(NamedTuple):
    """The endemic shares of runs that have no endemic equilibrium in numbers."""

    runs: np.ndarray  # their positions
    states: np.ndarray  # on (state, run): the shares times what is left of the population
    stable: np.ndarray
    growth: np.ndarray  # of the population, in a unit of time


class Analyser:
    """The analysis of one structure. Each part is compiled when it is first needed."""

    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        self.generation = NextGeneration(structure)
        self._rows = [structure.system.states.index(state) for state in structure.states]

    @cached_property
    def _search(self) -> EndemicSearch:
        return EndemicSearch(self.generation)

    @cached_property
    def _test(self) -> StabilityTest:
        return StabilityTest(self.structure)

    def equilibria(
        self, values: Values, found: Threshold, *, endemic: bool = True, random_starts: int = 0
    ) -> Equilibria:
        """The equilibria of each run. A running total is NaN at an endemic one."""
        ranks = [found.disease_free]
        for points in self._search.find(values, found, random_starts) if endemic else ():
            ranks.append(np.full_like(found.disease_free, np.nan))
            ranks[-1][self._rows] = points
        return Equilibria(np.array(ranks), [self._test.judge(values, r[self._rows]) for r in ranks])

    def endemic_shares(self, values: Values, found: Threshold, equilibria: Equilibria) -> Shares:
        """Where infection invades and has no equilibrium, yet its share of the population has."""
        runs = np.flatnonzero((found.r0 > 1) & np.isnan(equilibria.states[1:]).all(axis=(0, 1)))
        if not len(runs) or self._in_shares is None:
            return Shares(runs[:0], found.disease_free[:, :0], np.empty(0), np.empty(0))
        analyser, growth, scale = self._in_shares
        values = select_runs(values, runs)
        start = Threshold(found.r0[runs], found.disease_free[:, runs], found.fault[runs])
        rank, states, stable = likeliest(analyser.equilibria(values, start))
        there = dict(zip(map(symbol, self.structure.system.states), states, strict=True))
        rates, endemic = growth({**values, **there}, len(runs))[0], rank > 0
        return Shares(runs[endemic], scale * states[:, endemic], stable[endemic], rates[endemic])

    @cached_property
    def _in_shares(self) -> "tuple[Analyser, Function, np.ndarray] | None":
        structure = self.structure
        if not (states := unconserved_states(structure)):
            return None
        system, growth = in_shares(structure, states)
        analyser = Analyser(Structure(system, structure.values, structure.free))
        scale = np.where(np.isin(system.states, states), VANISHING, 1)[:, None]
        return analyser, Function([growth]), scale

    def checked_threshold(self) -> Threshold:
        """The threshold at the structure's own values, or the reason why there is none."""
        structure = self.structure
        check_table(structure)
        values = {symbol(name): value for name, value in structure.values.items()}
        found = self.generation.threshold(values, 1)
        if found.fault[0]:
            raise refusal_for(found.fault[0], structure)
        self.check_declared_state(found)
        return found

    def check_declared_state(self, found: Threshold) -> None:
        """Say so if `disease_free` is not the state that was found at the structure's values."""
        structure = self.structure
        values = {symbol(name): value for name, value in structure.values.items()}
        start = np.array(evaluate(list(structure.start.values()), structure.values))
        moved = ~np.isclose(found.disease_free[:, 0], start, 1e-6, 0)
        if structure.system.epidemic and structure.system.epidemic.disease_free and moved.any():
            row = int(np.argmax(moved))
            message = (
                "disease_free is not an equilibrium: without infection "
                f"{structure.system.states[row]} goes from {start[row]:.6g} "
                f"to {found.disease_free[row, 0]:.6g}"
            )
            verdict = self.equilibria(values, found, endemic=False).stability[0]
            if verdict.reason[0] == NoVerdict.MARGINAL:
                raise InputError(f"{message}. Correct it, or remove it.", place="[epidemic]")
            Notice("disease-free-moved", f"[epidemic] {message}, so that state is used.").emit()


def likeliest(equilibria: Equilibria) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rank, states and stability of the equilibrium that stands for each run.

    A stable one wins over one that is not. Then an endemic one wins, and then the highest.
    """
    stable = np.array([verdict.stable for verdict in equilibria.stability])
    merit = ~np.isnan(equilibria.states).all(axis=1) * (2.0 + (stable != 0) + (stable == 1))
    merit[0] = 1 + 1.5 * (stable[0] == 1)
    rank, each = merit.argmax(axis=0), np.arange(merit.shape[1])
    return rank, equilibria.states[rank, :, each].T, stable[rank, each]


def dwindling_runs(
    system: System, fixed: Mapping[str, float], values: Mapping[str, Any], runs: int
) -> np.ndarray:
    """Whether, in each run, infection persists while the population dies out."""
    varied = [name for name in values if name not in fixed]
    structure = Structure(system, {**system.parameters, **fixed}, varied)
    dwindling = np.zeros(runs, dtype=bool)
    if unconserved_states(structure):
        analyser, leaves = Analyser(structure), {symbol(k): x for k, x in values.items()}
        found = analyser.generation.threshold(leaves, runs)
        shares = analyser.endemic_shares(leaves, found, analyser.equilibria(leaves, found))
        dwindling[shares.runs] = shares.growth < 0
    return dwindling


def missed_equilibrium(found: Threshold, equilibria: Equilibria) -> np.ndarray:
    """Where infection invades an isolated disease-free state, yet no endemic one was found."""
    size = np.abs(equilibria.stability[0].eigenvalues)
    isolated = size.min(axis=1, initial=np.inf) > 1e-11 * size.max(axis=1, initial=0)
    return np.asarray(
        (found.r0 > 1 + 1e-9) & isolated & np.isnan(equilibria.states[1:]).all(axis=(0, 1))
    )


class EpidemicOutputs:
    """The value of each epidemic leaf of the outputs, for batches of runs."""

    def __init__(
        self, system: System, fixed: Mapping[str, float], leaves: Collection[Expr]
    ) -> None:
        self._system, self._fixed, self._leaves = system, fixed, leaves
        self._varied = [name for name in system.parameters if name not in fixed]
        self._analysers: dict[tuple[bool, ...], Analyser] = {}
        self._lock = threading.Lock()

    def compute(self, values: Values, runs: int) -> tuple[ByLeaf, ByLeaf]:
        """The value of each leaf in each run; and the `Fault` for which it has none, or 0."""
        results = {leaf: np.full(runs, np.nan) for leaf in self._leaves}
        faults = {leaf: np.zeros(runs, dtype=np.int8) for leaf in self._leaves}
        # A rate of exactly 0 can close a population, which gives it another conservation law.
        zero = np.reshape([values[symbol(p)] == 0 for p in self._varied], (len(self._varied), runs))
        patterns, group = (
            np.unique(zero, axis=1, return_inverse=True)
            if zero.any()
            else (np.zeros((len(zero), 1), dtype=bool), np.zeros(runs))
        )
        size = max(_BATCH_BYTES // (8 * len(self._system.states) ** 2), 64)
        for number, pattern in enumerate(patterns.T):
            analyser, members = self._analyser(tuple(pattern)), np.flatnonzero(group == number)
            for part in (members[start : start + size] for start in range(0, len(members), size)):
                found, fault = self._values(analyser, select_runs(values, part), len(part))
                early = np.where(fault == Fault.NO_ENDEMIC_STATE, 0, fault)
                for leaf in self._leaves:
                    faults[leaf][part] = own = early if leaf in _OF_DISEASE_FREE else fault
                    results[leaf][part] = np.where(own, np.nan, found[leaf])
        return results, faults

    def _analyser(self, zero: tuple[bool, ...]) -> Analyser:
        with self._lock:
            if zero not in self._analysers:
                zeros = dict.fromkeys(compress(self._varied, zero), 0.0)
                values = {**self._system.parameters, **self._fixed, **zeros}
                free = [name for name in self._varied if name not in zeros]
                self._analysers[zero] = Analyser(Structure(self._system, values, free))
            return self._analysers[zero]

    def _values(self, analyser: Analyser, values: Values, runs: int) -> tuple[Values, np.ndarray]:
        r0, healthy, endemic, count = EPIDEMIC_NAMES.values()
        found = analyser.generation.threshold(values, runs)
        results, fault = {r0: found.r0}, found.fault
        if FAR_START in self._leaves:
            results[FAR_START] = start_if_far(analyser.generation, values, found)
        if set(self._leaves) <= {r0, FAR_START}:
            return results, fault
        search = not set(self._leaves) <= set(_OF_DISEASE_FREE)
        equilibria = analyser.equilibria(values, found, endemic=search)
        rank, states, stable = likeliest(equilibria)
        results[healthy] = equilibria.stability[0].stable
        results[count] = (~np.isnan(equilibria.states[1:]).all(axis=1)).sum(axis=0)
        results[endemic] = np.where(rank > 0, stable, np.where(results[count], 0, np.nan))
        if search:
            missed = missed_equilibrium(found, equilibria)
            shares = analyser.endemic_shares(values, found, equilibria)
            states[:, shares.runs], results[endemic][shares.runs] = shares.states, shares.stable
            results[count][shares.runs] = 1
            missed[shares.runs] = shares.growth >= 0  # the numbers grow without end
            fault = np.where(missed, Fault.NO_ENDEMIC_STATE, fault)
        results |= zip(map(endemic_value, self._system.states), states, strict=True)
        return results, fault
