"""What is lost by freezing the rates at t = 0, as R0 and the equilibria do.

| the rates                                 | R0             | equilibria       |
|-------------------------------------------|----------------|------------------|
| change for a while: a lockdown that ends  | right          | right            |
| change later, for good                    | right          | of the old rates |
| recur, or change from the start: a season | of one instant | of one instant   |

The rates are judged by their values at a few states, and time by how long an infection lasts, so
neither spelling nor units matter. Whether a condition triggers an event later is not known without
solving, so it is taken to do so.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sweepcube.epidemic.structure import outflows_in
from sweepcube.expr.calculus import along
from sweepcube.expr.expression import (
    COMPARISONS,
    ONE,
    SIDE,
    TIME,
    Expr,
    names_in,
    number,
    substitute,
    symbol,
    walk,
)
from sweepcube.expr.numeric import evaluate
from sweepcube.model.events import (
    Event,
    TimedEvent,
    TriggeredEvent,
    as_if_at_once,
    timed,
    triggered,
)
from sweepcube.model.inference import typical_points, typical_values
from sweepcube.model.system import System

_POINTS = 4
_NEGLIGIBLE = 1e-6  # a change of a rate, as a share of its largest size at those points
_SLOW = 1e-4  # such a change until `_SOON`, for a smooth switch that is yet to come
_MOST_VALUES = 2**23  # that are held while the far future is searched
# These times are multiples of the shortest stay in an infected state.
_INSTANT, _SOON, _DISTANT, _FAR_FUTURE = 1e-7, 0.1, 1e5, 1e11


class TimeDependence(NamedTuple):
    """How the rates of some runs depend on time."""

    unsettled: bool  # they recur, or change at t = 0
    lasting: bool  # in the long run they differ from those at t = 0
    by_trigger: bool = False  # or may do so, as an event that a condition triggers changes them


def rates_change_with(system: System, leaf: Expr) -> bool:
    """Whether time, or a parameter, has any effect on the rates of the states that act."""
    rates = [system.rates[state] for state in system.acting_states]
    # `typical_values` gives each different time, and each condition on it, a value of its own.
    others = (SIDE, number(0), number(1e9)) if leaf is TIME else (leaf * 1.5 + 0.1,)
    moved = [rate for other in others for rate in substitute(rates, {leaf: other})]
    pairs = [(a, b) for a, b in zip(rates * len(others), moved, strict=True) if a is not b]
    points = typical_points(system.parameters, system.initial)
    found = typical_values([rate for pair in pairs for rate in pair], points)
    return not all(
        np.allclose(a, b, 1e-12, 0) for a, b in zip(found[::2], found[1::2], strict=True)
    )


def acting_events(system: System) -> list[Event]:
    """The events that set a state that acts, or a parameter that has an effect on one."""
    acting = {name for name in system.event_parameters if rates_change_with(system, symbol(name))}
    acting.update(system.acting_states)
    return [event for event in system.events if not acting.isdisjoint(event.values)]


def can_change(system: System) -> bool:
    """Whether anything is lost by freezing the rates, for some values of the parameters."""
    return rates_change_with(system, TIME) or bool(acting_events(system))


def time_dependence(system: System, values: Mapping[str, Any]) -> TimeDependence:
    """How the rates change in any of the runs with these parameters, each a number or a row."""
    if not can_change(system):
        return TimeDependence(unsettled=False, lasting=False)
    probe, events = _Probe(system, values), acting_events(system)
    instant, soon = _INSTANT * probe.stay, _SOON * probe.stay
    # A switch right at 0 shows only against the time before it.
    unsettled = any(probe.differs(time, _NEGLIGIBLE) for time in (-instant, instant))
    # Unlike a step, a smooth change has begun well before it is large.
    unsettled |= probe.differs(soon, _SLOW) and probe.differs(soon / 16, _SLOW / 16**4)
    unsettled |= probe.keeps_turning(probe.rates)

    late = dict(values)
    for event in sorted(timed(events), key=lambda event: float(np.median(_time_of(event, values)))):
        time = _time_of(event, values)
        changed = evaluate(as_if_at_once(event), late | probe.states, time)
        late |= zip(event.values, changed, strict=True)
        at_once = np.any(time <= 0) and probe.differs(0.0, _NEGLIGIBLE, late)
        unsettled |= event.every is not None or bool(at_once)
    if triggers := triggered(events):
        unsettled |= probe.differs(0.0, _NEGLIGIBLE, _after_first_triggers(system, values, instant))
        unsettled |= any(_recurs(event, system, probe) for event in triggers)
    lasting = probe.differs(_FAR_FUTURE * probe.stay, _NEGLIGIBLE, late)
    return TimeDependence(unsettled, lasting, bool(triggers))


class _Probe:
    """The rates at a few fixed states, on ([time,] point, run)."""

    def __init__(self, system: System, values: Mapping[str, Any]) -> None:
        generator = np.random.default_rng(0)
        size = np.nanmax([np.max(x) for x in evaluate(list(system.initial.values()), values)]) or 1
        self.states = {s: size * generator.uniform(0.1, 0.5, (_POINTS, 1)) for s in system.states}
        self.rates = [system.rates[state] for state in system.acting_states]
        self._point = {**values, **self.states}
        self._frozen = evaluate(self.rates, self._point)
        slopes = (along([x.rate], {symbol(s): ONE})[0] for s, x in outflows_in(system).items())
        leaving = np.abs(np.broadcast_arrays(*evaluate(list(slopes), self._point)))
        self.stay = 1 / (float(np.median(np.nan_to_num(leaving, posinf=0).max(axis=0))) or 1)

    def differs(self, time: float, allowed: float, values: Mapping[str, Any] | None = None) -> bool:
        """Whether some rate is not as it was at t = 0, at this time and with these parameters."""
        found = evaluate(self.rates, {**self._point, **(values or {}), **self.states}, time)
        with np.errstate(invalid="ignore"):
            return any(
                np.any(np.abs(new - old) > allowed * np.abs(np.atleast_2d(old)).max(axis=0))
                for new, old in zip(found, self._frozen, strict=True)
            )

    def keeps_turning(self, roots: Sequence[Expr]) -> bool:
        """Whether any of these still rises and falls in the distant future."""
        if TIME not in (nodes := walk(roots)):
            return False
        runs = max(np.shape(value)[-1] for value in self._point.values() if np.ndim(value))
        count = np.clip(_MOST_VALUES // (len(nodes) * _POINTS * runs), 32, 4096)
        times = np.sort(np.random.default_rng(0).uniform(1, 10, count)) * _DISTANT * self.stay
        for found in evaluate(roots, self._point, times[:, None, None]):
            if np.ndim(found) == 3:
                with np.errstate(invalid="ignore"):
                    steps, least = np.diff(found, axis=0), _NEGLIGIBLE * np.abs(found).max((0, 1))
                    if np.any((steps > least).any(axis=0) & (steps < -least).any(axis=0)):
                        return True
        return False


def _recurs(event: TriggeredEvent, system: System, probe: _Probe) -> bool:
    """Whether the event can go on firing where there is no infection.

    It can if it follows a wave, moves its own bound on t, or moves states as a pulse does.
    """
    bounds = [n for n in walk([event.condition]) if n.op in COMPARISONS and TIME in walk([n])]
    states = {*system.acting_states, *names_in([event.condition])} & set(system.states)
    renews = not {*names_in(bounds), *states}.isdisjoint(event.values)
    margins = [bound.args[1] - bound.args[0] for bound in bounds]
    return not event.once and (renews or probe.keeps_turning([event.condition, *margins]))


def _after_first_triggers(
    system: System, values: Mapping[str, Any], instant: float
) -> dict[str, Any]:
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
            holds, due = evaluate([event.condition, event.due], point, _INSTANT * instant)
            acts = armed[index] & (holds != 0) & (due < instant)
            if np.any(acts):
                new = zip(event.values, evaluate(as_if_at_once(event), point), strict=True)
                point |= {name: np.where(acts, value, point[name]) for name, value in new}
                armed[index], changed = armed[index] & ~acts, True
    return point


def _time_of(event: TimedEvent, values: Mapping[str, Any]) -> np.ndarray:
    return np.asarray(evaluate([event.at], values)[0])
