"""Random compartment models, each written out for sweepcube and solved by other means."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

from tests.support.references import inverse_laplace
from tests.support.volterra import Volterra

# Of the state x that a flow leaves, another state z, and a number c: as text, and as a function.
LAWS = {
    "linear": ("{x}", lambda x, z, c: x),
    "mass action": ("{x} * {z}", lambda x, z, c: x * z),
    "saturation": ("{z} * {x} / ({c} + {x})", lambda x, z, c: z * x / (c + abs(x))),
    "hill": (
        "{x} * {z}^2.5 / ({c}^2.5 + {z}^2.5)",
        lambda x, z, c: x / (1 + c**2.5 / (abs(z) ** 2.5 + 1e-280)),
    ),
    "source": ("1", lambda x, z, c: 1.0),
}


class Flow(NamedTuple):
    law: str
    source: int
    target: int  # the number of states stands for the outside
    other: int
    rate: float
    constant: float
    switch: str  # "", "window", "wave" or "threshold": when the flow is cut to a tenth
    place: float  # of that switch, in (0, 1)


class Compartments(NamedTuple):
    start: list[float]
    flows: list[Flow]
    orders: list[float]
    end: float

    def model(self):
        names = [f"x{i}" for i in range(len(self.start))]
        terms, flows = [["0"] for _ in [*names, "outside"]], {}
        for j, flow in enumerate(self.flows):
            law = LAWS[flow.law][0].format(x=names[flow.source], z=names[flow.other], c=f"c{j}")
            cut = {
                "": "0",
                "window": f"p{j} * end < t < (p{j} + 0.2) * end",
                "wave": f"sin(20 * t / end) > p{j}",
                "threshold": f"{names[flow.other]} > p{j}",
            }[flow.switch]
            flows[f"f{j}"] = f"k{j} * {law}" + (f" * where({cut}, 0.1, 1)" if flow.switch else "")
            terms[flow.target].append(f"+ f{j}")
            if flow.law != "source":
                terms[flow.source].append(f"- f{j}")
        parameters = {"end": self.end}
        for j, flow in enumerate(self.flows):
            parameters |= {f"k{j}": flow.rate, f"c{j}": flow.constant, f"p{j}": flow.place}
        return {
            "order": dict(zip(names, self.orders, strict=True)),
            "parameters": parameters,
            "initial": dict(zip(names, self.start, strict=True)),
            "define": flows,
            "equations": {name: " ".join(own) for name, own in zip(names, terms, strict=False)},
        }

    def is_cut(self, flow, t):
        if flow.switch == "window":
            return flow.place * self.end < t < (flow.place + 0.2) * self.end
        return flow.switch == "wave" and math.sin(20 * t / self.end) > flow.place

    def stops(self):
        """The times of the switches in t, and the end."""
        times = []
        for flow in self.flows:
            if flow.switch == "window":
                times += [flow.place, flow.place + 0.2]
            if flow.switch == "wave":
                turn = math.asin(flow.place)
                times += [
                    (x + 2 * math.pi * n) / 20 for x in (turn, math.pi - turn) for n in range(4)
                ]
        return [self.end * share for share in sorted({t for t in times if t < 1} | {1})]

    def rates(self, y, cuts):
        change = [0.0] * (len(self.start) + 1)
        for flow, cut in zip(self.flows, cuts, strict=True):
            amount = LAWS[flow.law][1](y[flow.source], y[flow.other], flow.constant)
            amount = amount * flow.rate * (0.1 if cut else 1)
            change[flow.target] = change[flow.target] + amount
            if flow.law != "source":
                change[flow.source] = change[flow.source] - amount
        return change[:-1]


class NoReferenceError(Exception):
    """The other solver could not do this model."""


class Reference(NamedTuple):
    times: np.ndarray  # dense enough to show every peak
    states: object  # from times to an array on (state, time)


def by_scipy(system, method, rtol):
    """Restarted at each switch. The thresholds are found as events."""
    pieces, sides, t, y, calls = [], [], 0.0, np.array(system.start), 0
    above = [f.switch == "threshold" and y[f.other] > f.place for f in system.flows]
    watched = [j for j, flow in enumerate(system.flows) if flow.switch == "threshold"]

    def rates(_, y):
        nonlocal calls
        if (calls := calls + 1) > 60_000 or len(pieces) > 60:
            raise NoReferenceError
        return system.rates(y.tolist(), cuts)

    def crossing(j):
        def margin(_, y):
            return y[system.flows[j].other] - system.flows[j].place

        margin.terminal, margin.direction = True, -1 if above[j] else 1
        return margin

    for stop in system.stops():
        while t < stop:
            cuts = [
                a or system.is_cut(f, (t + stop) / 2)
                for a, f in zip(above, system.flows, strict=True)
            ]
            # From 0, so that a fast start after a switch is not lost in the rounding of t.
            part = solve_ivp(
                rates,
                (0, stop - t),
                y,
                method,
                dense_output=True,
                rtol=rtol,
                atol=1e-20,
                events=[*map(crossing, watched)],
            )
            if not part.success:
                raise NoReferenceError
            pieces.append((t, part))
            sides.append(above.copy())
            t, y = stop if part.status == 0 else t + part.t[-1], part.y[:, -1]
            for j, found in zip(watched, part.t_events or (), strict=False):
                above[j] ^= len(found) > 0
    starts = [start for start, _ in pieces]

    def states(times):
        which, found = np.searchsorted(starts, times, "right") - 1, np.empty((len(y), len(times)))
        for n in np.unique(which):
            found[:, which == n] = pieces[n][1].sol(times[which == n] - starts[n])
        return found

    steps = np.unique(np.concatenate([start + part.t for start, part in pieces]))
    times = np.interp(np.arange(8 * len(steps) - 7) / 8, np.arange(len(steps)), steps)
    reference = Reference(np.minimum(times, system.end), states)
    # Where a threshold's side is not the one assumed, the run slides, or a crossing was missed.
    for (_, part), assumed in zip(pieces, sides, strict=True):
        for j in watched:
            margins = (
                part.sol(np.linspace(0, part.t[-1], 2000))[system.flows[j].other]
                - system.flows[j].place
            )
            if (-margins.min() if assumed[j] else margins.max()) > 1e-8:
                raise NoReferenceError
    return reference


def by_laplace(system):
    """For linear flows without cycles, and sources that switch: Mittag-Leffler functions."""
    size, orders = len(system.start), np.array(system.orders)
    edges = [0, *system.stops()]
    cuts = [
        [system.is_cut(f, (a + b) / 2) for f in system.flows] for a, b in itertools.pairwise(edges)
    ]
    inflows = np.array([system.rates(np.zeros(size), own) for own in cuts])
    matrix = (np.array([system.rates(unit, cuts[0]) for unit in np.eye(size)]) - inflows[0]).T

    def response(times, start, inflow):
        def transform(s):
            powers = s[..., None] ** orders
            solved = (powers * start + inflow) / s[..., None]
            for i in range(size):  # the matrix is triangular
                solved[..., i] = (solved[..., i] + solved[..., :i] @ matrix[i, :i]) / (
                    powers[..., i] - matrix[i, i]
                )
            return np.moveaxis(solved, -1, 0)

        return np.where(
            times > 0, inverse_laplace(transform, np.where(times > 0, times, 1)), start[:, None]
        )

    def states(times):
        found = response(times, np.array(system.start), inflows[0])
        for edge, jump in zip(edges[1:], np.diff(inflows, axis=0), strict=False):
            found += response(times - edge, np.zeros(size), jump)
        return found

    shares = np.concatenate([[0], np.geomspace(1e-60, 1e-3, 3000), np.geomspace(1e-3, 1, 2000)])
    times = np.concatenate([a + (b - a) * shares for a, b in itertools.pairwise(edges)])
    return Reference(np.unique(np.minimum(times, system.end)), states)


def by_volterra(system, intervals):
    def rates(t, y, side):
        return system.rates(y, [system.is_cut(flow, side) for flow in system.flows])

    try:
        solution = Volterra(rates, system.start, system.orders, system.stops(), intervals)
    except ArithmeticError:
        raise NoReferenceError from None
    return Reference(None, lambda times: np.array([solution(t) for t in times]).T)


def compartments(kind, seed):
    """`kind` is ordinary, linear (a Caputo model with exact solution), or nonlinear (Caputo)."""
    random = np.random.default_rng(seed)

    def pick(choices):
        return choices[random.integers(len(choices))]

    def decades(low, high):
        return 10 ** (pick(range(round(10 * low), round(10 * high) + 1)) / 10)

    size = pick([2, 3, 4])
    states = range(size)
    start = [decades(-1, 1), *(pick([0.0, decades(-4, 1)]) for _ in states[1:])]
    switches = ["", "", "window", "wave", "threshold"][: {"ordinary": 5, "linear": 4}.get(kind, 3)]
    flows = []
    for j in range(pick(range(2, 7))):
        law = pick(["linear", "source"] if kind == "linear" else list(LAWS))
        source = pick(states) if j else 0
        targets = [i for i in range(size + 1) if i > source or (i < source and kind != "linear")]
        flows.append(
            Flow(
                law=law,
                source=source,
                target=pick(states if law == "source" else targets),
                other=pick(states),
                rate=decades(-2, 0.5) if kind == "nonlinear" or law == "source" else decades(-3, 5),
                constant=decades(-1, 1) if kind == "nonlinear" else decades(-7, 1),
                switch="" if kind == law == "linear" else pick(switches),
                place=pick(range(5, 96)) / 100 + (j + 1) * math.pi * 1e-4,
            )
        )
    choices = [0.15, 0.3, 0.5, 0.7, 0.9, 0.99] if kind == "linear" else [0.5, 0.7, 0.9]
    orders = [1.0 if kind == "ordinary" else pick(choices)] * size
    if kind != "ordinary" and pick([False, True]):
        orders[1:] = [pick([pick(choices), 1.0]) for _ in orders[1:]]
    return Compartments(start, flows, orders, decades(0, 1 if kind == "nonlinear" else 2.5))
