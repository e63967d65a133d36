"""The form in which a kernel solves a system: its rows, their rates, and what events act on.

The rows are the model's states, then whatever else must be solved as a state, then the integrals
over time. Each kind of dynamics names its form in `solve/dynamics.py`.
"""

from collections.abc import Sequence

from sweepcube.compile.guards import clamp_root_bases, find_guards
from sweepcube.compile.reductions import Reductions, total_so_far
from sweepcube.compile.triggers import Triggers
from sweepcube.expr.cancellation import without_cancellation
from sweepcube.expr.expression import (
    ATOL,
    RTOL,
    ZERO,
    Expr,
    less,
    number,
    substitute,
    symbol,
    where,
)
from sweepcube.expr.switches import Switches, locate_switches
from sweepcube.model.outputs import Outputs
from sweepcube.model.system import System
from sweepcube_kernels.floors import NEGLIGIBLE, RISEN

_SLACK = 10  # the number of tolerances by which the base of a power may be below 0


class OrdinaryForm:
    """Ordinary equations. A parameter that events set is a state that stands still between them."""

    totals_as_states: tuple[str, ...] = ()  # at order 1, every total of a flow is an integral

    def __init__(self, system: System, outputs: Outputs, kinks_in: set[Expr]) -> None:
        """Kinks of the outputs in the states `kinks_in` become conditions, which can be located."""
        self.system, self.outputs = system, outputs
        self.model_states = list(map(symbol, system.states))
        self.current = {symbol(p): Expr("present value", value=p) for p in system.event_parameters}
        self.wanted = Reductions(outputs, self.totals_as_states, kinks_in)
        self.triggers = Triggers(system, self.current)
        self.watches = substitute(self.wanted.watches, self.current)
        still = {p: present for p, present in self.current.items() if p not in self.held}
        self.rows = [*self.model_states, *still.values()]
        self.initial = [*system.initial.values(), *still]
        self.rates = [*substitute(list(system.rates.values()), self.current), *[ZERO] * len(still)]
        self._atol = where(less(ATOL, 0), RTOL * NEGLIGIBLE * system.smallest_start, ATOL)
        self._totals = 0
        self.add_totals(self.wanted.flows)
        self.states = list(self.rows)
        self.add_totals(self.wanted.integrands)

    def add_totals(self, rates: Sequence[Expr]) -> None:
        """Add a row that starts at 0 for each of these rates."""
        self.rows += (total_so_far(self._totals + row) for row in range(len(rates)))
        self.initial += [ZERO] * len(rates)
        self.rates += substitute(rates, self.current)
        self._totals += len(rates)

    def switches_in(self, roots: Sequence[Expr]) -> Switches:
        """Where these expressions of the rows jump or bend."""
        return locate_switches(roots, {*self.states, *self.held.values()})

    def clamped(self, roots: Sequence[Expr]) -> list[Expr]:
        """The roots, in which a power's base counts as 0 if it is below by a few tolerances.

        Nor does a difference in them lose a state that is small.
        """
        roots = without_cancellation(roots, set(self.model_states))
        return clamp_root_bases(roots, self.model_states, self._atol * _SLACK, RTOL * _SLACK)

    def as_read(self, roots: Sequence[Expr]) -> list[Expr]:
        """The roots as outputs read them: a state that is held at the bottom counts as 0."""
        least = Expr("min", number(RISEN), self.system.smallest_start * 1e-40)
        shown = {y: where(less(Expr("abs", y), least), ZERO, y) for y in self.model_states}
        return substitute(self.clamped(roots), shown)

    @property
    def held(self) -> dict[Expr, Expr]:
        """The part of `current` that is held among the constants, and not solved for."""
        return {}

    def event_targets(self) -> dict[str, Expr]:
        """The results of the events' programs, in order, by the names that events set."""
        states = dict(zip(self.system.states, self.model_states, strict=True))
        return states | {present.value: present for present in self.current.values()}

    def guards(self) -> list[Expr]:
        """The linear expressions of the states whose zeros a step must not pass unawares."""
        return find_guards(self.rates[: len(self.states)], set(self.model_states), memory=False)

    def slope_inputs(self) -> list[Expr]:
        """The inputs that give the rows' slopes in time. There are none where the rates do."""
        return []


class CaputoForm(OrdinaryForm):
    """Caputo equations. A state is the integral of its whole past, so it cannot jump.

    Events can thus set only parameters, which are held among the constants. A cumulative flow has
    the model's order, and so is one more state. A rate is not its state's slope.
    """

    totals_as_states = ("cumulative", "running total")

    @property
    def held(self) -> dict[Expr, Expr]:
        return self.current

    def event_targets(self) -> dict[str, Expr]:
        return {present.value: present for present in self.current.values()}

    def guards(self) -> list[Expr]:
        return find_guards(self.rates[: len(self.states)], set(self.model_states), memory=True)

    def slope_inputs(self) -> list[Expr]:
        return [Expr("slope", value=row) for row in range(len(self.rows))]
