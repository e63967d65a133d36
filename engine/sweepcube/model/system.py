"""A model file, checked and turned into expressions."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from sweepcube import limits
from sweepcube.errors import InputError, at_key, listing
from sweepcube.expr.arrays import Array
from sweepcube.expr.blur import surfaces_to_blur
from sweepcube.expr.dimensions import RESERVED, Dims, flat_names, labels_of
from sweepcube.expr.expression import (
    INFINITY,
    ONE,
    ZERO,
    Expr,
    combine,
    less,
    names_in,
    symbol,
    walk,
    where,
)
from sweepcube.expr.numeric import evaluate
from sweepcube.expr.scope import BUILT_IN, Entry, Scope, check_constant
from sweepcube.expr.series import Series
from sweepcube.expr.signatures import signatures
from sweepcube.expr.unsupported import refusal_of
from sweepcube.files.labels import Labels
from sweepcube.files.spelling import find_array
from sweepcube.model.equation_form import INCLUDED
from sweepcube.model.event_table import EventSection, read_event, remembering
from sweepcube.model.events import Event
from sweepcube.model.flows import Flow, net_rates, read_flows, split_flow, states_of_flows
from sweepcube.model.hidden_pools import drawn_from_pool
from sweepcube.model.inference import (
    infer_flows,
    new_infections_in,
    repeating_flows,
    typical_points,
)
from sweepcube.model.initial import Starts, check_state_count, declare_parameter
from sweepcube.model.names import Names, by_state, state_named
from sweepcube.model.schema import EpidemicSection, ModelFile
from sweepcube.notices import Notice


@dataclass(frozen=True)
class Epidemic:
    """Which states are infected, and what flows into them as new infections."""

    infected: list[str]
    new_infections: dict[str, Expr]
    disease_free: dict[str, Expr] | None


@dataclass(frozen=True)
class System:
    """A model in which every expression is written out in states, parameters and time.

    Each entry of an array is a state, parameter or definition of its own, with a name like N[old].
    """

    parameters: dict[str, float]
    initial: dict[str, Expr]
    rates: dict[str, Expr]
    orders: dict[str, Expr]
    definitions: dict[str, Expr]
    meanings: dict[str, Expr]  # of every name that an output may use
    events: list[Event]
    epidemic: Epidemic | None
    dimensions: dict[str, Labels] = field(default_factory=dict)
    arrays: dict[str, Dims] = field(default_factory=dict)  # by the name of the whole array
    series: dict[str, Series] = field(default_factory=dict)
    declared_flows: list[Flow] = field(default_factory=list)
    equations: dict[str, Expr] = field(default_factory=dict)  # what `rates` holds beside those
    # The names that [flows_in_equations] adds; None unless that table is true of the equations.
    included_names: list[str] | None = None

    @property
    def states(self) -> list[str]:
        """The states, in the order of the solver's rows."""
        return list(self.rates)

    @cached_property
    def acting_states(self) -> list[str]:
        """The states that are infected, or on which some rate depends: all but running totals."""
        used = {*names_in(self.rates.values()), *(self.epidemic.infected if self.epidemic else ())}
        return [state for state in self.rates if state in used]

    @cached_property
    def flows(self) -> list[Flow]:
        """The declared flows, and those that the equations stand for. They add up to `rates`."""
        infected = set(self.epidemic.infected if self.epidemic else ())
        points = typical_points(self.parameters, self.initial)
        inferred = infer_flows(self.equations, set(self.acting_states), infected, points)
        return [*self.declared_flows, *inferred]

    @cached_property
    def can_slide(self) -> bool:
        """Whether the rates have a condition on the states that can be blurred."""
        moving = {symbol(state) for state, rate in self.rates.items() if rate is not ZERO}
        return bool(surfaces_to_blur(list(self.rates.values()), moving))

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

    def entries_of(self, name: str) -> list[str]:
        """The flat names of an array's entries; a scalar's own name."""
        return flat_names(name, self.arrays.get(name, ()), self.dimensions)

    def needed_epidemic(self) -> Epidemic:
        """The [epidemic] table, for something that cannot do without it."""
        if self.epidemic is None:
            raise InputError(
                "R0, Rt and equilibria need an [epidemic] table in the model. Add one that lists "
                'the infected states, such as infected = ["I"].'
            )
        return self.epidemic

    def check_values(self, values: Mapping[str, float]) -> None:
        """Refuse parameter values that give no valid order or initial state."""
        for state, order in self.orders.items():
            if order.op == "symbol" and order.value in values:
                with at_key("parameters", order.value, values[order.value]):
                    check_order(values[order.value])
            start = self.initial[state]
            known = all(name in values for name in names_in([start]))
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
    """Resolve the names of a model file whose data are inline."""
    whole = file.states
    check_state_count(len(whole))
    names = Names()
    equations = names.claim_all("equations", file.equations)
    names.claim_all("initial", {state: 0 for state in whole if state not in equations})
    scope = _first_scope(file, names)
    parameters: dict[str, float] = {}
    for name, entry in names.claim_all("parameters", file.parameters).items():
        with at_key(*entry):
            parameters |= declare_parameter(scope, name, entry.formula)
    defined = names.claim_all("define", file.define)
    flows = names.claim_all("flows", file.flows)
    for name, entry in flows.items():
        defined[name] = entry._replace(formula=split_flow(entry.formula).rate)
    starts = Starts(file.initial, whole, names, scope)
    parameters |= starts.parameters
    states = starts.declare_states(defined)

    declared = [flow for name, entry in flows.items() for flow in read_flows(name, entry, scope)]
    flowing, written = net_rates(declared, set(states)), _read_all(scope, equations)
    rates = {state: flowing.get(state, ZERO) + written.get(state, ZERO) for state in states}
    if len(walk([*rates.values(), *scope.meanings.values()])) > limits.OPERATIONS:
        raise InputError(
            f"a model may have at most {limits.OPERATIONS:,} distinct operations. Simplify it."
        )
    order = file.order
    if order is None and states and scope.entries_of("order")[0] in parameters:
        if not set(scope.entries_of("order")).isdisjoint(names_in(rates.values())):
            raise InputError(
                "the equations use a parameter called order. Say above the first table whether it "
                'is the Caputo order (order = "order") or not (order = 1).'
            )
        order = "order"
    targets = dict.fromkeys([*whole, *states])  # whole states, and their entries
    events = [_by_entry(event, scope) for event in file.events]
    system = System(
        parameters=parameters,
        initial=starts.expressions(),
        rates=rates,
        orders=dict.fromkeys(states, ONE) | _orders(order, whole, targets, scope, parameters),
        definitions={e: scope.meanings[e] for name in defined for e in scope.entries_of(name)},
        meanings=scope.meanings,
        events=[read_event(event, rates, scope, parameters) for event in events],
        epidemic=_epidemic(file.epidemic, targets, scope) if file.epidemic else None,
        dimensions=scope.dimensions,
        arrays=scope.arrays,
        series=scope.series,
        declared_flows=declared,
        equations=written,
    )
    if system.dimensions:  # a parameter that events set is solved for as a state is
        check_state_count(len(states) + len(system.event_parameters))
    system.check_values(parameters)
    if declared and written:
        points = typical_points(parameters, system.initial)
        if twice := list(repeating_flows(written, declared, points)):
            Notice(
                "repeated-flow",
                f"[equations] gives {listing(twice)} a term that [flows] gives too. Flows and "
                "equations add up, so it counts twice. Remove one of the two.",
            ).emit()
    if file.flows_in_equations:
        system = _with_included_flows(system, file, scope) or system
    if system.epidemic and not system.epidemic.new_infections:
        system.epidemic.new_infections.update(_new_infections(system, system.epidemic.infected))
    return system


