"""A model file, checked and turned into expressions."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from sweepcube import limits
from sweepcube.errors import InputError, at_key, suggest
from sweepcube.files.spelling import checked_name, find_name
from sweepcube.model.event_table import read_event
from sweepcube.model.events import Event
from sweepcube.model.expression import (
    INFINITY,
    ONE,
    Expr,
    combine,
    less,
    names_in,
    symbol,
    walk,
    where,
)
from sweepcube.model.numeric import evaluate
from sweepcube.model.schema import EpidemicSection, ModelFile
from sweepcube.model.scope import BUILT_IN, Entry, Scope, constant, read_constant


@dataclass(frozen=True)
class Epidemic:
    """Which states are infected, and what flows into them as new infections."""

    infected: list[str]
    new_infections: dict[str, Expr]
    disease_free: dict[str, Expr] | None


@dataclass(frozen=True)
class System:
    """A model in which every expression is written out in states, parameters and time."""

    parameters: dict[str, float]
    initial: dict[str, Expr]
    rates: dict[str, Expr]
    orders: dict[str, Expr]
    definitions: dict[str, Expr]
    meanings: dict[str, Expr]  # of every name that an output may use
    events: list[Event]
    epidemic: Epidemic | None

    @property
    def states(self) -> list[str]:
        """The states, in the order of the equations."""
        return list(self.rates)

    @property
    def event_parameters(self) -> list[str]:
        """The parameters that events set."""
        names = dict.fromkeys(name for event in self.events for name in event.values)
        return [name for name in names if name in self.parameters]

    @property
    def smallest_start(self) -> Expr:
        """The size of the smallest initial value that is not 0; 1 if they all are."""
        sizes = (where(start, Expr("abs", start), INFINITY) for start in self.initial.values())
        least = combine("min", sizes, INFINITY)
        return where(less(least, INFINITY), least, ONE)

    def needed_epidemic(self) -> Epidemic:
        """The [epidemic] table, for something that cannot do without it."""
        if self.epidemic is None:
            raise InputError(
                "R0 and equilibria need an [epidemic] table in the model. Add one that lists the "
                'infected states and the flow of new infections, such as infected = ["I"] and '
                'new_infections = { I = "beta * S * I / N" }.'
            )
        return self.epidemic

    def check_values(self, values: Mapping[str, float]) -> None:
        """Refuse parameter values that give no valid order or initial state."""
        for state, order in self.orders.items():
            if order.op == "symbol" and order.value in values:
                with at_key("parameters", order.value, values[order.value]):
                    check_order(values[order.value])
            start = self.initial[state]
            known = set(names_in([start])) <= set(values)
            if known and not math.isfinite(evaluate([start], values)[0]):
                raise InputError(
                    f"the initial value of {state} is not a finite number. "
                    "Check [initial] and the parameters that it uses."
                )


def check_order(value: float) -> None:
    """Refuse a Caputo order that the solvers do not cover."""
    if not 0 < value <= 1:
        raise InputError(
            f"a Caputo order must be in (0, 1], and {value:.6g} is not. "
            "Use 1 for an ordinary derivative."
        )


def build_system(file: ModelFile) -> System:
    """Check a model file and resolve its names."""
    if len(file.equations) > limits.STATES:
        raise InputError(
            f"a model may have at most {limits.STATES:,} states, not {len(file.equations):,}. "
            "Merge some of its groups."
        )
    names = _Names()
    equations = names.claim_all("equations", file.equations)
    states = list(equations)
    parameters = {}
    for name, entry in names.claim_all("parameters", file.parameters).items():
        with at_key(*entry):
            parameters[name] = constant(entry.formula)
    defined = names.claim_all("define", file.define)

    starts = by_state("initial", file.initial, states)
    derived = {}
    for state in states:
        if state not in starts:
            raise InputError(f"the state {state} has no initial value. Add it under [initial].")
        entry, name = starts[state], f"{state}_init"
        if not isinstance(entry.formula, str):
            parameters[names.claim("initial", name, entry.formula)] = entry.formula
            starts[state] = entry._replace(formula=name)
        elif name not in names.tables:
            derived[name] = entry

    scope = Scope({**BUILT_IN, **{name: symbol(name) for name in [*states, *parameters]}})
    scope.define({**defined, **derived})
    rates = {state: _read(scope, entry) for state, entry in equations.items()}
    if len(walk([*rates.values(), *scope.meanings.values()])) > limits.OPERATIONS:
        raise InputError(
            f"a model may have at most {limits.OPERATIONS:,} distinct operations. Simplify it."
        )
    order = file.order
    if order is None and states and "order" in parameters:
        if "order" in names_in(rates.values()):
            raise InputError(
                "the equations use a parameter called order. Say above the first table whether it "
                'is the Caputo order (order = "order") or not (order = 1).'
            )
        order = "order"
    system = System(
        parameters=parameters,
        initial={state: read_constant(scope, starts[state], states) for state in states},
        rates=rates,
        orders=_orders(order, states, scope, parameters),
        definitions={name: scope.meanings[name] for name in defined},
        meanings=scope.meanings,
        events=[read_event(event, rates, scope, parameters) for event in file.events],
        epidemic=_epidemic(file.epidemic, states, scope) if file.epidemic else None,
    )
    system.check_values(parameters)
    return system


class _Names:
    """The names defined so far, so that none is defined twice."""

    def __init__(self) -> None:
        self.tables: dict[str, str] = {}

    def claim(self, table: str, key: str, formula: Any) -> str:
        with at_key(table, key, formula):
            name = checked_name(key)
            if name in self.tables:
                raise InputError(
                    f"'{name}' is also defined under [{self.tables[name]}]. Keep one of the two."
                )
        self.tables[name] = table
        return name

    def claim_all(self, table: str, formulas: Mapping[str, Any]) -> dict[str, Entry]:
        return {self.claim(table, k, f): Entry(table, k, f) for k, f in formulas.items()}


def state_named(key: str, states: Iterable[str]) -> str:
    """The state that a key spells."""
    known = list(states)
    state = find_name(key, known)
    if state is None:
        raise InputError(f"'{key}' is not a state, as it has no equation. {suggest(key, known)}")
    return state


def by_state(table: str, formulas: Mapping[str, Any], states: list[str]) -> dict[str, Entry]:
    """The entries of a table whose keys are states."""
    entries = {}
    for key, formula in formulas.items():
        with at_key(table, key, formula):
            entries[state_named(key, states)] = Entry(table, key, formula)
    return entries


def _read(scope: Scope, entry: Entry) -> Expr:
    with at_key(*entry):
        return scope.read(entry.formula)


def _orders(
    order: Any, states: list[str], scope: Scope, parameters: Mapping[str, float]
) -> dict[str, Expr]:
    if isinstance(order, dict):
        entries = by_state("order", order, states)
    else:
        entries = {} if order is None else dict.fromkeys(states, Entry("", "order", order))
    orders = dict.fromkeys(states, ONE)
    for state, entry in entries.items():
        with at_key(*entry):
            orders[state] = meaning = scope.read(entry.formula)
            if meaning.op == "number":
                check_order(meaning.value)
            elif meaning.op != "symbol" or meaning.value not in parameters:
                raise InputError("an order must be a number or the name of one parameter.")
    return orders


def _epidemic(section: EpidemicSection, states: list[str], scope: Scope) -> Epidemic:
    with at_key("epidemic", "infected", section.infected):
        infected = [state_named(key, states) for key in section.infected]
        if not infected or len(set(infected)) < len(infected):
            raise InputError("list each infected state once, and at least one.")
    with at_key("epidemic", "new_infections", section.new_infections):
        inflows = by_state("epidemic.new_infections", section.new_infections, states)
        if not inflows or not set(inflows) <= set(infected):
            raise InputError(
                "new infections must flow into at least one state, and only into states that "
                "are listed in 'infected'."
            )
    disease_free = None
    if section.disease_free is not None:
        entries = by_state("epidemic.disease_free", section.disease_free, states)
        disease_free = {state: read_constant(scope, e, states) for state, e in entries.items()}
    return Epidemic(infected, {s: _read(scope, e) for s, e in inflows.items()}, disease_free)
