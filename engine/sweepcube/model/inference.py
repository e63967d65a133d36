"""The flows that a model's equations stand for, found from what the equations compute.

Each equation is multiplied out. Terms that are proportional as functions of the states, such as
b * S * I / N and (1 - ve) * I * S / N, belong to one process, however they are spelled. They are
found by their values at a few random states. Within a process, each state's terms are added up, and
what one state loses while others gain it is a flow between them.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np

from sweepcube.expr.expression import (
    COMPARISONS,
    LOGIC,
    ZERO,
    Expr,
    depending_on,
    fold,
    names_in,
    symbol,
    walk,
)
from sweepcube.expr.numeric import compute, evaluate
from sweepcube.expr.terms import terms_of
from sweepcube.model.flows import Flow, net_rates, transfer

Points = Mapping[str, Any]  # for each name a number, or its values at several points
_POINTS = 6
_SAME = 1e-9
_MOST_TRIED = 10  # gains, among which a set that adds up to the loss is sought


class _Change(NamedTuple):
    """What one process does to one state."""

    state: str
    rate: Expr
    size: float  # at a typical point


def typical_points(parameters: Mapping[str, float], initial: Mapping[str, Expr]) -> dict[str, Any]:
    """Random states, with parameters near their values at which nothing cancels or is off."""
    generator = np.random.default_rng(0)
    sizes = evaluate([*initial.values()], parameters)
    scale = max((float(size) for size in sizes if 0 < size < np.inf), default=1.0) / len(initial)
    points: dict[str, Any] = {
        name: (value or 1e-3) * generator.uniform(0.9, 1) for name, value in parameters.items()
    }
    return points | {s: scale * 10 ** generator.uniform(-2, 0, _POINTS) for s in initial}


def typical_values(roots: Sequence[Expr], points: Points) -> list[Any]:
    """The values of the roots, with each choice between branches replaced by a mix of them.

    So a term counts even if time, a series or a condition switches it off at all of the points.
    A condition counts as a chance, and logic as that of independent events.
    """
    shares = _shares(roots, points)

    def rule(node: Expr, args: list[Any]) -> Any:
        if node.op in ("symbol", "number"):
            return np.float64(node.value) if node.op == "number" else points[node.value]
        if node.op in ("where", *LOGIC):
            pairs = zip(node.args, args, strict=True)
            first, *others = (x if arg.op in (*COMPARISONS, *LOGIC) else 0.3 for arg, x in pairs)
            if node.op == "where":
                return first * args[1] + (1 - first) * args[2]
            both = first * (others[0] if others else 0)
            return {"not": 1 - first, "and": both, "or": first + sum(others) - both}[node.op]
        if node.op in ("min", "max"):
            lower, upper = args if node.op == "min" else args[::-1]
            return shares[node] * lower + (1 - shares[node]) * upper
        if node.op in (*COMPARISONS, "time", "table", "series", "floor"):
            return shares.get(node, 0.3)
        value = compute(node.op, args)
        return shares[node] if node.op == "exp" and not np.any(value) else value  # a distant pulse

    with np.errstate(all="ignore"):
        return fold(roots, rule)


def _shares(roots: Sequence[Expr], points: Points) -> dict[Expr, float]:
    """A number between 0 and 1 for each switch, which follows from what its arguments compute.

    For a comparison, that is the direction of the gap between its sides, at a few random states and
    times. So x > y, y < x and 100 * x / y > 100 get one number, and x <= y gets 1 less that.
    """
    two_sided = (*COMPARISONS, "min", "max")
    nodes = [node for node in walk(roots) if node.op in (*two_sided, "series", "floor", "exp")]
    probes = [
        node.args[1] - node.args[0] if node.op in two_sided else node.args[node.op == "series"]
        for node in nodes
    ]
    values = {name: _probe_value(name, np.ndim(points[name]) > 0) for name in names_in(probes)}
    shares = {}
    for node, found in zip(nodes, evaluate(probes, values, _probe_value("", True)), strict=True):
        found = np.nan_to_num(found, posinf=1, neginf=-1)
        if node.op not in two_sided:
            own = _probe_value(node.args[0].value.name, False) if node.op == "series" else 1
            shares[node] = 0.3 + 0.1 * np.sin(own + np.arcsinh(found.mean()))
            continue
        lean = found.mean() / ((np.abs(found).max() or 1) + (found.ndim == 0))
        shares[node] = 0.2 + 0.1 * lean**2 if node.op == "eq" else 0.5 + 0.45 * lean
    return shares


@lru_cache(maxsize=4096)
def _probe_value(name: str, varies: bool) -> Any:
    """Random numbers that depend on the name alone, so that all calls give a switch one share."""
    return np.random.default_rng(list(name.encode())).uniform(0.5, 2, _POINTS if varies else None)


def infer_flows(
    equations: Mapping[str, Expr],
    acting: Collection[str],
    infected: Collection[str],
    points: Points,
) -> list[Flow]:
    """Flows that add up to the equations. The `acting` states are those that rates depend on."""
    moving = depending_on(equations.values(), set(map(symbol, acting)).__contains__)
    terms = [
        (state, term)
        for state, rate in equations.items()
        for term in terms_of(rate, lambda part, _: part in moving, branches=True)
    ]
    table = np.zeros((len(terms), _POINTS))
    for row, values in enumerate(typical_values([term for _, term in terms], points)):
        table[row] = values
    flows: list[Flow] = []
    for members in proportional_rows(table):
        rates: dict[str, Expr] = defaultdict(lambda: ZERO)
        sizes: dict[str, list[float]] = defaultdict(list)
        column = np.abs(table[members[0]]).argmax()
        for row in members:
            state, term = terms[row]
            rates[state] += term
            sizes[state].append(table[row, column])
        changes = [
            _Change(state, rate, sum(sizes[state]))
            for state, rate in rates.items()
            if not (_cancel(sizes[state]) and any(sizes[state]))
        ]
        # A running total may repeat the gain of the state that the flow really goes to.
        changes.sort(key=lambda change: (change.state not in acting, -change.size))
        flows += _flows_of_process(changes, infected) if changes else ()
    return flows


def _cancel(sizes: list[float]) -> bool:
    return bool(abs(sum(sizes)) <= _SAME * sum(map(abs, sizes)))


def proportional_rows(table: np.ndarray) -> list[list[int]]:
    """The rows in sets of multiples of one another. A row of zeros or NaN stands alone."""
    first, second = np.random.default_rng(0).uniform(0, 1, (2, table.shape[1]))
    with np.errstate(all="ignore"):
        shapes = (table * first).sum(axis=1) / (table * second).sum(axis=1)
        order = np.argsort(shapes)
        breaks = np.flatnonzero(~(np.abs(np.diff(shapes[order])) <= 1e-12)) + 1
    return sorted(sorted(rows.tolist()) for rows in np.split(order, breaks) if len(rows))


def _flows_of_process(changes: list[_Change], infected: Collection[str]) -> Iterator[Flow]:
    """The flows out of the state that loses most; and what else comes and goes."""
    source = min(changes, key=lambda change: change.size)
    gains = [change for change in changes if change.size > 0]
    moves = _moves(source, gains, infected) if source.size < 0 else []
    for state, rate, size in changes:
        if state == source.state and moves:
            if not _cancel([size, *(move.size for move in moves)]):
                yield transfer(-sum((move.rate for move in moves), rate), state, None)
        elif any(move.state == state for move in moves):
            yield transfer(rate, source.state, state)
        else:
            yield transfer(-rate, state, None) if size < 0 else transfer(rate, None, state)


def _moves(source: _Change, gains: list[_Change], infected: Collection[str]) -> list[_Change]:
    """The gains that come out of the source's loss. The others are births, shedding or counts."""
    counts = range(len(gains), 0, -1) if len(gains) <= _MOST_TRIED else [len(gains)]
    for chosen in (chosen for count in counts for chosen in combinations(gains, count)):
        if _cancel([source.size, *(gain.size for gain in chosen)]):
            return list(chosen)
    # Some of the loss leaves the model, so a small gain may as well be shedding. Between infected
    # states, it is taken as a move only if one constant is in both the loss and the gain.
    constants = {node for node in walk([source.rate]) if not node.args} - {symbol(source.state)}
    left, moves = -source.size * (1 + _SAME), []
    for gain in gains:
        between_infected = source.state in infected and gain.state in infected
        if gain.size <= left and not (between_infected and constants.isdisjoint(walk([gain.rate]))):
            left -= gain.size
            moves.append(gain)
    return moves


