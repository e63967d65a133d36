"""What the programs of a model need for its triggered events.

A condition is tested only where a step has ended for it. Bounds on t give such times in advance,
also those that an event has moved, as in `t > began + 21`. The other inequalities are latched.
"""

from collections.abc import Mapping

import numpy as np

from sweepcube import limits
from sweepcube.expr.conditions import kinks_as_conditions, watch_conditions, with_exact_bounds
from sweepcube.expr.expression import (
    INFINITY,
    TIME,
    ZERO,
    Expr,
    depending_on,
    number,
    substitute,
    symbol,
    walk,
    where,
)
from sweepcube.expr.switches import locate_switches
from sweepcube.model.events import remembered_in, triggered
from sweepcube.model.system import System
from sweepcube_kernels.segments import JUST_AFTER
from sweepcube_kernels.triggers import Rules


class Triggers:
    """The triggered events of a system, in the terms of the kernels' `EventQueue`."""

    def __init__(self, system: System, current: Mapping[Expr, Expr]) -> None:
        """`current` maps each parameter that events set to its present value."""
        self.events = events = triggered(system.events)
        self._current = current
        moving = {symbol(state) for state, rate in system.rates.items() if rate is not ZERO}
        changing = {*map(symbol, system.states), *current.values()}
        exact = [with_exact_bounds(event.condition, moving, JUST_AFTER) for event in events]
        conditions = substitute(exact, current)
        on_states = depending_on(conditions, moving.__contains__)
        kinks = locate_switches(conditions, moving).free_kinks | on_states
        switches = locate_switches(kinks_as_conditions(conditions, kinks.__contains__), moving)
        self.latched = watch_conditions(switches.roots, moving)
        self.stops = [*switches.times, *switches.centres]
        self.free_time = switches.free_time

        # A wave of known frequency limits the step. Any other can turn many times in a step that
        # suits the states, so its integral, which nothing reads, is put under the error control.
        unknown = depending_on([*conditions, *switches.frequencies], changing.__contains__)
        running = on_states | depending_on(conditions, lambda node: node is TIME)
        self.frequencies = [w for w in switches.frequencies if w not in unknown]
        self.waves = [
            Expr("sin", node.args[0])
            for node in walk(conditions)
            if node.op in ("sin", "cos", "tan") and node in unknown and node in running
        ]

        self._remembered = [remembered_in(list(event.values.values())) for event in events]
        counts = [len(own) for own in self._remembered]
        self.firing = [Expr("firing", value=row) for row in range(max(counts, default=-1) + 1)]
        details = [
            *(event.due for event in events),
            *(event.priority or -INFINITY for event in events),
            *(value for own in self._remembered for value in own.values()),
        ]
        self.tests = [*switches.roots, *substitute(details, current)]
        self.rules = Rules(
            once=np.array([event.once for event in events], dtype=bool),
            persistent=np.array([event.persistent for event in events], dtype=bool),
            at_start=np.array([event.at_start for event in events], dtype=bool),
            remembered=np.cumsum([3 * len(events), *counts]),
            most_pending=limits.PENDING_FIRINGS,
            most_in_period=limits.FIRINGS,
        )

    def after(self, rows: Mapping[str, Expr]) -> list[Expr]:
        """The value of each row after the event that `firing` names has acted."""
        values = {row: row for row in rows.values()}
        for index, (event, own) in enumerate(zip(self.events, self._remembered, strict=True)):
            acts = Expr("eq", self.firing[0], number(index))
            known = {**self._current, **dict(zip(own, self.firing[1:], strict=False))}
            new = substitute(list(event.values.values()), known)
            for name, value in zip(event.values, new, strict=True):
                values[rows[name]] = where(acts, value, values[rows[name]])
        return list(values.values())
