"""`analyze`: R0, equilibria and stability of one set of parameter values."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sweepcube.design.distributions import read_distribution
from sweepcube.epidemic.analyser import Analyser, Equilibria, Shares, missed_equilibrium
from sweepcube.epidemic.bifurcation import bifurcation as find_bifurcation
from sweepcube.epidemic.dwindling import unconserved_states
from sweepcube.epidemic.formula import r0_formula
from sweepcube.epidemic.frozen import rates_change_with
from sweepcube.epidemic.reproduction import Reproduction
from sweepcube.epidemic.stability import REASONS
from sweepcube.epidemic.start import far_start_notice, start_if_far
from sweepcube.epidemic.structure import Structure
from sweepcube.errors import InputError, at_key, listing, reading
from sweepcube.expr.expression import TIME, symbol
from sweepcube.files.sections import as_number, as_table
from sweepcube.model.model import (
    Model,
    ModelLike,
    as_model,
    parameter_named,
    read_overrides,
    system_of,
    with_arrays_set,
    with_settable,
)
from sweepcube.model.naming import Naming
from sweepcube.model.system import System

_RANDOM_STARTS = 512


def analyze(
    model: ModelLike,
    *,
    parameters: Mapping[str, Any] | None = None,
    time: float = 0.0,
    bifurcation: str | None = None,
    span: Sequence[float] | None = None,
) -> dict[str, Any]:
    """Derive R0, the equilibria and their stability from a model with an [epidemic] table.

    Args:
        model: a `Model`, a built-in name, or a path.
        parameters: values that replace the model's.
        time: rates that depend on time are frozen at this time.
        bifurcation: a parameter. Adds `bifurcation`, with the `value` at which R0 = 1, the
            `direction`, the coefficients `a` and `b`, and the `branches` as a Dataset.
        span: the lowest and highest value of that parameter for the branches.

    Returns:
        A dict with `R0`, `R0_parts` (`by_state` and `by_term`), `R0_formula` (`text` and `latex`,
        or None), `elasticity`, `equilibria` and `notes`. Each equilibrium has `kind`, `state`,
        `eigenvalues`, `stable` (None for no verdict) and the `reason` for no verdict. The
        entries of arrays have names such as `S[old]`; `elasticity` also has each whole array.

    Examples:
        >>> import sweepcube as sc
        >>> result = sc.analyze("sir", parameters={"beta": 0.25})
        >>> round(result["R0"], 6), result["R0_formula"]["text"]
        (2.5, 'beta/gamma')
    """
    with reading(None if isinstance(model, Model | Mapping) else model):
        model, parameters = with_arrays_set(as_model(model), as_table(parameters))
        model = with_settable(model, parameters)
        system = system_of(model)
        values = {**model.parameters, **read_overrides(model, parameters)}
        system.check_values(values)
        with at_key("", "time", time):
            time = as_number(time)
        structure = Structure(system, values, time=time)
        analyser = Analyser(structure)
        found = analyser.checked_threshold()

        leaves = {symbol(name): value for name, value in values.items()}
        if not np.isnan(at_start := start_if_far(analyser.generation, leaves, found)[0]):
            far_start_notice(found.r0[0], at_start).emit()
        equilibria = analyser.equilibria(leaves, found, random_starts=_RANDOM_STARTS)
        reproduction = Reproduction(analyser.generation, found)
        result: dict[str, Any] = {
            "R0": reproduction.r0,
            "R0_parts": {
                "by_state": reproduction.parts_by_state(),
                "by_term": reproduction.parts_by_term(),
            },
            "R0_formula": r0_formula(analyser.generation, reproduction.point, reproduction.r0),
            "elasticity": _with_whole_arrays(reproduction.elasticities(), system),
            "equilibria": [
                _describe(structure, equilibria, rank) for rank in range(len(equilibria.states))
            ],
            "notes": _notes(
                structure, reproduction, bool(missed_equilibrium(found, equilibria)[0])
            ),
        }
        shares = analyser.endemic_shares(leaves, found, equilibria)
        if len(shares.runs):
            result["notes"].append(_note_on_shares(structure, shares))
        if bifurcation is not None:
            result["bifurcation"] = find_bifurcation(
                structure, parameter_named(bifurcation, model), _checked_span(span)
            )
            naming = Naming(model.to_dict().get("labels", {}))
            result["bifurcation"]["branches"].attrs |= naming.to_attributes()
        elif span is not None:
            raise InputError("a range needs a parameter. Add --bifurcation (bifurcation=).")
    return result


def _with_whole_arrays(elasticities: dict[str, float], system: System) -> dict[str, float]:
    """The elasticity to scaling all of an array is the sum over its entries."""
    entries = {name: system.entries_of(name) for name in system.arrays}
    return elasticities | {
        name: math.fsum(map(elasticities.__getitem__, own))
        for name, own in entries.items()
        if all(entry in elasticities for entry in own)
    }


def _checked_span(span: Sequence[float] | None) -> tuple[float, float] | None:
    if span is None:
        return None
    with at_key("", "span", span):
        if len(span) != 2:
            raise InputError("give the lowest and the highest value.")
        return read_distribution("uniform", {"low": span[0], "high": span[1]}).bounds


def _describe(structure: Structure, equilibria: Equilibria, rank: int) -> dict[str, Any]:
    states, verdict = structure.system.states, equilibria.stability[rank]
    # Each conservation law and running total has an eigenvalue of exactly 0.
    eigenvalues = np.pad(verdict.eigenvalues[0], (0, len(states) - verdict.eigenvalues.shape[1]))
    eigenvalues[np.abs(eigenvalues) < 1e-40] = 0
    return {
        "kind": "endemic" if rank else "disease_free",
        "state": dict(zip(states, equilibria.states[rank, :, 0].tolist(), strict=True)),
        "eigenvalues": np.sort(eigenvalues)[::-1].tolist(),
        "stable": None if verdict.reason[0] else bool(verdict.stable[0]),
        "reason": REASONS[verdict.reason[0]],
    }


def _note_on_shares(structure: Structure, shares: Shares) -> str:
    states = unconserved_states(structure)
    sizes = shares.states[[structure.system.states.index(state) for state in states], 0]
    parts = (f"{s} {share:.4g}" for s, share in zip(states, sizes / sizes.sum(), strict=True))
    growth = shares.growth[0]
    return (
        "There is no endemic equilibrium in numbers: infection persists while the population "
        f"{'shrinks' if growth < 0 else 'grows'} at the rate {abs(growth):.4g}. Its shares have "
        f"one: {listing(parts)}."
    )


def _notes(structure: Structure, reproduction: Reproduction, missed: bool) -> list[str]:
    system, notes = structure.system, []
    if rates_change_with(system, TIME):
        notes.append(f"Rates that depend on time are frozen at t = {structure.time:g}.")
    if system.events:
        notes.append("Events are left out: each parameter has its value from before them.")
    if not reproduction.unique and system.epidemic:
        origin = (
            "where the initial population settles, had nobody been infected"
            if system.epidemic.disease_free is None
            else "disease_free"
        )
        notes.append(f"The disease-free state is not unique, so it is taken from {origin}.")
    for law in structure.laws.values():
        terms = (
            s if w == 1 else f"{w:g} {s}" for s, w in zip(structure.states, law, strict=True) if w
        )
        notes.append(f"{' + '.join(terms)} is conserved; its zero eigenvalue does not count.")
    if totals := [state for state in system.states if state not in structure.states]:
        notes.append(
            f"No rate depends on {listing(totals)}, so equilibria and stability leave it out."
        )
    if not reproduction.simple:
        notes.append("Routes tie for R0, or nearly, so it has no parts and no elasticities here.")
    if missed:
        notes.append(
            "R0 is above 1, yet no endemic equilibrium was found. The search may have missed one."
        )
    return notes