def _with_included_flows(system: System, file: ModelFile, scope: Scope) -> System | None:
    """The system with the flows that its equations hold; None if they hold them no longer.

    The names of these flows are for outputs. No rate, start or event depends on them.
    """
    entries = {name: Entry(INCLUDED, name, text) for name, text in file.flows_in_equations.items()}
    scope = Scope(
        scope.meanings, dimensions=scope.dimensions, arrays=scope.arrays, series=scope.series
    )
    scope.states = set(system.states)
    try:
        covered = states_of_flows(file.flows_in_equations, file.initial)
        rates = {name: split_flow(entry.formula).rate for name, entry in entries.items()}
        new = {name: entries[name]._replace(formula=x) for name, x in rates.items() if x != name}
        if any(name in scope.known for name in new):
            return None
        scope.define(new)
        flows = [flow for name, entry in entries.items() for flow in read_flows(name, entry, scope)]
    except InputError:
        return None
    states, net = (
        {entry for state in covered for entry in scope.entries_of(state)},
        net_rates(flows),
    )
    if any(signatures([system.equations.get(s, ZERO) - net.get(s, ZERO) for s in states])):
        return None
    return replace(
        system,
        meanings=scope.meanings,
        arrays=scope.arrays,
        declared_flows=[*system.declared_flows, *flows],
        equations={s: rate for s, rate in system.equations.items() if s not in states},
        included_names=list(new),
    )


