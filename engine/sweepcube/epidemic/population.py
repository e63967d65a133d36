"""The initial population as it would be had there never been an infection.

In a closed population every split into susceptible and immune is an equilibrium, and R0 is meant
for the one with nobody immune. So all who start infected, or in a state that infection leads to, go
back along the flows to the susceptible state that they came from. Where there are several, as with
a leaky vaccine, they go to the one that is most easily infected, among those that have members.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from sweepcube.expr.expression import (
    ONE,
    TIME,
    ZERO,
    Expr,
    at_most,
    combine,
    less,
    names_in,
    number,
    substitute,
    symbol,
    where,
)
from sweepcube.model.inference import Points, needs_target, typical_values
from sweepcube.model.system import System

_SEED = 1e-9  # of the smallest initial value: added to every state, so that none is empty
_TIE = 1e-6


class Population(NamedTuple):
    """The states without infection, as expressions of parameters; and the roles of some states."""

    start: dict[str, Expr]
    susceptible: list[str]
    refilled: bool  # the model has a flow into a susceptible state, even if it is off
    counters: list[str]  # the states that never lose anything, and that nobody moves into
    groups: list[list[str]]  # the states between which members move, such as hosts and vectors


def uninfected_population(system: System, points: Points, time: float) -> Population:
    """`points` holds the parameters' values: a flow that they switch off is left out."""
    infected = set(system.needed_epidemic().infected)
    sizes = typical_values([flow.rate for flow in system.flows], points)
    flows = [flow for flow, size in zip(system.flows, sizes, strict=True) if np.any(size)]
    comes_from: dict[str, dict[str, None]] = defaultdict(dict)
    infections: dict[str, Expr] = defaultdict(lambda: ZERO)
    acting = set(system.acting_states)
    for flow in flows:
        # Beside a state that acts, one that does not is a count of the flow, as C in S -> I + C.
        targets = [state for state in flow.targets if state in acting] or flow.targets[:1]
        for source, target in ((s, t) for s in flow.sources for t in targets):
            if target in infected and source not in infected:
                infections[source] += flow.rate
            if target in infected or not needs_target(flow, target, points):
                comes_from[target][source] = None
    susceptible = [state for state in system.states if state in infections]
    groups = _connected(system.states, comes_from)
    for state in susceptible:  # neither waning nor ageing makes a state an outcome of infection
        comes_from[state] = {source: None for source in comes_from[state] if source in infected}

    origins = {s: _origins(s, comes_from, infected, set(susceptible)) for s in system.states}
    if unfed := {state for state in infected if not origins[state]}:
        # With implicit susceptibles, one term holds both the gain of I and its loss to R.
        for flow, target in ((f, t) for f in flows for t in f.targets if not f.sources):
            if target not in infections and not needs_target(flow, target, points):
                comes_from[target] |= {s: None for s in names_in([flow.rate]) if s in unfed}
        origins = {s: _origins(s, comes_from, infected, set(susceptible)) for s in system.states}
    start = {s: x if origins[s] is None else ZERO for s, x in system.initial.items()}
    hazards = _Hazards(system, infections, time)
    for state in (state for state in system.states if origins[state]):
        choices = [state] * (state in infections) + (origins[state] or [])
        for choice in choices:  # grows as it is read, since the reinfected have origins of theirs
            choices += [origin for origin in origins[choice] or () if origin not in choices]
        for choice, share in hazards.shares(state, list(dict.fromkeys(choices))):
            start[choice] += share * system.initial[state]
    moving = {
        *infected,
        *filter(comes_from.get, system.states),
        *(state for flow in flows for state in flow.sources),
    }
    return Population(
        start,
        susceptible,
        any(state in infections for flow in system.flows for state in flow.targets),
        [state for state in system.states if state not in moving],
        groups,
    )


def _connected(states: list[str], comes_from: Mapping[str, Mapping]) -> list[list[str]]:
    group = {state: [state] for state in states}
    for target, source in ((t, s) for t, sources in comes_from.items() for s in sources):
        if group[source] is not group[target]:
            group[target] += group[source]
            group |= dict.fromkeys(group[source], group[target])
    return [members for state, members in group.items() if members[0] == state]


def _origins(
    state: str, comes_from: Mapping[str, Mapping], infected: set[str], susceptible: set[str]
) -> list[str] | None:
    """The nearest susceptible states from which infection leads here.

    That is None if infection does not lead here. It is empty for an infected state that nobody
    enters, such as virus in the environment, or if the susceptible are implicit, as in 1 - I - R.
    """
    layer = {(state, state in infected): None}  # each state, and whether infection lies between
    seen = set(layer)
    while layer:
        layer = {
            (source, through or source in infected): None
            for target, through in layer
            for source in comes_from.get(target, ())
        }
        if found := [source for source, through in layer if through and source in susceptible]:
            return found
        layer = {step: None for step in layer if step not in seen and step[0] not in susceptible}
        seen.update(layer)
    return [] if any(through for _, through in seen) else None


class _Hazards:
    """The rate at which each susceptible state's members are infected at the start."""

    def __init__(self, system: System, infections: Mapping[str, Expr], time: float) -> None:
        seed = system.smallest_start * _SEED
        self._sizes = {state: start + seed for state, start in system.initial.items()}
        self._at_start = {symbol(s): size for s, size in self._sizes.items()} | {TIME: number(time)}
        self._initial, self._infections = system.initial, infections

    def shares(self, state: str, choices: list[str]) -> Iterator[tuple[str, Expr]]:
        """How a state's members are shared out. Equally susceptible choices share by their size."""
        if len(choices) == 1:
            yield choices[0], ONE
            return
        rates = substitute([self._infections[choice] for choice in choices], self._at_start)
        hazards = [
            rate / self._sizes[choice] * where(less(0, self._initial[choice]), 1, 1e-30)
            for choice, rate in zip(choices, rates, strict=True)
        ]
        least = combine("max", hazards, ZERO) * (1 - _TIE)
        best = [at_most(least, hazard) for hazard in hazards]
        weights = [x * self._sizes[choice] for x, choice in zip(best, choices, strict=True)]
        if choices[0] == state:  # which keeps its members if it is among the best
            weights[1:] = [where(best[0], 0, weight) for weight in weights[1:]]
        total = sum(weights, ZERO)
        yield from zip(choices, (weight / total for weight in weights), strict=True)
