"""The kinds of loop over steps. Each method names one.

A loop's kernel is called as `kernel(method, control, frame, observer, batch, *queues)`. The kind
makes the control and the queues, names what it needs of the model's programs, and refuses what it
cannot do. Kernels are imported only when they are needed, so reading a cube does not load Numba.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from sweepcube import limits
from sweepcube.compile.reuse import cached_for
from sweepcube.errors import InputError, at_key
from sweepcube.model.events import triggered
from sweepcube.solve.settings import DEFAULT_MAX_STEPS, count_steps
from sweepcube.solve.statement import Statement

if TYPE_CHECKING:
    from sweepcube.compile.programs import ModelPrograms
    from sweepcube_kernels.frame import Frame

LOCAL_SHARE = 0.1  # The errors of the steps add up, so each is held to this share of the tolerance.
# Where t enters other than through switches, there are at least so many steps, to notice a pulse.
_STEPS_IN_FREE_TIME = 256
_MOST_LIMITS = 50  # With all that its switches add, a run may take so many times max_steps.


@dataclass(frozen=True)
class FixedStep:
    """All runs share one grid of equal steps."""

    most_steps: int = limits.STEPS
    kernel = "fixed_step:solve_fixed"
    stepping = "sweepcube.compile.stepping:on_a_grid"
    setting = "step"  # the key of [solver] that decides the accuracy

    def check(self, problem: Statement, method: str) -> None:
        """Refuse triggered events, and a step that is too short."""
        if triggers := triggered(problem.system.events):
            chosen = problem.settings.method == "auto"
            raise InputError(
                f"{method} has a fixed step, so it cannot locate the event "
                f"{triggers[0].label}. "
                + ("Remove [solver] step." if chosen else 'Use method = "auto", with no step.')
            )
        if (step := problem.settings.step) is not None:
            with at_key("solver", "step", step):
                count_steps(problem.end, step, self.most_steps)

    def grid_steps(self, problem: Statement) -> int:
        """The number of steps in the grid."""
        return count_steps(problem.end, problem.settings.step)

    def control(self, problem: Statement, model: "ModelPrograms", may_drop: bool) -> Any:
        """What tells the kernel how to step."""
        return self.grid_steps(problem)

    def queues(self, model: "ModelPrograms", frame: "Frame") -> list[Any]:
        """The kernel's working memory for triggered events."""
        return []


@dataclass(frozen=True)
class Adaptive:
    """Each run has its own steps, which keep its error within the tolerance."""

    kernel: str = "ode.adaptive:solve_adaptive"
    switch_share: float = 5e-4  # each switch at a known time adds this share of max_steps
    knows_derivatives: bool = False  # so that a step sees ahead what waves and exponentials do
    stepping = "sweepcube.compile.stepping:in_segments"
    setting = "rtol"

    def check(self, problem: Statement, method: str) -> None:
        """Refuse more triggered events than the queue is made for."""
        if (count := len(triggered(problem.system.events))) > limits.TRIGGERED_EVENTS:
            raise InputError(
                f"a model may have at most {limits.TRIGGERED_EVENTS:,} events with `when`, not "
                f"{count:,}. Merge some of them, or use `at` where the time is known."
            )

    def grid_steps(self, problem: Statement) -> int:
        return 0

    def control(self, problem: Statement, model: "ModelPrograms", may_drop: bool) -> Any:
        from sweepcube_kernels.stepping import Control

        settings = problem.settings
        may_hide = model.wild_time if self.knows_derivatives else model.free_time
        longest = problem.end / _STEPS_IN_FREE_TIME if may_hide else math.inf
        steps = min(settings.max_steps, 2**56)
        return Control(
            rtol=LOCAL_SHARE * settings.rtol,
            atol=-1.0 if settings.atol is None else LOCAL_SHARE * settings.atol,
            atol_factor=problem.atol_factor,
            max_step=settings.max_step or longest,
            step_limit_factor=problem.step_limit_factor,
            may_drop=may_drop,
            max_steps=steps,
            # A limit below the default is meant as it stands.
            per_switch=self.switch_share * steps if steps >= DEFAULT_MAX_STEPS else 0.0,
            most_steps=_MOST_LIMITS * steps,
            leave_if_stiff=settings.method == "auto",
            leave_if_sliding=settings.method == "auto" and problem.system.can_slide,
        )

    def queues(self, model: "ModelPrograms", frame: "Frame") -> list[Any]:
        from sweepcube_kernels.triggers import make_queue

        # A queue for no events is never written to, so all calls with as many lanes share one.
        make, width = partial(make_queue, model.rules, frame.firing), frame.y.data.shape[-1]
        return [make() if len(model.rules.once) else cached_for([model], width, make)]


Loop = FixedStep | Adaptive