def _new_infections(system: System, infected: list[str]) -> dict[str, Expr]:
    points = typical_points(system.parameters, system.initial)
    found = new_infections_in(system.flows, dict.fromkeys(infected), points)
    if not found:
        raise InputError(
            "nothing flows from an uninfected state into an infected one. Say which terms are new "
            'infections, as in new_infections = { I = "beta * (1 - I) * I" }.',
            place="[epidemic]",
        )
    for state in [state for state in infected if state not in found]:
        if drawn := drawn_from_pool(state, system.rates, system.flows, infected, points):
            found[state] = drawn
    return {state: found[state] for state in infected if state in found}


def _first_scope(file: ModelFile, names: Names) -> Scope:
    """The dimensions, the series and the built-in names."""
    dimensions, series = {}, {}
    for name, entry in names.claim_all("dimensions", file.dimensions).items():
        if name in RESERVED:
            with at_key(*entry):
                raise InputError("results use this name. Give the dimension another.")
        dimensions[name] = labels_of(entry.formula)
    for name, (_, _, data) in names.claim_all("series", file.series).items():
        series[name] = Series.through(name, data["times"], data["values"], data["interpolation"])
    return Scope(BUILT_IN, dimensions=dimensions, series=series)


def _read_all(scope: Scope, entries: Mapping[str, Entry]) -> dict[str, Expr]:
    """The meaning of each state's formula, for each of its entries."""
    meanings: dict[str, Expr] = {}
    for state, entry in entries.items():
        with at_key(*entry):
            meanings |= scope.read_for(state, entry.formula)
    return meanings


def _by_entry(event: EventSection, scope: Scope) -> EventSection:
    """The event with a formula for each entry of an array that it sets."""
    values: dict[str, Any] = {}
    for key, formula in event.set.items():
        if (target := find_array(key, scope.arrays, scope.meanings)) is None:
            values[key] = formula
            continue
        with remembering(event, scope), at_key("events.set", key, formula):
            dims, entries = scope.read_array(formula)
            picks = np.array(flat_names(f"({formula})", dims, scope.dimensions), dtype=object)
            values |= scope.spread(target, Array(dims, picks.reshape(entries.shape)))
    return event.model_copy(update={"set": values})


def _orders(
    order: Any,
    states: Collection[str],
    targets: Collection[str],
    scope: Scope,
    parameters: Mapping[str, float],
) -> dict[str, Expr]:
    if isinstance(order, dict):
        entries = by_state("order", order, targets)
    else:
        entries = {} if order is None else dict.fromkeys(states, Entry("", "order", order))
    orders: dict[str, Expr] = {}
    for state, entry in entries.items():
        with at_key(*entry):
            if entry.formula not in scope.known and (refusal := refusal_of(entry.formula)):
                raise InputError(refusal)
            orders |= (own := scope.read_for(state, entry.formula))
            for meaning in own.values():
                if meaning.op == "number":
                    check_order(meaning.value)
                elif meaning.op != "symbol" or meaning.value not in parameters:
                    raise InputError("an order must be a number or the name of one parameter.")
    return orders


def _epidemic(section: EpidemicSection, targets: Collection[str], scope: Scope) -> Epidemic:
    with at_key("epidemic", "infected", section.infected):
        listed = [state_named(key, targets) for key in section.infected]
        infected = [entry for state in listed for entry in scope.entries_of(state)]
        if not infected or len(set(infected)) < len(infected):
            raise InputError("list each infected state once, and at least one.")
    with at_key("epidemic", "new_infections", section.new_infections):
        entries = by_state("epidemic.new_infections", section.new_infections or {}, targets)
        inflows = _read_all(scope, entries)
        if section.new_infections == {} or not set(inflows) <= set(infected):
            raise InputError(
                "new infections must flow into at least one state, and only into states that "
                "are listed in 'infected'."
            )
    disease_free: dict[str, Expr] | None = None
    if section.disease_free is not None:
        disease_free = {}
        for state, entry in by_state(
            "epidemic.disease_free", section.disease_free, targets
        ).items():
            with at_key(*entry):
                disease_free |= (own := scope.read_for(state, entry.formula))
                check_constant(own.values(), targets)
    return Epidemic(infected, inflows, disease_free)
