"""The search for endemic equilibria.

Hold the prevalence s fixed, and solve for the other states and for the number theta with

    new infections = theta * (all other flow out of the infected states).

As s goes to 0, theta goes to R0, and an endemic equilibrium is any s with theta = 1. So the
search is along one curve: s climbs a geometric ladder, each crossing of 1 is bracketed, and
each near miss is looked at closely. That finds unstable equilibria too, at any scale. Besides,
the model is relaxed from its initial state, which can reach one that is off the curve.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sweepcube.compile.algebra import RootFinder
from sweepcube.compile.function import Function, Values, select_runs
from sweepcube.epidemic.next_generation import NextGeneration, Threshold
from sweepcube.expr.expression import ZERO, Expr, symbol

_LADDER = np.geomspace(1e-15, 1e15, 86)  # prevalence, as a share of the population
_FAR = 1e3  # past this share, go on only if theta is above 1 or the population was a guess
_BISECTIONS = 24
_ZOOMS = 14
_SAME = 1e-6
_THETA, _PREVALENCE = Expr("theta"), Expr("prevalence")


class _Brackets(NamedTuple):
    """Stretches of the curve in which theta crosses 1. The far end may be off the curve."""

    runs: np.ndarray
    near: np.ndarray  # a point of the curve: the states, then theta
    far: np.ndarray  # the prevalence at the other end


class EndemicSearch:
    """Finds the endemic equilibria of many runs."""

    def __init__(self, generation: NextGeneration) -> None:
        self._generation = generation
        self._structure = structure = generation.structure
        states = [symbol(state) for state in structure.states]
        self._infected = [structure.states.index(state) for state in structure.infected]
        self._counted = [structure.states.index(state) for state in structure.new_infections]
        self._initial = Function([structure.system.initial[s] for s in structure.states])

        # A conservation law stands in for the equation that it makes redundant.
        equations = {state: structure.rates[state] for state in structure.states}
        self._relaxing = RootFinder(list(equations.values()), states)
        for state, law in structure.laws.items():
            gaps = (symbol(s) - structure.start[s] for s in structure.states)
            equations[state] = sum((gap * w for gap, w in zip(gaps, law, strict=True)), ZERO)
        self._exact = RootFinder(list(equations.values()), states)
        for state, inflow in structure.new_infections.items():
            equations[state] = inflow - _THETA * structure.outflows[state]
        held = sum((states[row] for row in self._counted), ZERO) - _PREVALENCE
        self._curve = RootFinder([*equations.values(), held], [*states, _THETA])

    def find(self, values: Values, found: Threshold, random_starts: int = 0) -> np.ndarray:
        """The equilibria on (rank, state, run), highest prevalence first, padded with NaN."""
        structure, runs = self._structure, len(found.r0)
        healthy = found.disease_free[[structure.system.states.index(s) for s in structure.states]]
        initial = self._initial(values, runs)
        population = np.maximum(sum(healthy), sum(initial[self._counted]))
        population = np.where(population > 0, population, 1.0)
        with np.errstate(all="ignore"):
            first = np.vstack([healthy, found.r0])
            first[self._infected] = self._generation.invading_mix(values, found)
            rungs = self._climb(values, first, population, healthy.sum(axis=0) == 0)
            brackets = _Brackets._make(map(np.hstack, zip(*rungs, strict=True)))
            owners, starts = [brackets.runs], [self._bisect(values, brackets)]
            owners.append(np.repeat(np.arange(runs), random_starts))
            starts.append(self._scatter(population[owners[-1]]))
            owner = np.concatenate(owners)
            roots = self._exact.newton(select_runs(values, owner), np.hstack(starts))
            settled = self._relaxing.relax(values, np.maximum(initial, 0))
            # On the same totals as the others, if the start had other ones.
            settled = self._exact.newton(values, settled) if structure.laws else settled
            owner, roots = np.concatenate([owner, np.arange(runs)]), np.hstack([roots, settled])
            real = self._prevalence(roots) > 0.1 * _LADDER[0] * population[owner]
        return self._ranked(owner[real], roots[:, real], runs)

    def _prevalence(self, points: np.ndarray) -> np.ndarray:
        return np.asarray(sum(points[self._counted]))

    def _move(self, values: Values, points: np.ndarray, prevalence: np.ndarray) -> np.ndarray:
        """The points of the curve at another prevalence; NaN past its end."""
        start = points.copy()
        start[self._infected] *= prevalence / self._prevalence(points)
        return self._curve.newton({**values, _PREVALENCE: prevalence}, start)

    def _climb(
        self, values: Values, first: np.ndarray, population: np.ndarray, guessed: np.ndarray
    ) -> Iterator[_Brackets]:
        runs = np.arange(first.shape[1])
        older = old = np.full_like(first, np.nan)
        for share in _LADDER:
            prevalence = share * population[runs]
            begun = np.isfinite(old[-1])
            start = np.where(begun, old, first[:, runs])
            new = self._move(select_runs(values, runs), start, prevalence)
            crossed = begun & ((old[-1] > 1) != (new[-1] > 1))
            yield _Brackets(runs[crossed], old[:, crossed], prevalence[crossed])
            before, gap, after = (np.abs(point[-1] - 1) for point in (older, old, new))
            same_side = ~crossed & ((older[-1] > 1) == (old[-1] > 1))
            dips = (gap < before) & (gap < after) & (3 * gap < 2 * np.maximum(before, after))
            if (near := same_side & dips).any():
                yield self._zoom(values, runs[near], older[:, near], old[:, near], prevalence[near])
            alive = ~begun | np.isfinite(new[-1])
            alive &= (share < _FAR) | guessed[runs] | (new[-1] > 1)
            if not alive.any():
                return
            runs, older, old = runs[alive], old[:, alive], new[:, alive]

    def _zoom(
        self,
        values: Values,
        runs: np.ndarray,
        lower: np.ndarray,
        best: np.ndarray,
        upper: np.ndarray,
    ) -> _Brackets:
        """Follow a turn of theta to its tip. If that is past 1, there is a root on each side."""
        values, side = select_runs(values, runs), np.sign(best[-1] - 1)
        ratio = upper / self._prevalence(best)
        for _ in range(_ZOOMS):
            ratio, centre = np.sqrt(ratio), best
            for factor in (ratio, 1 / ratio):
                trial = self._move(values, centre, factor * self._prevalence(centre))
                best = np.where(side * trial[-1] < side * best[-1], trial, best)
        past = side * (best[-1] - 1) < 0
        ends = np.concatenate([self._prevalence(lower)[past], upper[past]])
        return _Brackets(np.tile(runs[past], 2), np.tile(best[:, past], 2), ends)

    def _bisect(self, values: Values, brackets: _Brackets) -> np.ndarray:
        runs, near, far = brackets
        values = select_runs(values, runs)
        for _ in range(_BISECTIONS):
            middle = np.sqrt(self._prevalence(near) * far)
            trial = self._move(values, near, middle)
            same_side = np.isfinite(trial[-1]) & ((trial[-1] > 1) == (near[-1] > 1))
            near, far = np.where(same_side, trial, near), np.where(same_side, far, middle)
        return near[:-1]

    def _scatter(self, population: np.ndarray) -> np.ndarray:
        """Random starts, with some infected states at 0 as when one strain is absent."""
        generator, shape = np.random.default_rng(0), (len(self._structure.states), len(population))
        depth = generator.uniform(0, 8, len(population))
        starts = population * 10 ** (-depth * generator.uniform(0, 1, shape))
        starts[self._infected] *= generator.uniform(size=shape)[self._infected] > 0.3
        return starts

    def _ranked(self, owner: np.ndarray, roots: np.ndarray, runs: int) -> np.ndarray:
        order = np.lexsort((-self._prevalence(roots), owner))
        owner, roots = owner[order], roots[:, order]
        ranks = []
        while len(owner):
            leaders, first = np.unique(owner, return_index=True)
            ranks.append(np.full((len(roots), runs), np.nan))
            ranks[-1][:, leaders] = roots[:, first]
            leader = ranks[-1][:, owner]
            # A state that is on its way to 0 may have stopped anywhere below round-off.
            slack = _SAME * np.maximum(leader, roots) + 1e-13 * self._prevalence(leader)
            other = (np.abs(roots - leader) > slack).any(axis=0)
            owner, roots = owner[other], roots[:, other]
        return np.array(ranks).reshape(len(ranks), len(roots), runs)
