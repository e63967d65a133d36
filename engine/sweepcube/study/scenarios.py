"""The [scenarios] table."""

from collections.abc import Mapping
from typing import Any

from sweepcube.errors import InputError, at_key
from sweepcube.files.sections import as_formula
from sweepcube.model.expression import Expr
from sweepcube.model.model import Model, parameter_named, system_of
from sweepcube.model.scope import Entry, Scope, read_constant

_MOST_SCENARIOS = 1000


def scenario_keys(table: Mapping[str, Any]) -> list[str]:
    """Every key that some scenario sets."""
    if len(table) > _MOST_SCENARIOS:
        raise InputError(f"a study may have at most {_MOST_SCENARIOS:,} scenarios. Use a grid.")
    for label, changes in table.items():
        with at_key("scenarios", label, changes):
            if not label or label != label.strip() or set(label) & set("[],/"):
                raise InputError("a scenario's name cannot hold [ ] , or /, or end in a space.")
            if not isinstance(changes, Mapping):
                raise InputError(
                    "a scenario is a table of parameters, such as { beta = 0.2 } or {}."
                )
    return [str(key) for changes in table.values() for key in changes]


def read_scenarios(table: Mapping[str, Any], model: Model) -> list[dict[str, Expr]]:
    """For each scenario, the new values of some parameters, as formulas of the old ones."""
    system, scenarios = system_of(model), []
    scope = Scope(system.meanings)
    for label, changes in table.items():
        scenario = {}
        for key, formula in changes.items():
            with at_key(f"scenarios.{label}", key, formula):
                entry = Entry(f"scenarios.{label}", key, as_formula(formula))
                scenario[parameter_named(str(key), model)] = read_constant(
                    scope, entry, system.states
                )
        scenarios.append(scenario)
    return scenarios
