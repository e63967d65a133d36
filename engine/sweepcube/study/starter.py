"""The ranges and the text of a first study for a model."""

from collections.abc import Mapping
from typing import Any

import tomli_w

from sweepcube.cube.schema import RESERVED_NAMES
from sweepcube.expr.dimensions import array_name
from sweepcube.expr.expression import names_in, walk
from sweepcube.model.system import System

_MOST_VARIED = 8
_MOST_STATES = 2
_RELATIVE = {"relative": 0.2}


def first_ranges(system: System) -> dict[str, Any]:
    """The entries of [vary]: the orders, the parameters of transmission, then the others."""
    orders = names_in(system.orders.values())
    roots = [*system.rates.values()] or [*system.definitions.values()]
    used = names_in(roots)
    if system.epidemic:
        used = [*names_in(system.epidemic.new_infections.values()), *used]
    # A switch that is tested for an exact value, or for not being 0, has no range.
    tests = [node for node in walk(roots) if node.op in ("eq", "where", "and", "or", "not")]
    switches = {x.value for node in tests for x in node.args[: 1 if node.op == "where" else 2]}
    vary: dict[str, Any] = {}
    for name in sorted(dict.fromkeys([*orders, *used]), key=lambda name: "[" in name):
        value = system.parameters.get(name)
        if value is None or name in (*RESERVED_NAMES, *switches) or len(vary) == _MOST_VARIED:
            continue
        if "[" in name and any("[" not in other for other in vary):
            break  # entries of arrays are varied only where nothing else is
        if name in orders:
            if value < 1:
                vary[name] = [float(f"{end:.2g}") for end in (0.85 * value, min(1.15 * value, 1))]
        elif value:
            vary[name] = _RELATIVE
        elif not system.rates:
            vary[name] = [0.0, 1.0]
    return vary


def states_of_interest(system: System) -> dict[str, str]:
    """The states that a first study reports on: infected ones, where the model says which."""
    states = system.epidemic.infected if system.epidemic else system.states
    whole = list(dict.fromkeys(map(array_name, states)))[:_MOST_STATES]
    return {name: f"sum({name})" if name in system.arrays else name for name in whole}


def study_text(
    model: str,
    system: System,
    vary: Mapping[str, Any],
    end: float | None,
    outputs: Mapping[str, str],
) -> str:
    """The study file, with comments that say what else each table may hold."""
    spare = [name for name in system.parameters if name not in vary and "[" not in name]
    lines = [
        _entry("model", model),
        "",
        "[parameters]   # fixed values that replace the model's",
        *(f"# {_entry(name, system.parameters[name])}" for name in spare),
        "",
        "[vary]         # [low, high], { relative = 0.2 }, or { dist = ... }",
        *(_range_line(name, entry, system.parameters[name]) for name, entry in vary.items()),
        "",
        "[design]",
        'kind = "saltelli"   # for Sobol indices; also lhs, sobol, morris, grid and table',
        "n = 1024",
        "seed = 1",
        'estimator = "chaos"   # narrower intervals from the same runs; only for saltelli',
        *(["", "[time]", f"end = {end:g}"] if end else []),
        "",
        "[outputs]      # peak, trough, peak_time, final, cumulative, at(x, 30), first_time(x > 1)",
        *(_entry(name, formula) for name, formula in outputs.items()),
    ]
    return "\n".join(lines) + "\n"


def _entry(key: str, value: object) -> str:
    return tomli_w.dumps({key: value}).strip()


def _range_line(name: str, entry: Any, value: float) -> str:
    key = _entry(name, 0).removesuffix("0")
    if entry is _RELATIVE:
        return f"{key}{{ relative = {entry['relative']} }}   # about {value:.6g}"
    return f"{key}{entry}"
