"""What the names in an expression stand for."""

import graphlib
import math
from collections import ChainMap
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from sweepcube.errors import InputError, at_key, listing, shorten, suggest
from sweepcube.expr.arrays import Array, ArrayAlgebra
from sweepcube.expr.dimensions import Dimensions, Dims, array_name, flat_names, shape_of
from sweepcube.expr.expression import TIME, Expr, names_in, number, symbol, walk
from sweepcube.expr.numeric import evaluate
from sweepcube.expr.operations import OPERATIONS
from sweepcube.expr.parser import FUNCTIONS, parse
from sweepcube.expr.series import Series
from sweepcube.expr.unsupported import refusal_of
from sweepcube.files.spelling import find_name

BUILT_IN = {"t": TIME, "pi": number(math.pi)}
_OF_WHOLE_ARRAYS = ("matmul", "pick", "array sum", "array shift")


class Entry(NamedTuple):
    """A formula, and where in a file it stands."""

    table: str
    key: str
    formula: Any


class Scope:
    """Names with their meanings, written out in states, parameters and time.

    An array has its dimensions in `arrays`, and each of its entries in `meanings`, as N[old].
    """

    def __init__(
        self,
        meanings: Mapping[str, Expr],
        functions: Mapping[str, int | None] = FUNCTIONS,
        *,
        dimensions: Dimensions | None = None,
        arrays: Mapping[str, Dims] | None = None,
        series: Mapping[str, Series] | None = None,
    ) -> None:
        self.dimensions, self.arrays = dict(dimensions or {}), dict(arrays or {})
        self.series = dict(series or {})
        self.meanings = {
            name: meaning
            for name, meaning in meanings.items()
            if name not in self.arrays and name not in self.series  # the model's own names win
        }
        self.known: Mapping[str, Any] = ChainMap[str, Any](self.meanings, self.arrays, self.series)
        self.states: Collection[str] = ()  # a series may not be called with one of these
        self._functions = functions
        self._algebra = ArrayAlgebra(self.dimensions)
        self._written_out: dict[Expr, Expr | Array] = {}  # the parts of formulas that use arrays

    def parse(self, formula: str | float) -> Expr:
        """A formula with its names not yet resolved."""
        return parse(formula, self._functions, self.known, self.series)

    def read(self, formula: str | float) -> Expr:
        """The meaning of a formula that must be one number."""
        return next(iter(self.read_for("", formula).values()))

    def read_array(self, formula: str | float) -> Array:
        """The meaning of a formula, with whatever dimensions it has."""
        return _as_array(self._resolve(self.parse(formula)))

    def read_for(self, target: str, formula: str | float) -> dict[str, Expr]:
        """The meaning of a formula for each entry of a state or parameter."""
        return self.spread(target, self.read_array(formula))

    def spread(self, target: str, value: Array) -> dict[str, Any]:
        """An array's entry for each entry of the target, which must have all of its dimensions."""
        dims = self.arrays.get(target, ())
        if extra := [dim for dim in value.dims if dim not in dims]:
            if dims:
                needed = f"{target} is on ({listing(dims)})"
            else:
                needed = f"{target} is one number" if target else "one number is needed"
            raise InputError(
                f"this is {value}, and {needed}. Use sum(..., {extra[0]}), or pick a label. A "
                "state has the dimensions of its initial value, such as "
                f'{{ dims = ["{extra[0]}"], values = 0 }}.'
            )
        entries = self._algebra.broadcast(value, dims).flat if dims else [value.entries.item()]
        return dict(zip(self.entries_of(target), entries, strict=True))

    def entries_of(self, name: str) -> list[str]:
        """The flat names of an array's entries; a scalar's own name."""
        return flat_names(name, self.arrays.get(name, ()), self.dimensions)

    def declare(self, name: str, dims: Dims = ()) -> list[str]:
        """Add a state or a parameter, and return the names of its entries."""
        self.meanings.pop(name, None)
        if dims:
            self.arrays[name] = dims
        entries = self.entries_of(name)
        self.meanings |= {entry: symbol(entry) for entry in entries}
        return entries

    def define(self, entries: Mapping[str, Entry]) -> None:
        """Add names whose formulas may use each other, in any order."""
        parsed, needs = self._needs(entries)
        for name in in_dependency_order(needs, entries):
            with at_key(*entries[name]):
                value = self._resolve(parsed[name])
            if isinstance(value, Expr):
                self.meanings[name] = value
                continue
            self.meanings.pop(name, None)
            self.arrays[name] = value.dims
            for entry, meaning in zip(self.entries_of(name), value.entries.flat, strict=True):
                self.meanings.setdefault(entry, meaning)  # one entry may have been set already

    def users_of(self, names: Collection[str], entries: Mapping[str, Entry]) -> dict[str, str]:
        """For each entry that uses any of `names`, directly or through others, one that it uses."""
        _, needs = self._needs(entries, names)
        found = {name: name for name in names}
        for name in in_dependency_order(needs, entries):
            if used := [found[other] for other in needs.get(name, ()) if other in found]:
                found[name] = used[0]
        return {name: used for name, used in found.items() if name in entries}

    def _needs(
        self, entries: Mapping[str, Entry], more: Collection[str] = ()
    ) -> tuple[dict[str, Expr], dict[str, list[str]]]:
        """Each entry's parsed formula, and the names in `entries` or `more` that it uses."""
        parsed, needs = {}, {}
        new = {*entries, *more}
        known = {*self.known, *new}
        for name, entry in entries.items():
            with at_key(*entry):
                parsed[name] = parse(entry.formula, self._functions, known, self.series)
                used = [known_name(n, known) for n in names_in([parsed[name]])]
                needs[name] = [other for other in used if other in new]
        return parsed, needs

    def _resolve(self, parsed: Expr) -> Expr | Array:
        values: dict[Expr, Expr | Array] = {}
        for node in walk([parsed], stop=self._written_out.__contains__):
            if node in self._written_out:
                values[node] = self._written_out[node]
                continue
            args = [values[arg] for arg in node.args]
            if node.op == "symbol":
                values[node] = self._meaning(known_name(node.value, self.known))
            elif node.op in _OF_WHOLE_ARRAYS or any(isinstance(arg, Array) for arg in args):
                array = self._on_arrays(node, list(map(_as_array, args)))
                self._written_out[node] = array if array.dims else array.entries.item()
                values[node] = self._written_out[node]
            else:
                values[node] = self._on_scalars(node, *args)
        return values[parsed]

    def _meaning(self, name: str) -> Expr | Array:
        if name in self.series:
            raise InputError(f"{name} is a series. Give it a time, as in {name}(t).")
        if name not in self.arrays:
            return self.meanings[name]
        dims, entries = self.arrays[name], [self.meanings[e] for e in self.entries_of(name)]
        return Array(dims, np.array(entries, dtype=object).reshape(shape_of(dims, self.dimensions)))

    def _on_scalars(self, node: Expr, *args: Any) -> Expr:
        if node.op != "call":
            return node.with_args(args)
        # A state inside a reduction is one number for the whole run, so the walk stops there.
        for part in walk(args, stop=lambda part: part.op not in OPERATIONS):
            if part.op == "symbol" and part.value in self.states:
                raise InputError(
                    f"a series takes an expression of time and parameters, as in {node.value}(t - "
                    f"lag), and not the state {part.value}. Write a function of a state with "
                    "where, min and max."
                )
        return self.series[node.value](*args)

    def _on_arrays(self, node: Expr, args: list[Array]) -> Array:
        if node.op == "matmul":
            return self._algebra.matmul(*args)
        if node.op == "pick":
            return self._algebra.pick(args[0], node.value)
        if node.op not in _OF_WHOLE_ARRAYS:
            return self._algebra.elementwise(lambda *own: self._on_scalars(node, *own), args)
        dims = [find_name(dim, self.dimensions) or dim for dim in node.value]
        if node.op == "array sum":
            return self._algebra.total(args[0], dims)
        return self._algebra.shift(args[0], dims[0])


