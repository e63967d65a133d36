"""Workload ode-many: eight ordinary models, each written once for sweepcube and for heyoka."""

from typing import NamedTuple

import numpy as np

from benchmarks.duels import CHECKED, Point, duel, error_of, own_results, peer_point, rows_of
from benchmarks.measure import run_timer, side_by_side, verdict
from benchmarks.workloads import design


class Case(NamedTuple):
    initial: dict
    equations: dict
    varied: dict  # each within +-50% of this value
    end: float
    define: dict = {}  # noqa: RUF012
    lockdown: bool = False  # `on` is 1 from the day `start`, for `days` days


def _seirs(new):
    return {"S": f"w*R - {new}", "E": f"{new} - s*E", "I": "s*E - g*I", "R": "g*I - w*R"}


_START = {"S": 0.998, "E": 0.001, "I": 0.0009, "R": 0.0001}
_RATES = {"b": 0.5, "s": 0.25, "g": 0.14, "w": 0.01}
CASES = {
    "seitrv": Case(
        {"S": 8998505, "E": 1000, "I": 475, "T": 10, "R": 10, "V": 10000},
        {
            "S": "271.23 - new - 3.01e-5*S",
            "E": "new - (eps + 3.01e-5)*E",
            "I": "eps*E - (1.8887e-7 + 0.01 + 3.01e-5)*I",
            "T": "1.8887e-7*I - (1/15 + 1.7826e-5 + 3.01e-5)*T",
            "R": "T/15 - 3.01e-5*R",
            "V": "2.3*E - V",
        },
        {"f0": 3.11e-8, "g0": 2e-10, "l0": 1.03e-8, "r": 1.01e-4, "eps": 1 / 7},
        365,
        {"new": "S*(f0*E/(1 + r*E) + g0*I/(1 + r*I) + 1.3e-9*T/(1 + r*T) + l0*V/(1 + r*V))"},
    ),
    "seirs": Case(_START, _seirs("b*S*I"), _RATES, 365),
    "seasons": Case(
        {"S": 0.9, "I": 0.001, "R": 0.099},
        {"S": "0.005*R - new", "I": "new - g*I", "R": "g*I - 0.005*R"},
        {"b": 0.4, "a": 0.2, "g": 0.12},
        1095,
        {"new": "b*(1 + a*cos(0.0172*t))*S*I"},
    ),
    "vector": Case(
        {"S": 0.997, "E": 0.001, "I": 0.001, "R": 0.001, "U": 2, "V": 0.001},
        {
            "S": "0.002*R - bitten",
            "E": "bitten - 0.2*E",
            "I": "0.2*E - g*I",
            "R": "g*I - 0.002*R",
            "U": "2*m - biting - m*U",
            "V": "biting - m*V",
        },
        {"a": 0.25, "g": 0.12, "m": 0.08},
        365,
        {"bitten": "a*S*V", "biting": "a*U*I/(S + E + I + R)"},
    ),
    "predators": Case(
        {"x": 1, "y": 0.5},
        {"x": "r*x*(1 - x/k) - eaten", "y": "0.5*eaten - 0.2*y"},
        {"r": 0.8, "k": 2, "h": 1},
        200,
        {"eaten": "x*y/(h + x)"},
    ),
    "powers": Case(_START, _seirs("b*S**1.2*I**0.95"), _RATES, 365),
    "caution": Case(_START, _seirs("b*exp(-k*I)*S*I"), {**_RATES, "k": 20}, 365),
    "lockdown": Case(
        _START, _seirs("b*(1 - 0.7*on)*S*I"), {**_RATES, "start": 30, "days": 60}, 365, {}, True
    ),
}


def study(name, runs, rtol=1e-6):
    case = CASES[name]
    switch = {"on": "start <= t < start + days"} if case.lockdown else {}
    return {
        "model": {
            "parameters": case.varied,
            "initial": case.initial,
            "define": {**case.define, **switch},
            "equations": case.equations,
        },
        "vary": {name: {"relative": 0.5} for name in case.varied},
        "design": design(runs),
        "time": {"end": case.end},
        "solver": {"rtol": rtol},
        "outputs": {f"final_{state}": f"final({state})" for state in case.initial},
    }


def heyoka(name, tolerance, registers=2):
    """A function from rows on (parameter, run) to final states on (run, state), in batch mode."""
    import heyoka

    case, size = CASES[name], registers * heyoka.recommended_simd_size()
    states = heyoka.make_vars(*case.initial)
    names = dict(zip(case.initial, states, strict=True))
    names |= {key: heyoka.par[i] for i, key in enumerate(case.varied)}
    names |= {"t": heyoka.time, "cos": heyoka.cos, "exp": heyoka.exp}
    names["on"] = heyoka.par[len(case.varied)]
    for key, formula in case.define.items():
        names[key] = eval(formula, names)
    system = [(names[state], eval(rate, names)) for state, rate in case.equations.items()]
    start = np.repeat(np.array([*case.initial.values()], float)[:, None], size, axis=1)
    integrator = heyoka.taylor_adaptive_batch(system, start, tol=tolerance, fast_math=True)

    def solve(rows):
        out, state, values = (
            np.empty((len(start), rows.shape[1])),
            integrator.state,
            integrator.pars,
        )
        for first in range(0, rows.shape[1], size):
            own = rows[:, first : first + size]
            integrator.set_time(0.0)
            state[:], values[: len(rows)] = start, own
            if case.lockdown:  # it stops on each switch, which is faster than its events
                for stop in (own[-2], own[-2] + own[-1]):
                    integrator.propagate_until(stop)
                    values[-1] = 1 - values[-1]
            integrator.propagate_until(float(case.end))
            out[:, first : first + size] = state
        return out.T

    return solve


def against_heyoka(name, goal, runs=2**19):
    """How many times faster a whole sweep is, at an error no larger than heyoka's."""
    rows = rows_of(study(name, runs), 2**13)
    reference = heyoka(name, 1e-17)(rows[:, : 8 * CHECKED])
    tolerance = next(
        tolerance
        for tolerance in goal * np.geomspace(10, 1e-6, 15)
        if error_of(heyoka(name, tolerance)(rows[:, : len(reference)]), reference) <= goal
    )
    variants = [
        peer_point(f"{tolerance:.0e}, {r} registers", heyoka(name, tolerance, r), rows, reference)
        for r in (1, 2, 4)
    ]
    theirs = variants[np.median(side_by_side([p.timer for p in variants], 3), axis=1).argmin()]
    for rtol in np.geomspace(100 * goal, 1e-3 * goal, 21):
        own = study(name, runs, rtol)
        if (error := error_of(own_results(own, len(reference)), reference)) <= theirs.error:
            ours = Point(f"rtol {rtol:.1e}", error, run_timer(own), 0)
            return duel("heyoka", ours, theirs, 1.2, rounds=3, least=1)
    raise AssertionError("no setting of sweepcube is as accurate as heyoka")


def many_models():
    for goal in (1e-6, 1e-9):
        ratios = []
        for name in CASES:
            print(f" {name}, to {goal:g}")
            ratios.append(against_heyoka(name, goal))
        verdict(f" geometric mean, to {goal:g}", np.exp(np.log(ratios).mean()), least=2)
