"""Events, which act at given times or when a condition turns true, and what they do."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from sweepcube.expr.expression import (
    INFINITY,
    SIDE,
    TIME,
    Expr,
    at_most,
    fold,
    less,
    substitute,
    walk,
    where,
)


@dataclass(frozen=True)
class TimedEvent:
    """At `at`, and then every `every` up to `until`, states or parameters take new values."""

    at: Expr
    every: Expr | None
    until: Expr | None
    values: dict[str, Expr]

    @property
    def expressions(self) -> list[Expr]:
        """All that is evaluated while a run advances."""
        return list(self.values.values())

    def next_after(self, time: Expr) -> Expr:
        """The first time later than `time` at which it happens; infinite if there is none."""
        times = [self.at]
        if self.every is not None:
            passed = Expr("floor", (time - self.at) / self.every)
            # The division may round either way, so the neighbours are candidates too. The
            # `where` also keeps the product from fusing, so all programs get the same bits.
            counts = [passed + extra for extra in (2, 1, 0)]
            times = [_as_typed(self.at + where(less(0, n), n * self.every, 0)) for n in counts]
        following = INFINITY
        for candidate in times:
            following = where(less(time, candidate), candidate, following)
        if self.until is None:
            return following
        return where(at_most(following, self.until * (1 + 1e-12)), following, INFINITY)


@dataclass(frozen=True)
class TriggeredEvent:
    """`delay` after its condition has turned true, states or parameters take new values."""

    label: str  # names it in a message
    condition: Expr
    delay: Expr | None
    priority: Expr | None
    once: bool
    persistent: bool  # it acts even if the condition has turned false again
    at_start: bool  # a condition that holds at t = 0 has turned true
    values: dict[str, Expr]

    @property
    def expressions(self) -> list[Expr]:
        """All that is evaluated while a run advances."""
        return [self.condition, *filter(None, (self.delay, self.priority)), *self.values.values()]

    @property
    def due(self) -> Expr:
        """When it acts if it is triggered now; NaN if its delay is negative."""
        if self.delay is None:
            return TIME
        return where(at_most(0, self.delay), _as_typed(TIME + self.delay), float("nan"))


Event: TypeAlias = TimedEvent | TriggeredEvent


def timed(events: Sequence[Event]) -> list[TimedEvent]:
    """The events that have `at`."""
    return [event for event in events if isinstance(event, TimedEvent)]


def triggered(events: Sequence[Event]) -> list[TriggeredEvent]:
    """The events that have `when`."""
    return [event for event in events if isinstance(event, TriggeredEvent)]


def remembered(value: Expr) -> Expr:
    """The value as it was when the event was triggered, or before any event of its time."""
    return Expr("remembered", value)


def remembered_in(values: Sequence[Expr]) -> dict[Expr, Expr]:
    """Each remembered part of the values, with the expression that it remembers."""
    return {node: node.args[0] for node in walk(values) if node.op == "remembered"}


def _as_typed(time: Expr) -> Expr:
    """0.3 for 3 * 0.1, which is a little later, so that a time saved at 0.3 sees the event."""
    rounded = Expr("floor", time * 1e9 + 0.5) / 1e9
    return where(at_most(Expr("abs", rounded - time), time * 1e-15), rounded, time)


def after_events(
    events: Sequence[TimedEvent], rows: Mapping[str, Expr], current: Mapping[Expr, Expr]
) -> list[Expr]:
    """The value of each row after the events in (SIDE, TIME], which act in their order.

    `current` maps each parameter that events set to the row that holds its present value.
    """
    values = {row: row for row in rows.values()}
    for event in events:
        due = at_most(event.next_after(SIDE), TIME)
        new = substitute(list(event.values.values()), current)
        new = substitute(new, {**values, **remembered_in(new)})
        for name, value in zip(event.values, new, strict=True):
            values[rows[name]] = where(due, value, values[rows[name]])
    return list(values.values())


def as_if_at_once(event: Event) -> list[Expr]:
    """The new values, as if nothing had changed since any of them was remembered."""
    return fold(
        list(event.values.values()),
        lambda node, args: args[0] if node.op == "remembered" else node.with_args(args),
    )
