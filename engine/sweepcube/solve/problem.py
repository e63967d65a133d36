"""What is to be solved, and what comes back."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sweepcube import limits
from sweepcube.errors import InputError, at_key
from sweepcube.model.expression import ONE
from sweepcube.model.outputs import Outputs
from sweepcube.model.system import System
from sweepcube.solve.settings import ADAPTIVE, CAPUTO, SolverSection, count_steps


@dataclass(frozen=True)
class Problem:
    """A model with its outputs and settings: everything but the varied values."""

    system: System
    outputs: Outputs
    fixed: dict[str, float]  # every parameter that does not vary
    end: float
    saved_times: np.ndarray
    settings: SolverSection

    @property
    def fractional(self) -> bool:
        """Whether any run may have an order below 1."""
        orders = self.system.orders.values()
        return any(order is not ONE and self.fixed.get(order.value) != 1 for order in orders)

    @property
    def fixed_step(self) -> bool:
        """Whether it is solved on a grid of equal steps."""
        method = self.settings.method
        return self.fractional if method == "auto" else method not in ADAPTIVE

    def check(self) -> None:
        """Refuse a method or step that does not suit the model."""
        method, step = self.settings.method, self.settings.step
        if self.fractional and method not in ("auto", *CAPUTO):
            with at_key("solver", "method", method):
                raise InputError(
                    "this method is for ordinary equations, and the model's Caputo order is not "
                    'fixed at 1. Use "auto" or "abm", or set the order to 1.'
                )
        if self.fixed_step and step is not None:
            with at_key("solver", "step", step):
                most = limits.DIRECT_STEPS if method == "abm-direct" else limits.STEPS
                count_steps(self.end, step, most)


class Solution(NamedTuple):
    """The outputs of some runs. Those of a failed run are NaN."""

    scalars: np.ndarray  # (output, run)
    paths: np.ndarray  # (output, run, time)
    status: np.ndarray
    method: np.ndarray  # positions in METHOD_NAMES


def empty_solution(problem: Problem, runs: int) -> Solution:
    """Room for the outputs of some runs."""
    return Solution(
        np.empty((len(problem.outputs.scalars), runs)),
        np.empty((len(problem.outputs.paths), runs, len(problem.saved_times))),
        np.zeros(runs, dtype=np.int8),
        np.zeros(runs, dtype=np.int8),
    )
