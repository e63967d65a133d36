"""Timed events as programs: when the next one is, and what it does."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sweepcube.model.expression import (
    INFINITY,
    SIDE,
    TIME,
    Expr,
    at_most,
    less,
    substitute,
    where,
)


@dataclass(frozen=True)
class Event:
    """At `at`, and then every `every` up to `until`, states or parameters take new values."""

    at: Expr
    every: Expr | None
    until: Expr | None
    values: dict[str, Expr]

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


def _as_typed(time: Expr) -> Expr:
    """0.3 for 3 * 0.1, which is a little later, so that a time saved at 0.3 sees the event."""
    rounded = Expr("floor", time * 1e9 + 0.5) / 1e9
    return where(at_most(Expr("abs", rounded - time), time * 1e-15), rounded, time)


def after_events(
    events: Sequence[Event], rows: Mapping[str, Expr], current: Mapping[Expr, Expr]
) -> list[Expr]:
    """The value of each row after the events in (SIDE, TIME], which act in their order.

    `current` maps each parameter that events set to the row that holds its present value.
    """
    values = {row: row for row in rows.values()}
    for event in events:
        due = at_most(event.next_after(SIDE), TIME)
        new = substitute(substitute(list(event.values.values()), current), values)
        for name, value in zip(event.values, new, strict=True):
            values[rows[name]] = where(due, value, values[rows[name]])
    return list(values.values())
