"""What the names in an expression stand for."""

import graphlib
import math
from collections.abc import Mapping
from typing import NamedTuple

from sweepcube.errors import InputError, at_key, shorten, suggest
from sweepcube.files.spelling import find_name
from sweepcube.model.expression import TIME, Expr, names_in, number, substitute, symbol, walk
from sweepcube.model.numeric import evaluate
from sweepcube.model.parser import FUNCTIONS, parse

BUILT_IN = {"t": TIME, "pi": number(math.pi)}


class Entry(NamedTuple):
    """A formula, and where in a file it stands."""

    table: str
    key: str
    formula: str | float


class Scope:
    """Names with their meanings, written out in states, parameters and time."""

    def __init__(
        self, meanings: Mapping[str, Expr], functions: Mapping[str, int | None] = FUNCTIONS
    ) -> None:
        self.meanings = dict(meanings)
        self._functions = functions

    def read(self, formula: str | float) -> Expr:
        """The meaning of a formula."""
        return self._resolve(parse(formula, self._functions, self.meanings))

    def define(self, entries: Mapping[str, Entry]) -> None:
        """Add names whose formulas may use each other, in any order."""
        parsed, needs = {}, {}
        known = {*self.meanings, *entries}
        for name, entry in entries.items():
            with at_key(*entry):
                parsed[name] = parse(entry.formula, self._functions, known)
                used = [known_name(n, known) for n in names_in([parsed[name]])]
                needs[name] = [other for other in used if other in entries]
        for name in in_dependency_order(needs, entries):
            self.meanings[name] = self._resolve(parsed[name])

    def _resolve(self, parsed: Expr) -> Expr:
        meanings = {
            symbol(name): self.meanings[known_name(name, self.meanings)]
            for name in names_in([parsed])
        }
        return substitute([parsed], meanings)[0]


def in_dependency_order(needs: Mapping[str, list[str]], entries: Mapping[str, Entry]) -> list[str]:
    """The names, each after those that it needs."""
    try:
        return list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        with at_key(*entries[cycle[0]]):
            raise InputError(
                f"the definition is cyclic: {shorten(' -> '.join(cycle))}. "
                "Write one of these without the others."
            ) from None


def known_name(name: str, known: Mapping[str, Expr] | set[str]) -> str:
    """The known name that `name` spells."""
    found = find_name(name, known)
    if found is None:
        raise InputError(f"the name '{shorten(name)}' is not known. {suggest(name, sorted(known))}")
    return found


def constant(formula: str | float) -> float:
    """The value of a number, or of text such as "1/7"."""
    parsed = parse(formula)
    if set(names_in([parsed])) - {"pi", "π"}:
        raise InputError(
            'this must be a number, or arithmetic on numbers such as "1/7". '
            "An expression of other names belongs under [define] in the model."
        )
    value = float(evaluate([parsed], {"pi": math.pi, "π": math.pi})[0])
    if not math.isfinite(value):
        raise InputError("this must be a finite number.")
    return value


def read_constant(scope: Scope, entry: Entry, states: list[str]) -> Expr:
    """A formula that may use parameters, but no state and no time."""
    with at_key(*entry):
        meaning = scope.read(entry.formula)
        for node in walk([meaning]):
            if node is TIME:
                raise InputError("this may use only parameters, not the time t.")
            if node.op == "symbol" and node.value in states:
                raise InputError(
                    f"this may use only parameters, and {node.value} is a state. "
                    f"Its initial value is {node.value}_init."
                )
        return meaning
