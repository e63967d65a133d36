"""What a study's scenarios do to the parameters of a model."""

from collections.abc import Mapping
from typing import Any

from sweepcube.errors import InputError, at_key
from sweepcube.expr.expression import TIME, Expr, names_in, number, walk
from sweepcube.expr.scope import Scope
from sweepcube.files.spelling import find_array
from sweepcube.model.model import Model, parameter_named, read_overrides, system_of
from sweepcube.model.schema import is_array

Scenarios = Mapping[str, Mapping[str, Any]]


def read_scenarios(table: Scenarios, model: Model) -> list[dict[str, Expr]]:
    """For each scenario, the new values of some parameters, as formulas of the old ones."""
    scenarios = []
    for label, changes in table.items():
        scenario: dict[str, Expr] = {}
        for key in sorted(changes, key=lambda key: "[" in key):  # an entry wins over its array
            with at_key(f"scenarios.{label}", key, changes[key]):
                scenario |= _read_change(key, changes[key], model)
        scenarios.append(scenario)
    return scenarios


def _read_change(key: str, value: Any, model: Model) -> dict[str, Expr]:
    if is_array(value):
        return {name: number(x) for name, x in read_overrides(model, {key: value}).items()}
    system = system_of(model)
    target = find_array(key, system.arrays, system.meanings)
    if target is None or system.entries_of(target)[0] not in system.parameters:
        target = parameter_named(key, model)
    scope = Scope(system.meanings, dimensions=system.dimensions, arrays=system.arrays)
    changes = scope.read_for(target, value)
    roots = list(changes.values())
    if TIME in walk(roots) or not set(names_in(roots)) <= set(system.parameters):
        raise InputError(
            "a scenario sets parameters before the run, so this may use only parameters. For a "
            "change during the run, give the model an event, and set its parameters here."
        )
    return changes
