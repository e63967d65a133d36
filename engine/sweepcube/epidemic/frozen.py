"""What is lost by freezing the rates at t = 0, as R0 and the equilibria do.

| the rates                                 | R0             | equilibria       |
|-------------------------------------------|----------------|------------------|
| change for a while: a lockdown that ends  | right          | right            |
| change later, for good                    | right          | of the old rates |
| recur, or change from the start: a season | of one instant | of one instant   |

Whether a condition triggers an event later is not known without solving, so it is taken to do so.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sweepcube.expr.expression import COMPARISONS, TIME, Expr, depending_on, names_in, symbol, walk
from sweepcube.expr.numeric import evaluate
from sweepcube.expr.switches import locate_switches
from sweepcube.expr.terms import terms_of
from sweepcube.model.events import TimedEvent, TriggeredEvent, as_if_at_once, timed, triggered
from sweepcube.model.system import System

_NEGLIGIBLE = 1e-6  # a change of one term, as a share of all the terms of its equation
_SLOW = 1e-4  # such a change in one unit of time, for a smooth switch that is yet to come
_INSTANT = 1e-6
_FAR_FUTURE = 1e12
_TIMES = np.geomspace(1e-3, 1e6, 199)[:, None]  # in no simple ratio to a week or a year


class TimeDependence(NamedTuple):
    """How the rates of some runs depend on time."""

    unsettled: bool  # they recur, or change at t = 0
    lasting: bool  # in the long run they differ from those at t = 0
    by_trigger: bool = False  # or may do so, as an event that a condition triggers changes them


def changing_terms(system: System) -> dict[str, list[Expr]]:
    """The terms that time or events change, by state. Running totals are left out."""
    sources = {TIME, *map(symbol, system.event_parameters)}
    changing = depending_on(system.rates.values(), sources.__contains__)
    acting = set(system.acting_states)
    moved = {name for event in system.events for name in event.values}
    return {
        state: [term for term in terms_of(rate, lambda *_: False) if term in changing]
        for state, rate in system.rates.items()
        if state in acting and (rate in changing or state in moved)
    }


def time_dependence(system: System, values: Mapping[str, Any]) -> TimeDependence:
    """How the rates change in any of the runs with these parameters, each a number or a row."""
    changing = changing_terms(system)
    if not changing:
        return TimeDependence(unsettled=False, lasting=False)
    generator = np.random.default_rng(0)
    population = np.nanmax([np.max(x) for x in evaluate(list(system.initial.values()), values)])
    start = {
        **values,
        **{s: (population or 1) * generator.uniform(0.1, 0.5) for s in system.states},
    }
    terms = [term for own in changing.values() for term in own]
    sizes = []
    for state, own in changing.items():
        every = evaluate(terms_of(system.rates[state], lambda *_: False), start)
        sizes += [sum(map(np.abs, every))] * len(own)
    frozen = evaluate(terms, start)

    def differ(times: Any, allowed: float, point: Mapping[str, Any] = start) -> bool:
        triples = zip(evaluate(terms, point, times), frozen, sizes, strict=True)
        with np.errstate(invalid="ignore"):
            return any(np.any(np.abs(new - old) > allowed * size) for new, old, size in triples)

    recurs = _is_periodic(terms)
    smooth = locate_switches(terms, set(map(symbol, system.states))).free_time
    # A switch right at 0 shows only against the time before it.
    unsettled = differ(np.array([[-_INSTANT], [_INSTANT]]), _INSTANT * _SLOW)
    unsettled |= (smooth and differ(1.0, _SLOW)) or (recurs and differ(_TIMES, _NEGLIGIBLE))

    acting = {*system.acting_states, *names_in(terms)}
    events = [event for event in timed(system.events) if not acting.isdisjoint(event.values)]
    late = dict(start)
    for event in sorted(events, key=lambda event: float(np.median(_time_of(event, values)))):
        changed = evaluate(as_if_at_once(event), late, _time_of(event, values))
        after = {**late, **dict(zip(event.values, changed, strict=True))}
        after |= {state: start[state] for state in system.states}
        at_once = np.any(_time_of(event, values) <= 0) and differ(0.0, _NEGLIGIBLE, after)
        unsettled |= event.every is not None or bool(at_once)
        late = after
    triggers = [event for event in triggered(system.events) if not acting.isdisjoint(event.values)]
    if triggers:
        first = {**_after_first_triggers(system, values), **{s: start[s] for s in system.states}}
        unsettled |= differ(0.0, _NEGLIGIBLE, first) or any(_recurs(e, system) for e in triggers)
    return TimeDependence(unsettled, differ(_FAR_FUTURE, _NEGLIGIBLE, late), bool(triggers))


def _is_periodic(roots: list[Expr]) -> bool:
    on_time = depending_on(roots, lambda node: node is TIME)
    return any(node.op in ("sin", "cos", "tan", "floor") for node in on_time)


def _recurs(event: TriggeredEvent, system: System) -> bool:
    """Whether the event can go on firing where there is no infection.

    It can if it follows a wave, moves its own bound on t, or moves states as a pulse does.
    """
    bounds = [n for n in walk([event.condition]) if n.op in COMPARISONS and TIME in walk([n])]
    states = {*system.acting_states, *names_in([event.condition])} & set(system.states)
    renews = not {*names_in(bounds), *states}.isdisjoint(event.values)
    return not event.once and (renews or _is_periodic([event.condition]))


def _after_first_triggers(system: System, values: Mapping[str, Any]) -> dict[str, Any]:
    """The states and parameters after the triggered events that act at t = 0, each at most once."""
    initial = evaluate(list(system.initial.values()), values)
    point = {**values, **dict(zip(system.states, initial, strict=True))}
    events = triggered(system.events)
    # One that is not `at_start` must first be seen to be false.
    armed = [e.at_start | (evaluate([e.condition], point)[0] == 0) for e in events]
    changed = True
    while changed:
        changed = False
        for index, event in enumerate(events):
            holds, due = evaluate([event.condition, event.due], point, _INSTANT**2)
            acts = armed[index] & (holds != 0) & (due < _INSTANT)
            if np.any(acts):
                new = zip(event.values, evaluate(as_if_at_once(event), point), strict=True)
                point |= {name: np.where(acts, value, point[name]) for name, value in new}
                armed[index], changed = armed[index] & ~acts, True
    return point


def _time_of(event: TimedEvent, values: Mapping[str, Any]) -> np.ndarray:
    return np.asarray(evaluate([event.at], values)[0])
