"""A problem as it is stated, before a method is chosen for it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sweepcube.compile.reuse import cached_for
from sweepcube.errors import InputError
from sweepcube.expr.expression import Expr, symbol, walk
from sweepcube.expr.numeric import evaluate
from sweepcube.expr.switches import Switches, locate_switches
from sweepcube.model.events import triggered
from sweepcube.model.outputs import FLOW_TOTALS, Outputs
from sweepcube.model.system import System
from sweepcube.solve.dynamics import Dynamics, dynamics_of
from sweepcube.solve.settings import SolverSection


@dataclass(frozen=True)
class Statement:
    """A model with its outputs and settings: everything but the varied values."""

    system: System
    outputs: Outputs
    varied: list[str]
    fixed: dict[str, float]  # every parameter that does not vary
    end: float
    saved_times: np.ndarray
    settings: SolverSection
    step_limit_factor: float = 1.0  # below 1, it shortens the steps that rtol does not limit
    atol_factor: float = 1.0  # multiplies the automatic atols
    barred: tuple[str, ...] = ()  # the methods that "auto" may not take

    @property
    def dynamics(self) -> Dynamics:
        """The kind of its equations."""
        return dynamics_of(self.system, self.fixed)

    @property
    def switches(self) -> Switches:
        """Where the rates, the outputs' integrands and the events' conditions jump or bend."""
        return cached_for([self.system, self.outputs], "switches", self._locate_switches)

    def _locate_switches(self) -> Switches:
        integrands = [node.args[0] for node in self.outputs.nodes() if node.op in FLOW_TOTALS]
        changing = set(map(symbol, [*self.system.states, *self.system.event_parameters]))
        conditions = [event.condition for event in triggered(self.system.events)]
        return locate_switches([*self.system.rates.values(), *integrands, *conditions], changing)

    @cached_property
    def windows(self) -> dict[Expr, float]:
        """The length of the window of each incidence among the outputs."""
        steady = set(map(symbol, self.fixed.keys() - set(self.system.event_parameters)))
        lengths = {}
        for node in (node for node in self.outputs.nodes() if node.op == "incidence"):
            leaves = (leaf for leaf in walk(node.args[1:]) if not leaf.args)
            known = all(leaf.op == "number" or leaf in steady for leaf in leaves)
            lengths[node] = float(evaluate(node.args[1:], self.fixed)[0]) if known else 0.0
            if not lengths[node] > 0:
                raise InputError(
                    "the window in incidence(x, window) must be above 0, and the same in every "
                    "run and at every time. Give a number, or a parameter that does not vary.",
                    place="[outputs]",
                )
        return lengths
