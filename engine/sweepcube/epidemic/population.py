"""The initial population as it would be had there never been an infection.

In a closed population every split into susceptible and immune is an equilibrium, and R0 is
meant for the one with nobody immune. So all who start infected, or in a state that infection
leads to, go back to the susceptible state that they came from.
"""

from collections import defaultdict
from collections.abc import Mapping

from sweepcube.expr.expression import ZERO, Expr, symbol, walk
from sweepcube.expr.terms import is_subtracted, terms_of
from sweepcube.model.system import System


def uninfected_population(system: System, infected: list[str]) -> tuple[dict[str, Expr], list[str]]:
    """For each state an expression of parameters; and the states that can be infected."""
    flows = _flows(system.rates, infected)
    susceptible = [s for s in system.states if s not in infected and set(flows[s]) & set(infected)]
    population = {s: ZERO if s in infected else start for s, start in system.initial.items()}
    claimed: set[str] = set()
    # The first one listed is the wholly susceptible one. It may be implicit, as in 1 - I - R.
    for source in susceptible or [""]:
        if source in claimed:
            continue
        claimed.add(source)
        reached = [state for state in (flows[source] if source else infected) if state in infected]
        for state in reached:  # grows as it is read
            if state not in claimed:
                claimed.add(state)
                population[state] = ZERO
                if source:
                    population[source] += system.initial[state]
                # The recovered are taken back even if they can be infected again.
                reached += [s for s in flows[state] if state in infected or s not in susceptible]
    return population, susceptible


def _flows(rates: Mapping[str, Expr], infected: list[str]) -> dict[str, list[str]]:
    """For each state, those that its members move to.

    A move is a loss that appears, whole or times a share, as another state's gain. Shedding is
    no loss, so virus in the environment does not count as people.
    """
    gains: list[tuple[str, frozenset[Expr]]] = []
    losses: list[tuple[str, frozenset[Expr]]] = []
    # Infected states first: a running total of cases may repeat their gain.
    for state in sorted(rates, key=lambda state: state not in infected):
        for term in terms_of(rates[state], lambda *_: True):
            leaves = frozenset(node for node in walk([term]) if not node.args)
            if not is_subtracted(term):
                gains.append((state, leaves))
            elif symbol(state) in leaves:
                losses.append((state, _unsigned(leaves)))
    flows: dict[str, list[str]] = {state: [] for state in rates}
    gains_with = defaultdict(list)  # so that a full contact matrix does not try every pair
    for state, gain in gains:
        for leaf in gain:
            gains_with[leaf].append((state, gain))
    for source, loss in losses:
        likely = min((gains_with[leaf] for leaf in loss), key=len)
        takers = [(state, gain) for state, gain in likely if state != source and loss <= gain]
        shared = any(gain != loss for _, gain in takers)
        flows[source] += [state for state, _ in (takers if shared else takers[:1])]
    return {state: list(dict.fromkeys(takers)) for state, takers in flows.items()}


def _unsigned(leaves: frozenset[Expr]) -> frozenset[Expr]:
    return frozenset(-leaf if is_subtracted(leaf) else leaf for leaf in leaves)
