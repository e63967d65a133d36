"""What is to be solved, and what comes back."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sweepcube import limits
from sweepcube.errors import InputError, at_key
from sweepcube.expr.expression import ONE, Expr, names_in, symbol, walk
from sweepcube.expr.numeric import evaluate
from sweepcube.expr.switches import Switches, locate_switches
from sweepcube.model.events import triggered
from sweepcube.model.outputs import FLOW_TOTALS, Outputs
from sweepcube.model.system import System
from sweepcube.notices import Notice
from sweepcube.solve.methods import METHODS, Method
from sweepcube.solve.settings import SolverSection, count_steps

# From so many states on, or below this rtol, rodas4 needs many times the work of radau. Short of
# that it takes well under a millisecond, and "auto" stays with it, so stored sweeps extend alike.
_MANY_STATES, _TIGHT = 15, 5e-9


@dataclass(frozen=True)
class Problem:
    """A model with its outputs and settings: everything but the varied values."""

    system: System
    outputs: Outputs
    varied: list[str]
    fixed: dict[str, float]  # every parameter that does not vary
    end: float
    saved_times: np.ndarray
    settings: SolverSection
    caution: float = (
        1.0  # below 1, it shortens the adaptive steps that the tolerance does not limit
    )
    depth: float = 1.0  # a factor on the automatic atols

    @property
    def fractional(self) -> bool:
        """Whether any run may have an order below 1."""
        orders = self.system.orders.values()
        return any(order is not ONE and self.fixed.get(order.value) != 1 for order in orders)

    @property
    def method(self) -> str:
        """The method that tries each run first."""
        settings = self.settings
        if settings.method != "auto":
            return settings.method
        if self.fractional:
            return "abm" if settings.step else "collocation"
        if self.switches.free_jumps:  # across which the error estimate of dop853 is unreliable
            return "dopri5"
        # Dense output and a cap on the step both take away from dop853's long steps.
        hampered = self.outputs.need_interior or self.switches.free_time or settings.max_step
        return "dop853" if settings.rtol < (3e-8 if hampered else 3e-5) else "dopri5"

    @property
    def stiff_method(self) -> str:
        """The method with which "auto" solves again the runs that its first one fails."""
        if self.fractional:
            return "collocation"
        small = len(self.system.states) < _MANY_STATES
        return "rodas4" if small and self.settings.rtol >= _TIGHT else "radau"

    @property
    def fixed_step(self) -> bool:
        """Whether it is solved on a grid of equal steps."""
        return not METHODS[self.method].adaptive

    @cached_property
    def switches(self) -> Switches:
        """Where the rates, the outputs' integrands and the events' conditions jump or bend."""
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

    def with_settings(self, **settings: Any) -> "Problem":
        """The problem with other solver settings, which are not checked."""
        return replace(self, settings=self.settings.model_copy(update=settings))

    def check(self) -> None:
        """Refuse a method, a step or a window that does not suit the model."""
        method, step, _ = METHODS[self.method], self.settings.step, self.windows
        with at_key("solver", "method", self.method):
            if self.fractional and not method.caputo:
                raise InputError(
                    "this method is for ordinary equations, and the model's Caputo order is not "
                    'fixed at 1. Use "auto", or set the order to 1.'
                )
        if self.system.events:
            self._check_events(method)
        if method.check is not None:
            with at_key("solver", "method", self.method):
                method.check(self.system, {**self.system.parameters, **self.fixed})
        if not method.adaptive and step is not None:
            with at_key("solver", "step", step):
                count_steps(self.end, step, method.most_steps)

    def unused_settings(self) -> list[str]:
        """The texts of `setting_notices`."""
        return [notice.text for notice in self.setting_notices()]

    def setting_notices(self) -> list[Notice]:
        """A notice of a `step` or an `rtol` that was given, and that the method ignores."""
        settings, name = self.settings, self.method
        if not self.outputs.need_time:
            return []
        if settings.step and not self.fixed_step:
            text = f"step = {settings.step:g} is not used, as {name} is adaptive. Set rtol instead"
        elif self.fixed_step and settings.rtol != SolverSection.model_fields["rtol"].default:
            text = f"rtol = {settings.rtol:g} is not used by {name}, which has a fixed step. "
            automatic = settings.method == "auto"
            text += "Remove the step, or the rtol" if automatic else "Set step instead"
        else:
            return []
        return [Notice("unused-setting", f"{text}.")]

    def _check_events(self, method: Method) -> None:
        targets = [name for event in self.system.events for name in event.values]
        states = [name for name in targets if name in self.system.rates]
        for order in set(targets) & set(names_in(self.system.orders.values())):
            raise InputError(
                f"an event sets {order}, which is a Caputo order, and an order cannot change "
                "during a run. Remove that from [[events]]."
            )
        if states and self.fractional:
            raise InputError(
                f"an event sets the state {states[0]}, and a state of a Caputo model cannot jump, "
                "as it is the integral of its whole past. Let the event set a rate instead."
            )
        triggers = triggered(self.system.events)
        if len(triggers) > limits.TRIGGERED_EVENTS:
            raise InputError(
                f"a model may have at most {limits.TRIGGERED_EVENTS:,} events with `when`, not "
                f"{len(triggers):,}. Merge some of them, or use `at` where the time is known."
            )
        if triggers and not method.adaptive:
            chosen = self.settings.method == "auto"
            raise InputError(
                f"{self.method} has a fixed step, so it cannot locate the event "
                f"{triggers[0].label}. "
                + ("Remove [solver] step." if chosen else 'Use method = "auto", with no step.')
            )
        if not method.events or (states and method.events != "states"):
            with at_key("solver", "method", self.method):
                raise InputError(
                    'these [[events]] need an adaptive method for ordinary equations. Use "auto".'
                )


class Solution(NamedTuple):
    """The outputs of some runs."""

    scalars: np.ndarray  # (output, run)
    paths: np.ndarray  # (output, run, time)
    status: np.ndarray
    method: np.ndarray  # positions in METHOD_NAMES

    def put(self, runs: np.ndarray, other: "Solution") -> None:
        """Replace some runs by those of another solution."""
        self.scalars[:, runs], self.paths[:, runs] = other.scalars, other.paths
        self.status[runs], self.method[runs] = other.status, other.method

    def select(self, runs: np.ndarray) -> "Solution":
        """A copy of some runs."""
        return Solution(
            self.scalars[:, runs], self.paths[:, runs], self.status[runs], self.method[runs]
        )

    def blank_failures(self) -> "Solution":
        """Overwrite whatever the kernel left for failed runs with NaN."""
        failed = np.flatnonzero(self.status)
        self.scalars[:, failed] = self.paths[:, failed] = np.nan
        return self


def empty_solution(problem: Problem, runs: int, paths: np.ndarray | None = None) -> Solution:
    """Arrays for the outputs of some runs. `paths` is one that the trajectories have already."""
    shape = (len(problem.outputs.paths), runs, len(problem.saved_times))
    return Solution(
        np.empty((len(problem.outputs.scalars), runs)),
        np.empty(shape) if paths is None else paths,
        np.zeros(runs, dtype=np.int8),
        np.zeros(runs, dtype=np.int8),
    )
