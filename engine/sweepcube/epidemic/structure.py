"""What holds for an epidemic model whatever the run: its parts, and its conservation laws."""

from collections.abc import Callable, Collection, Mapping
from functools import cached_property, partial

import numpy as np

from sweepcube.compile.reuse import Derived, cached_for
from sweepcube.epidemic.population import uninfected_population
from sweepcube.expr.calculus import jacobian
from sweepcube.expr.expression import TIME, ZERO, Expr, number, substitute, symbol
from sweepcube.expr.numeric import evaluate
from sweepcube.model.inference import typical_points
from sweepcube.model.outflows import Outflow, outflows_of
from sweepcube.model.system import System

# Derivatives at the disease-free state are taken just inside, where max(0, I) has slope 1.
TRACE = 1e-100
_NULL = 1e-11


def outflows_in(system: System) -> dict[str, Outflow]:
    """Each infected state's rate without its new infections, derived once."""
    return cached_for([system], "outflows", lambda: outflows_of(system))


class Structure:
    """A model with its rates frozen at one time.

    `free` names the parameters that differ between runs; the others have their `values`. A
    running total, on which no rate depends, need not stand still, so it is not among `states`.
    """

    def __init__(
        self,
        system: System,
        values: Mapping[str, float],
        free: Collection[str] = (),
        time: float = 0.0,
    ) -> None:
        epidemic = system.needed_epidemic()
        self.system, self.values, self.time = system, dict(values), time
        self.free = free
        self.infected = epidemic.infected
        self.states = system.acting_states
        self.uninfected = [s for s in self.states if s not in self.infected]
        self.rates, self.new_infections, self.outflows = self.shared("flows", self._flows)
        points = typical_points(self.values, system.initial)
        points |= {name: value for name, value in values.items() if name not in free}
        self.population = uninfected_population(system, points, time)
        self.start = self.population.start
        self.declared = epidemic.disease_free is not None
        if epidemic.disease_free is not None:
            self.start = {state: epidemic.disease_free.get(state, ZERO) for state in system.states}

    def shared(self, name: str, derive: Callable[[], Derived]) -> Derived:
        """What depends on no parameter's value, derived once for this system and time."""
        return cached_for([self.system], (name, self.time), derive)

    def _flows(self) -> tuple[dict[str, Expr], dict[str, Expr], dict[str, Expr]]:
        """The frozen rates and new infections, and the rest of each infected state's rate."""
        system = self.system
        outflows = {state: outflow.rate for state, outflow in outflows_in(system).items()}
        rates, inflows, outflows = (
            dict(zip(flows, substitute([*flows.values()], {TIME: number(self.time)}), strict=True))
            for flows in (system.rates, system.needed_epidemic().new_infections, outflows)
        )
        return rates, inflows, outflows

    def frozen(self, expression: Expr) -> Expr:
        """The expression at the chosen time."""
        return substitute([expression], {TIME: number(self.time)})[0]

    def derivatives(self, roots: list[Expr], states: list[str]) -> list[list[Expr]]:
        """The Jacobian of some expressions by some states."""
        return jacobian(roots, [symbol(state) for state in states])

    @cached_property
    def jacobian(self) -> list[list[Expr]]:
        """The Jacobian of the rates of `states`, by those states."""
        return self.derivatives([self.rates[state] for state in self.states], self.states)

    @property
    def f_and_v(self) -> tuple[list[list[Expr]], list[list[Expr]]]:
        """The Jacobians, by the infected states, of new infections and of all other outflow."""
        inflows = [self.new_infections.get(state, ZERO) for state in self.infected]
        outflows = [self.outflows[state] for state in self.infected]
        slopes = partial(self.derivatives, states=self.infected)
        return self.shared("F and V", lambda: (slopes(inflows), slopes(outflows)))

    def sample_points(self, count: int, decades: float) -> dict[str, np.ndarray | float]:
        """Values of the states and free parameters at which nothing cancels by chance."""
        generator = np.random.default_rng(0)
        points: dict[str, np.ndarray | float] = dict(self.values)
        for name in sorted(self.free):
            points[name] = (self.values[name] or 1.0) * generator.uniform(0.5, 1, count)
        sizes = evaluate([*self.system.initial.values()], self.values)
        scale = max((float(size) for size in sizes if 0 < size < np.inf), default=1.0)
        for state in self.system.states:
            points[state] = scale * 10 ** generator.uniform(-decades, 0, count) / 2
        return points

    @cached_property
    def laws(self) -> dict[str, np.ndarray]:
        """Weights on `states` whose sum never changes, each under the state that it decides."""
        return self.laws_among(self.states)

    def laws_among(self, states: list[str]) -> dict[str, np.ndarray]:
        """The conservation laws that hold only some states, as weights on those."""
        count = 4 * len(states) + 20
        rates = evaluate([self.rates[s] for s in states], self.sample_points(count, 8))
        table = np.array([np.broadcast_to(rate, count) for rate in rates])
        table = table[:, np.isfinite(table).all(axis=0) & table.any(axis=0)]
        if table.shape[1] <= len(states):
            return {}
        table /= np.abs(table).max(axis=0)
        scales = np.where(table.any(axis=1), np.abs(table).max(axis=1), 1)
        left, singular, _ = np.linalg.svd(table / scales[:, None], full_matrices=False)
        basis = left[:, singular < _NULL * singular[0]].T

        pivots = []  # reduced row echelon form, on uninfected states where possible
        preference = np.where(np.isin(states, self.infected), 1e-6, 1)
        for row in range(len(basis)):
            pivots.append(int(np.argmax(np.abs(basis[row]) * preference)))
            basis[row] /= basis[row, pivots[-1]]
            others = np.arange(len(basis)) != row
            basis[others] -= np.outer(basis[others, pivots[-1]], basis[row])
        weights = np.where(np.abs(basis) < 100 * _NULL, 0, basis) / scales * scales[pivots, None]
        weights = np.where(
            np.abs(weights - np.rint(weights)) < 1e-6 * np.abs(weights), np.rint(weights), weights
        )
        return {states[pivot]: law for pivot, law in zip(pivots, weights, strict=True)}
