"""The evaluator: rows of parameter values in, outputs and statuses out.

Sweeps and fits know no more of a model than this. There is one evaluator for models that are
written as equations, and one for black boxes (`calls.py`).
"""

from functools import cached_property
from typing import Protocol

import numpy as np

from sweepcube.model.black_box import BlackBox, Exceptions
from sweepcube.solve.accuracy.verification import Verifier
from sweepcube.solve.calls import Calls
from sweepcube.solve.problem import Problem, Solution
from sweepcube.solve.solver import Solver

FIRST_ROWS = 32  # fills the widest lanes


class Evaluator(Protocol):
    """Computes the outputs of any runs. Several threads may use one at once."""

    least_rows: int  # A call with fewer rows takes hardly less time.

    def solve(
        self, rows: np.ndarray, paths: np.ndarray | None = None, raised: Exceptions | None = None
    ) -> Solution:
        """The outputs of runs with these values of the varied parameters, on (parameter, run).

        A run's result depends on its own row alone. A failed run has a status that is not among
        `FINISHED`, and NaN outputs. Trajectories may be written straight into `paths`. The text of
        each exception that the model raises is put into `raised`, by run.
        """

    def prepare(self, threads: int) -> None:
        """Get ready for calls from so many threads at once. A single caller may skip this."""

    def close(self) -> None:
        """End whatever `prepare` started."""

    def check_portable(self) -> None:
        """Refuse a model that cannot be copied to other processes, or would be wrong there."""


class Equations:
    """The evaluator of a model that is written as equations. It compiles when it is first used."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self.least_rows = problem, FIRST_ROWS

    @cached_property
    def _solver(self) -> Solver | Verifier:
        verified = self._problem.settings.check == "all" and self._problem.outputs.need_time
        return Verifier(self._problem, Equations) if verified else Solver(self._problem)

    def solve(
        self, rows: np.ndarray, paths: np.ndarray | None = None, raised: Exceptions | None = None
    ) -> Solution:
        return self._solver.solve(rows, paths)

    def prepare(self, threads: int) -> None:
        """Compile, or load from the cache. The kernels release the GIL, so threads share them."""
        self.solve(np.empty((len(self._problem.varied), 0)))

    def close(self) -> None:
        """Nothing was started."""

    def check_portable(self) -> None:
        """Equations are text, which any process can read."""


def evaluator_for(problem: Problem, black_box: BlackBox | None = None) -> Evaluator:
    """The evaluator of a problem's equations, or of the black box that stands in their place."""
    return Calls(problem, black_box) if black_box else Equations(problem)
