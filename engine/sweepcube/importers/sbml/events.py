"""SBML events as [[events]] tables. SBML Level 3 Version 2 Core, section 4.12.

Where the times of all events are known in advance they become `at`, which every method takes.
Otherwise all become `when`, so that one queue orders them.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from sweepcube.expr.expression import (
    TIME,
    ZERO,
    Expr,
    less,
    names_in,
    substitute,
    symbol,
    walk,
    where,
)
from sweepcube.expr.numeric import evaluate
from sweepcube.importers.sbml.triggers import NEVER, firing_time


class SbmlEvent(NamedTuple):
    """An event, with its mathematics in SBML's ids."""

    timing: dict[str, Any]  # the keys of an [[events]] table that say when it acts
    values: dict[str, Expr]
    values_from_trigger: bool


class Context(NamedTuple):
    """What an event needs to know of the rest of its model."""

    meanings: Mapping[Expr, Expr]  # each rule and constant, written out
    changing: set[str]  # the states, and all that events set
    amounts: Mapping[str, tuple[str, Expr]]  # species -> its state, and its volume
    concentrations: Mapping[str, Expr]  # species with a rate rule -> its volume
    fresh: Callable[[str], str]  # makes a name that is not taken

    def inputs(self, roots: list[Expr]) -> set[str]:
        """The changing values that the roots read, with "" for time."""
        meanings = substitute(roots, self.meanings)
        clock = {""} if TIME in walk(meanings) else set()
        return self.changing.intersection(names_in(meanings)) | clock


def read_events(model: Any, read: Callable[[Any], Expr]) -> list[SbmlEvent]:
    """The events that can fire, and that change something."""

    def math_of(element: Any) -> Expr | None:
        return read(element.getMath()) if element is not None and element.isSetMath() else None

    events = []
    for event in model.getListOfEvents():
        assigned = {a.getVariable(): math_of(a) for a in event.getListOfEventAssignments()}
        values = {name: value for name, value in assigned.items() if value is not None}
        if values and (when := math_of(event.getTrigger())):
            timing = {
                "name": event.getId() or event.getName(),
                "when": when,
                "delay": math_of(event.getDelay()),
                "priority": math_of(event.getPriority()),
                "persistent": event.getTrigger().getPersistent(),
                "at_start": not event.getTrigger().getInitialValue(),
            }
            events.append(SbmlEvent(timing, values, event.getUseValuesFromTriggerTime()))
    return events


def event_tables(events: list[SbmlEvent], context: Context) -> list[dict[str, Any]]:
    """An [[events]] table for each event, with expressions in place of text."""
    times = [time for event in events if (time := _known_time(event, context))]
    targets = [set(_with_volumes(event.values, context)) for event in events]
    tables = []
    for index, event in enumerate(events):
        inputs = _early_inputs(event, context)
        rivals = [other for other, changed in enumerate(targets) if changed & inputs]
        if len(times) == len(events):  # they act in the order of the file
            table: dict[str, Any] = {"at": times[index]}
            stale = any(i < index and _may_meet(times[i], times[index]) for i in rivals)
        else:
            table = dict(event.timing)
            stale = bool(inputs and table["delay"]) or bool(rivals and len(events) > 1)
        values = dict(event.values)
        if stale:  # something may change its inputs between its trigger and its turn
            names = {n: context.fresh(f"new_{n}") for n, x in values.items() if x.op != "number"}
            table["remember"] = {own: values[name] for name, own in names.items()}
            values |= {name: symbol(own) for name, own in names.items()}
        tables.append({**table, "set": _with_volumes(values, context)})
    return tables


def _early_inputs(event: SbmlEvent, context: Context) -> set[str]:
    """What the event reads when it is triggered, and not when it acts."""
    return context.inputs(list(event.values.values())) if event.values_from_trigger else set()


def _with_volumes(values: Mapping[str, Expr], context: Context) -> dict[str, Expr]:
    """The assignments to states.

    A concentration is set at the size that its compartment has before the event. A new size then
    keeps the amount, also where the same event has set the concentration.
    """
    result = {name: value for name, value in values.items() if name not in context.amounts}
    for name in (name for name in values if name in context.amounts):
        amount, volume = context.amounts[name]
        result[amount] = values[name] * volume
    for name, volume in context.concentrations.items():
        if volume.value in values:
            result[name] = values.get(name, symbol(name)) * volume / values[volume.value]
    return result


def _known_time(event: SbmlEvent, context: Context) -> Expr | None:
    """When the event acts, as an expression of constants; None if that is not known."""
    timing = event.timing
    trigger, delay = substitute([timing["when"], timing["delay"] or ZERO], context.meanings)
    if timing["priority"] or context.inputs([trigger]) - {""} or context.inputs([delay]):
        return None
    found = firing_time(trigger, not timing["at_start"])
    if found is None:
        return None
    time, expires = found
    if delay is ZERO:
        return time
    if _early_inputs(event, context) or (expires and not timing["persistent"]):
        return None
    return where(less(time, 0), NEVER, time + delay)


def _may_meet(first: Expr, second: Expr) -> bool:
    """Whether two times can be equal. A parameter can be swept to any value."""
    if names_in([first, second]):
        return True
    a, b = evaluate([first, second], {})
    return bool(a == b >= 0)
