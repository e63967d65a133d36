"""What happens where R0 passes 1.

With w and v the right and left null vectors of the Jacobian there, v.w = 1 and w's infected
entries adding up to 1, the prevalence x near the threshold follows x' = a x^2 / 2 + b (p - p*) x:

    a = sum of v_k w_i w_j d2f_k / dx_i dx_j        b = sum of v_k w_i d2f_k / dx_i dp

The bifurcation is forward for a < 0 and backward for a > 0 (Castillo-Chavez and Song,
Mathematical Biosciences and Engineering 1, 2004, theorem 4.1).
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.optimize import brentq

from sweepcube.epidemic.analyser import Analyser
from sweepcube.epidemic.next_generation import Threshold
from sweepcube.epidemic.reproduction import Reproduction
from sweepcube.epidemic.structure import Structure
from sweepcube.errors import InputError
from sweepcube.expr.calculus import along
from sweepcube.expr.expression import number, symbol
from sweepcube.expr.numeric import evaluate, evaluate_matrix

_POINTS = 401
_DECADES = 8


def bifurcation(base: Structure, name: str, span: Sequence[float] | None) -> dict[str, Any]:
    """The critical value of a parameter, the direction there, and the branches over `span`."""
    analyser = Analyser(Structure(base.system, base.values, [name], base.time))

    def at(values: np.ndarray) -> dict:
        return {**{symbol(key): value for key, value in base.values.items()}, symbol(name): values}

    def threshold(values: np.ndarray) -> Threshold:
        return analyser.generation.threshold(at(values), len(values))

    value = base.values[name]
    critical = _critical_value(lambda values: threshold(values).r0, name, value, span)
    there = Analyser(Structure(base.system, {**base.values, name: critical}, (), base.time))
    facts = {"parameter": name, "value": critical, **_coefficients(there, name)}

    if span is None:
        span = sorted([critical / 100, critical * np.clip(1.25 * value / critical, 2, 20)])
    grid = np.linspace(span[0], span[1], _POINTS)
    found = threshold(grid)
    equilibria = analyser.equilibria(at(grid), found)
    states = np.where(found.fault == 0, equilibria.states, np.nan)
    stable = np.where(found.fault == 0, [one.stable for one in equilibria.stability], np.nan)

    def own(label: str) -> str:
        """Our label, unless the model uses it."""
        return own(label + "_") if label in (name, *base.system.states) else label

    dims = (own("branch"), name)
    variables: dict[str, Any] = {
        s: (dims, states[:, row]) for row, s in enumerate(base.system.states)
    }
    variables |= {own("stable"): (dims, stable), own("R0"): (name, found.r0)}
    labels = ["disease_free", *(f"endemic_{rank}" for rank in range(1, len(states)))]
    attributes = {
        "kind": "bifurcation",
        "parameter": name,
        "critical_value": critical,
        "direction": facts["direction"] or "degenerate",
        "infected": next(iter(base.new_infections)),
    }
    return {**facts, "branches": xr.Dataset(variables, {dims[0]: labels, name: grid}, attributes)}


def _critical_value(
    r0: Callable[[np.ndarray], np.ndarray], name: str, value: float, span: Sequence[float] | None
) -> float:
    """The value with R0 = 1 that is nearest the present one."""
    grid = (value or 1.0) * np.logspace(-_DECADES, _DECADES, 2 * _POINTS)
    grid = grid if span is None else np.linspace(span[0], span[1], _POINTS)
    excess = r0(grid) - 1
    crossings = np.flatnonzero((excess[:-1] * excess[1:] <= 0) & (excess[:-1] != excess[1:]))
    if not len(crossings):
        found = excess[np.isfinite(excess)] + 1
        reach = "has no value"
        if len(found):
            reach = f"stays between {found.min():.4g} and {found.max():.4g}"
        raise InputError(
            f"R0 does not pass 1: it {reach} for {name} from {grid[0]:.3g} to {grid[-1]:.3g}. "
            "Choose a parameter with a larger elasticity, or another range."
        )
    first = crossings[np.argmin(np.abs(grid[crossings] - value))]
    low, high = grid[first : first + 2]
    return float(
        brentq(lambda p: r0(np.array([p]))[0] - 1, low, high, xtol=1e-14 * abs(high - low))
    )


def _coefficients(analyser: Analyser, name: str) -> dict[str, Any]:
    structure = analyser.structure
    values = {symbol(key): value for key, value in structure.values.items()}
    parts = Reproduction(analyser.generation, analyser.generation.threshold(values, 1))
    degenerate = {"direction": None, "a": None, "b": None}
    if not parts.simple:
        return degenerate
    f, v_matrix = (evaluate_matrix(m, parts.point) for m in structure.f_and_v)
    infected = np.array([structure.states.index(state) for state in structure.infected])
    others = np.setdiff1d(np.arange(len(structure.states)), infected)
    w = np.zeros(len(structure.states))
    w[infected] = parts.mix / parts.mix.sum()
    v = np.linalg.solve(v_matrix.T, parts.left @ f[analyser.generation.entry_rows])
    v /= v @ w[infected]
    # b is the slope of the leading eigenvalue, which follows from that of R0.
    b = parts.elasticities()[name] / structure.values[name] * (v @ f @ w[infected])

    if len(others):
        slopes = evaluate_matrix(structure.jacobian, parts.point)
        for state, law in structure.laws.items():
            slopes[structure.states.index(state)] = law
        rows = slopes[others] / np.abs(slopes[others]).max(axis=1, keepdims=True, initial=1e-300)
        if np.linalg.svd(rows[:, others], compute_uv=False)[-1] < 1e-13:
            return degenerate  # zero is not a simple eigenvalue, as in a closed SIR model
        w[others] = np.linalg.solve(rows[:, others], -rows[:, infected] @ w[infected])

    direction = {symbol(state): number(x) for state, x in zip(structure.states, w, strict=True)}
    pieces = [*map(structure.rates.__getitem__, structure.infected)]
    pieces += structure.new_infections.values()
    curvature = np.array(evaluate(along(along(pieces, direction), direction), parts.point))
    a = float(v @ curvature[: len(v)])
    clear = abs(a) > 1e-10 * np.abs(v).max() * np.abs(curvature).sum()
    kind = "forward" if a < 0 else "backward"
    return {"direction": kind if clear else None, "a": a, "b": float(b)}
