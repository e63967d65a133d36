"""The keys of an [[events]] table, checked and resolved."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from sweepcube.errors import InputError, at_key, place_of, shorten, suggest
from sweepcube.expr.conditions import can_be_located
from sweepcube.expr.expression import TIME, ZERO, Expr, names_in, substitute, symbol, walk
from sweepcube.expr.numeric import evaluate
from sweepcube.expr.scope import Entry, Scope, read_constant
from sweepcube.files.sections import Formula, Section
from sweepcube.files.spelling import checked_name, find_name
from sweepcube.model.events import Event, TimedEvent, TriggeredEvent, remembered

_TIMED_KEYS = ("at", "every", "until")
_TRIGGER_KEYS = ("when", "delay", "priority", "once", "persistent", "at_start")


class EventSection(Section):
    """One [[events]] table."""

    name: str = ""
    at: Formula = None
    every: Formula = None
    until: Formula = None
    when: Formula = None
    delay: Formula = None
    priority: Formula = None
    once: bool = False
    persistent: bool = True
    at_start: bool = True
    remember: dict[str, Formula] | None = None
    set: dict[str, Formula]


def read_event(
    section: EventSection, rates: Mapping[str, Expr], scope: Scope, parameters: Mapping[str, float]
) -> Event:
    """The event that a table describes, in a model whose states have these rates."""
    states, table = list(rates), section.to_table()
    if section.at is None and section.when is None:
        raise InputError(
            'an event needs a time, such as at = 30, or a condition, such as when = "I > 100".',
            place="[[events]]",
        )
    own, other = ("at", _TRIGGER_KEYS) if section.when is None else ("when", _TIMED_KEYS)
    if key := next((key for key in other if key in table), None):
        raise InputError(
            f"this key does not go with `{own}`. An event has either {', '.join(_TIMED_KEYS)} or "
            f"{', '.join(_TRIGGER_KEYS)}. A condition may use t.",
            place=place_of("[events]", key, table[key]),
        )
    with remembering(section, scope) as meanings:
        values = _read_values(section, states, scope, parameters)
    values = dict(zip(values, substitute(list(values.values()), meanings), strict=True))
    if section.when is not None:
        return _read_triggered(section, rates, scope, parameters, values)
    times = {
        key: read_constant(scope, Entry("[events]", key, table[key]), states)
        for key in _TIMED_KEYS
        if key in table
    }
    with at_key("[events]", "every", section.every):
        if "every" in times and not evaluate([times["every"]], parameters)[0] > 0:
            raise InputError("the time between repeats must be above 0.")
    return TimedEvent(times["at"], times.get("every"), times.get("until"), values)


def _read_values(
    section: EventSection, states: list[str], scope: Scope, parameters: Mapping[str, float]
) -> dict[str, Expr]:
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
    return values


@contextmanager
def remembering(section: EventSection, scope: Scope) -> Iterator[dict[Expr, Expr]]:
    """Lend the scope the names under `remember`, as leaves. Yields what each leaf stands for."""
    meanings = {}
    for key, formula in (section.remember or {}).items():
        with at_key("events.remember", key, formula):
            if (name := checked_name(key)) in scope.known:
                raise InputError(f"'{name}' has a meaning already. Give this value a new name.")
            meanings[Expr("lent name", value=name)] = remembered(scope.read(formula))
    scope.meanings.update({leaf.value: leaf for leaf in meanings})
    yield meanings
    for leaf in meanings:
        del scope.meanings[leaf.value]


def _read_triggered(
    section: EventSection,
    rates: Mapping[str, Expr],
    scope: Scope,
    parameters: Mapping[str, float],
    values: dict[str, Expr],
) -> TriggeredEvent:
    moving = {symbol(state) for state, rate in rates.items() if rate is not ZERO}
    delay = priority = None
    with at_key("[events]", "when", section.when):
        condition = scope.read(section.when)
        if not can_be_located(condition, moving):
            raise InputError(
                "a value that changes all the time is at any one number only for an instant, "
                "which no step can find. Compare it with < or >, as in I > 100."
            )
        if not values:
            raise InputError("this event sets nothing. Fill its `set`, or remove it.")
    if section.delay is not None:
        with at_key("[events]", "delay", section.delay):
            delay = scope.read(section.delay)
            known = TIME not in walk([delay]) and set(names_in([delay])) <= set(parameters)
            if known and not evaluate([delay], parameters)[0] >= 0:
                raise InputError("a delay must be 0 or more.")
    if section.priority is not None:
        with at_key("[events]", "priority", section.priority):
            priority = scope.read(section.priority)
    return TriggeredEvent(
        label=f"'{shorten(section.name)}'" if section.name else place_of("", "when", section.when),
        condition=condition,
        delay=delay,
        priority=priority,
        once=section.once,
        persistent=section.persistent,
        at_start=section.at_start,
        values=values,
    )
