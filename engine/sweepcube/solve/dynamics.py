"""The kinds of dynamics: what kind of equation a problem is, and a method is written for.

A kind decides the form of a model's programs, which methods can solve it, what is refused, and how
its accuracy is checked. "auto" chooses among the methods that are written for it. Code is named as
"module:name", so that reading a cube does not load Numba.
"""

from collections.abc import Mapping
from typing import NamedTuple

from sweepcube.errors import InputError, at_key
from sweepcube.expr.expression import ONE, names_in
from sweepcube.model.system import System


class Dynamics(NamedTuple):
    """One kind of equation."""

    name: str
    form: str  # the class that writes a system as the rows of its kernels
    # What `check_rows` calls. Solving each run again more finely suits any kind without noise.
    accuracy_check: str = "sweepcube.solve.accuracy.check:compare_with_finer"
    has_memory: bool = False  # a state depends on its whole past, and so cannot jump
    special_cases: tuple["Dynamics", ...] = ()  # the other kinds that its methods solve

    def check(self, system: System, method: str, written_for: "Dynamics") -> None:
        """Refuse a method that is written for another kind, and events that cannot act."""
        if self not in (written_for, *written_for.special_cases):
            with at_key("solver", "method", method):
                raise InputError(
                    f"this method is for {written_for.name} equations, and the model's Caputo "
                    'order is not fixed at 1. Use "auto", or set the order to 1.'
                )
        targets = [name for event in system.events for name in event.values]
        if orders := [name for name in names_in(system.orders.values()) if name in targets]:
            raise InputError(
                f"an event sets {orders[0]}, which is a Caputo order, and an order cannot change "
                "during a run. Remove that from [[events]]."
            )
        if states := self.barred_targets(system):
            raise InputError(
                f"an event sets the state {states[0]}, and a state of a Caputo model cannot jump, "
                "as it is the integral of its whole past. Let the event set a rate instead."
            )

    def barred_targets(self, system: System) -> list[str]:
        """The states that events set, if states of this kind cannot jump."""
        targets = (name for event in system.events for name in event.values)
        return [name for name in targets if self.has_memory and name in system.rates]


ORDINARY = Dynamics("ordinary", "sweepcube.compile.forms:OrdinaryForm")
FRACTIONAL = Dynamics(
    "fractional", "sweepcube.compile.forms:CaputoForm", has_memory=True, special_cases=(ORDINARY,)
)


def dynamics_of(system: System, fixed: Mapping[str, float]) -> Dynamics:
    """The kind of a system with these fixed parameters: fractional if any order may be below 1."""
    orders = system.orders.values()
    return ORDINARY if all(a is ONE or fixed.get(a.value) == 1 for a in orders) else FRACTIONAL