def _as_array(value: Expr | Array) -> Array:
    return value if isinstance(value, Array) else Array.of((), value)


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


def known_name(name: str, known: Collection[str]) -> str:
    """The known name that `name` spells."""
    found = find_name(name, known)
    if found is None:
        remedy = suggest(name, sorted({array_name(other) for other in known}))
        if refusal := refusal_of(name):
            remedy += f" If it stands for what it suggests: {refusal}"
        raise InputError(f"the name '{shorten(name)}' is not known. {remedy}")
    return found


def constant(formula: str | float) -> float:
    """The value of a number, or of text such as "1/7"."""
    value = formula
    if isinstance(value, str):
        if set(names_in([parse(value)])) - {"pi", "π"}:
            raise InputError(
                'this must be a number, or arithmetic on numbers such as "1/7". '
                "An expression of other names belongs under [define] in the model."
            )
        value = float(evaluate([Scope(BUILT_IN).read(value)], {})[0])
    if not math.isfinite(value):
        raise InputError("this must be a finite number.")
    return float(value) + 0.0


def read_constant(scope: Scope, entry: Entry, states: list[str]) -> Expr:
    """A formula that may use parameters, but no state and no time."""
    with at_key(*entry):
        meaning = scope.read(entry.formula)
        check_constant([meaning], states)
        return meaning


def check_constant(meanings: Iterable[Expr], states: Collection[str]) -> None:
    """Refuse expressions that use a state or the time."""
    for node in walk(meanings):
        if node is TIME:
            raise InputError("this may use only parameters, not the time t.")
        if node.op == "symbol" and node.value in states:
            raise uses_state(array_name(node.value))


def uses_state(state: str) -> InputError:
    """The message for a state where only parameters may stand."""
    return InputError(
        f"this may use only parameters, and {state} is a state. Its initial value is {state}_init."
    )
