"""SBML events as [[events]] tables. SBML Level 3 Version 2 Core, section 4.12."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from sweepcube.model.expression import TIME, ZERO, Expr, less, names_in, substitute, walk, where
from sweepcube.model.numeric import evaluate
from sweepcube.model.sbml.document import unsupported
from sweepcube.model.sbml.triggers import NEVER, firing_time


class Context(NamedTuple):
    """What an event needs to know of the rest of its model."""

    read: Callable[[Any], Expr]
    meanings: Mapping[Expr, Expr]  # each rule and constant, written out
    changing: set[str]  # the states, and all that events set
    amounts: Mapping[str, tuple[str, Expr]]  # species -> its state, and its volume
    values: Mapping[str, float]


def read_events(model: Any, context: Context) -> list[dict[str, Any]]:
    """The tables, with expressions as their values."""
    tables = []
    changed: dict[float, set[str]] = {}
    for count, event in enumerate(model.getListOfEvents(), 1):
        assignments = (a for a in event.getListOfEventAssignments() if a.isSetMath())
        values = {a.getVariable(): context.read(a.getMath()) for a in assignments}
        if not values or not event.isSetTrigger() or not event.getTrigger().isSetMath():
            continue  # it changes nothing, or never fires
        label = f"the event '{event.getId() or event.getName() or count}'"
        # What it reads when it is triggered, and not when it acts.
        early = (
            substitute(list(values.values()), context.meanings)
            if event.getUseValuesFromTriggerTime()
            else []
        )
        time = _time(event, label, early, context)
        for name in [name for name in values if name in context.amounts]:
            amount, volume = context.amounts[name]
            if volume.value in values:
                raise unsupported(f"setting both {name} and its compartment, as {label} does")
            values[amount] = values.pop(name) * volume
        tables.append({"at": time, "set": values})

        # Here events at one time act in turn; in SBML each may see the values from before all.
        when = float(
            evaluate([time], {**dict.fromkeys(names_in([time]), math.nan), **context.values})[0]
        )
        if when >= 0 and (both := changed.get(when, set()).intersection(names_in(early))):
            raise unsupported(
                f"two events at t = {when:g} of which one sets {min(both)} and the other uses it",
                "Merge them.",
            )
        changed.setdefault(when, set()).update(values)
    return tables


def _time(event: Any, label: str, early: list[Expr], context: Context) -> Expr:
    trigger, delay = event.getTrigger(), event.getDelay()
    lag = context.read(delay.getMath()) if delay is not None and delay.isSetMath() else ZERO
    condition, lag = substitute([context.read(trigger.getMath()), lag], context.meanings)
    if states := context.changing.intersection(names_in([condition])):
        raise unsupported(f"events that a state triggers: {label} depends on {min(states)}")
    found = firing_time(condition, trigger.getInitialValue())
    if found is None:
        raise unsupported(f"the trigger of {label}", "Use bounds on time joined by 'and'.")
    if event.isSetPriority():
        raise unsupported(f"event priorities, as {label} has")
    time, expires = found
    if lag is ZERO:
        return time
    varies = TIME in walk([lag, *early]) or context.changing.intersection(names_in([lag, *early]))
    if varies or (expires and not trigger.getPersistent()):
        raise unsupported(
            f"a delay that varies, can be cancelled or uses earlier values, as in {label}"
        )
    return where(less(time, 0), NEVER, time + lag)
