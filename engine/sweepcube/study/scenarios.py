"""The [scenarios] table."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sweepcube.errors import InputError, at_key
from sweepcube.files.sections import as_formula
from sweepcube.model.model import Model, read_whole
from sweepcube.model.scenarios import Scenarios
from sweepcube.model.schema import is_array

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


def standing_alone(table: Scenarios, model: Model, folder: Path) -> Scenarios:
    """The table with plain numbers, formulas and inline arrays, as a cube can store it."""
    plain: dict[str, dict[str, Any]] = {label: {} for label in table}
    for label, changes in table.items():
        for key, value in changes.items():
            with at_key(f"scenarios.{label}", key, value):
                whole = is_array(value)
                own = read_whole(model, key, value, folder)[1] if whole else as_formula(value)
                plain[label][str(key)] = own
    return plain