def repeating_flows(
    equations: Mapping[str, Expr], flows: Sequence[Flow], points: Points
) -> Iterator[str]:
    """The states whose equation has a term that one of the flows already gives them."""
    for state, rate in equations.items():
        if given := [f.stoichiometry[state] * f.rate for f in flows if state in f.stoichiometry]:
            found = typical_values([*given, *terms_of(rate, lambda *_: False)], points)
            pairs = product(found[: len(given)], found[len(given) :])
            if any(np.ndim(a) and np.any(a) and np.allclose(a, b, _SAME, 0) for a, b in pairs):
                yield state


def needs_target(flow: Flow, target: str, points: Points) -> bool:
    """Whether a flow stops once its target is empty, as predation does and recovery does not."""
    if target not in names_in([flow.rate]):
        return False
    usual, without = (typical_values([flow.rate], p)[0] for p in (points, {**points, target: 0.0}))
    return bool(np.any(usual) and not np.any(without))


def new_infections_in(
    flows: Sequence[Flow], infected: Collection[str], points: Points
) -> dict[str, Expr]:
    """What flows into each infected state from uninfected ones, if the infected cause it."""
    entering = [
        (flow, source, target)
        for flow in flows
        for source in [s for s in flow.sources if s not in infected][:1]
        for target in flow.targets
        if target in infected
    ]
    parts = [Flow(flow.rate, {to: flow.stoichiometry[to]}) for flow, _, to in entering]
    # Multiplied out, (1 - k * I) * S * I has a term that seems to flow back. It is no recovery.
    routes = {(source, target) for _, source, target in entering}
    parts += [
        Flow(flow.rate, {source: flow.stoichiometry[source]})
        for flow in flows
        for source in flow.sources
        if any((to, source) in routes and needs_target(flow, to, points) for to in flow.targets)
    ]
    found = net_rates(parts)
    inflows = {state: found[state] for state in infected if state in found}
    caused = {s: x for s, x in inflows.items() if any(name in infected for name in names_in([x]))}
    return caused or inflows  # the analysis explains why imports alone have no R0
