"""The names that a model file defines, and the keys that refer to its states."""

from collections.abc import Collection, Mapping
from typing import Any

from sweepcube.errors import InputError, at_key, suggest
from sweepcube.expr.scope import Entry
from sweepcube.files.spelling import checked_name, find_name


class Names:
    """The names defined so far, so that none is defined twice."""

    def __init__(self) -> None:
        self.tables: dict[str, str] = {}

    def claim(self, table: str, key: str, formula: Any) -> str:
        """The name that a key defines."""
        with at_key(table, key, formula):
            name = checked_name(key)
            if name in self.tables:
                raise InputError(
                    f"'{name}' is also defined under [{self.tables[name]}]. Keep one of the two."
                )
        self.tables[name] = table
        return name

    def claim_all(self, table: str, formulas: Mapping[str, Any]) -> dict[str, Entry]:
        """The entries of a table, by the names that they define."""
        return {self.claim(table, k, f): Entry(table, k, f) for k, f in formulas.items()}


def state_named(key: str, states: Collection[str]) -> str:
    """The state that a key spells."""
    state = find_name(key, states)
    if state is None:
        raise InputError(
            f"'{key}' is not a state, as it has no flow or equation. {suggest(key, states)}"
        )
    return state


def by_state(table: str, formulas: Mapping[str, Any], states: Collection[str]) -> dict[str, Entry]:
    """The entries of a table whose keys are states."""
    entries = {}
    for key, formula in formulas.items():
        with at_key(table, key, formula):
            entries[state_named(key, states)] = Entry(table, key, formula)
    return entries
