"""The [initial] table, from which the states also take their dimensions."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sweepcube import limits
from sweepcube.errors import InputError, at_key
from sweepcube.expr.arrays import check_distinct
from sweepcube.expr.dimensions import Dims, array_name, suffixed
from sweepcube.expr.expression import Expr, symbol
from sweepcube.expr.scope import Entry, Scope, check_constant, constant, uses_state
from sweepcube.files.spelling import tidy_entry
from sweepcube.model.names import Names, by_state, state_named


def declare_parameter(scope: Scope, name: str, value: Any) -> dict[str, float]:
    """Add a number or an inline array to the scope, and return the value of each entry."""
    if not isinstance(value, Mapping):
        return dict.fromkeys(scope.declare(name), constant(value))
    entries = scope.declare(name, tuple(value["dims"]))
    return dict(zip(entries, np.ravel(value["values"]).tolist(), strict=True))


def check_state_count(count: int) -> None:
    """Refuse more states than the limit."""
    if count > limits.STATES:
        raise InputError(
            f"a model may have at most {limits.STATES:,} states, not {count:,}. "
            "Merge some of its groups."
        )


class Starts:
    """The initial values. Numbers become the parameters X_init; for formulas that is a definition.

    A key such as "I[old]" gives a number to one entry of a state, in place of its own.
    """

    def __init__(
        self, table: Mapping[str, Any], states: list[str], names: Names, scope: Scope
    ) -> None:
        self._scope = scope
        self.parameters: dict[str, float] = {}
        self.definitions: dict[str, Entry] = {}
        given = by_state("initial", {k: v for k, v in table.items() if "[" not in k}, states)
        self._starts = {}
        for state in states:
            if state not in given:
                raise InputError(f"the state {state} has no initial value. Add it under [initial].")
            entry, name = given[state], f"{state}_init"
            if not isinstance(entry.formula, str):
                names.claim("initial", name, entry.formula)
                self.parameters |= declare_parameter(scope, name, entry.formula)
                entry = entry._replace(formula=name)
            elif name not in names.tables:
                self.definitions[name] = entry
            self._starts[state] = entry
        self._single = {}
        for entry in (Entry("initial", k, v) for k, v in table.items() if "[" in k):
            with at_key(*entry):
                labels = tidy_entry(entry.key).partition("[")[2]
                state = f"{state_named(array_name(entry.key), states)}[{labels}"
                own = f"{array_name(state)}_init"
                if (
                    isinstance(entry.formula, Mapping)
                    or names.tables.get(own, "initial") != "initial"
                ):
                    raise InputError(
                        f"one entry takes a number, in a model with no {own} of its own."
                    )
                self.parameters |= declare_parameter(scope, suffixed(state, "_init"), entry.formula)
                self._single[state] = entry

    def declare_states(self, definitions: Mapping[str, Entry]) -> list[str]:
        """Add the states and all definitions to the scope, and return the states' entries."""
        scope, later = self._scope, {**definitions, **self.definitions}
        dims: dict[str, Dims] = dict.fromkeys(self._starts, ())
        if scope.dimensions:
            # Definitions need the states' dimensions, which may in turn come from definitions.
            starts = {f"start of {state}": entry for state, entry in self._starts.items()}
            users = scope.users_of(self._starts, {**later, **starts})
            if key := next((key for key in starts if key in users), None):
                with at_key(*starts[key]):
                    raise uses_state(users[key])
            scope.define({name: entry for name, entry in later.items() if name not in users})
            later = {name: entry for name, entry in later.items() if name in users}
            count = 0
            for state, entry in self._starts.items():
                with at_key(*entry):
                    start = scope.read_array(entry.formula)
                    check_distinct(start.dims, "a state")
                dims[state], count = start.dims, count + start.entries.size
            check_state_count(count)
        states = [entry for state in self._starts for entry in scope.declare(state, dims[state])]
        for state, entry in self._single.items():
            with at_key(*entry):
                state_named(state, states)
        scope.states = set(states)
        scope.define(later)
        return states

    def expressions(self) -> dict[str, Expr]:
        """The initial value of each entry."""
        initial: dict[str, Expr] = {}
        for state, entry in self._starts.items():
            with at_key(*entry):
                initial |= (own := self._scope.read_for(state, entry.formula))
                check_constant(own.values(), self._scope.states)
        return initial | {state: symbol(suffixed(state, "_init")) for state in self._single}
