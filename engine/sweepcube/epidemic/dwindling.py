"""Infection that persists in a population which it drives to extinction.

Where births balance natural deaths at any size, deaths from the disease leave no endemic
equilibrium in numbers. With frequency-dependent incidence the shares x = X / N still settle.
For X' = f(X) and N the sum of the states, they follow

    x' = f(N x) / N - g x,        g = sum of f(N x) / N,

where g is the population's rate of growth. Their equilibria are sought at a vanishing N, which is
where g < 0 leads. Mass action has none there, and rightly: its infection dies out first.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sweepcube.epidemic.structure import Structure
from sweepcube.expr.expression import ZERO, Expr, number, substitute, symbol, walk
from sweepcube.expr.numeric import evaluate
from sweepcube.expr.terms import gross_sizes
from sweepcube.model.outputs import REDUCTIONS, endemic_value
from sweepcube.model.system import System

VANISHING = 2.0**-100  # what is left of the population; a power of 2, so scaling by it is exact


def unconserved_states(structure: Structure) -> list[str]:
    """The states whose total only infection changes; none, if it cannot dwindle that way."""
    conserved = np.any([law != 0 for law in structure.laws.values()], axis=0)
    held = np.broadcast_to(conserved, len(structure.states))
    states = [state for state, fixed in zip(structure.states, held, strict=True) if not fixed]
    if not states or not structure.population.refilled:
        return []  # nobody becomes susceptible, so an outbreak burns out
    points = structure.sample_points(4, 1)
    small = {**points, **{state: points[state] * VANISHING for state in states}}
    inflow = sum(structure.new_infections.values(), ZERO)
    (usual,), (last,) = evaluate([inflow], points), evaluate([inflow], small)
    if np.all(last < 1e-6 * VANISHING * usual):
        return []  # mass action
    healthy = {**points, **dict.fromkeys(structure.infected, 0.0)}
    change = sum((structure.rates[state] for state in states), ZERO)
    net, gross = evaluate([change, *gross_sizes([change])], healthy)
    return states if np.all(np.abs(net) <= 1e-9 * gross) else []


def in_shares(structure: Structure, states: list[str]) -> tuple[System, Expr]:
    """The system of the shares, scaled to add up to the first population; and the growth g."""
    system = structure.system
    small = {symbol(state): symbol(state) * VANISHING for state in states}

    def rescaled(flows: Mapping[str, Expr]) -> dict[str, Expr]:
        pairs = zip(flows, substitute(list(flows.values()), small), strict=True)
        return {state: flow / VANISHING if state in states else flow for state, flow in pairs}

    rates = rescaled(structure.rates)
    growth = sum((rates[s] for s in states), ZERO) / sum(map(symbol, states), ZERO)
    rates |= {state: rates[state] - growth * symbol(state) for state in states}
    epidemic = replace(
        system.needed_epidemic(),
        new_infections=rescaled(structure.new_infections),
        disease_free=structure.start,
    )
    return replace(system, rates=rates, epidemic=epidemic), growth


def is_share(output: Expr, system: System, values: Mapping[str, Any]) -> bool:
    """Whether an output stays the same when every endemic state is doubled."""
    leaves = {endemic_value(state): symbol(state) for state in system.states}
    if leaves.keys().isdisjoint(walk([output])):
        return True
    others = [n for n in walk([output]) if n.op in (*REDUCTIONS, "epidemic") and n not in leaves]
    roots = substitute([output], {**dict.fromkeys(others, number(1.5)), **leaves})
    sizes = np.random.default_rng(0).uniform(1, 2, len(leaves))
    once, twice = (
        evaluate(roots, {**values, **dict(zip(system.states, factor * sizes, strict=True))})[0]
        for factor in (1, 2)
    )
    return bool(np.allclose(once, twice, 1e-9, 0, equal_nan=True))
