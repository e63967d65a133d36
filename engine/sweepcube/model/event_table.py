"""The keys of an [[events]] table, checked and resolved."""

from collections.abc import Mapping

from sweepcube.errors import InputError, at_key, suggest
from sweepcube.files.sections import Formula, Section
from sweepcube.files.spelling import find_name
from sweepcube.model.events import Event
from sweepcube.model.numeric import evaluate
from sweepcube.model.scope import Entry, Scope, read_constant


class EventSection(Section):
    """One [[events]] table."""

    at: Formula
    every: Formula = None
    until: Formula = None
    set: dict[str, Formula]


def read_event(
    section: EventSection, states: list[str], scope: Scope, parameters: Mapping[str, float]
) -> Event:
    """The event that a table describes."""
    times = {
        key: read_constant(scope, Entry("[events]", key, formula), states)
        for key, formula in section.to_table().items()
        if key != "set"
    }
    with at_key("[events]", "every", section.every):
        if "every" in times and not evaluate([times["every"]], parameters)[0] > 0:
            raise InputError("the time between repeats must be above 0.")
    values = {}
    for key, formula in section.set.items():
        with at_key("events.set", key, formula):
            name = find_name(key, {*states, *parameters})
            if name is None or not states:
                raise InputError(
                    f"an event sets a state, or a parameter of [equations]. "
                    f"{suggest(key, [*states, *parameters])}"
                )
            values[name] = scope.read(formula)
    return Event(times["at"], times.get("every"), times.get("until"), values)
