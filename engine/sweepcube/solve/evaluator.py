"""The evaluator: rows of parameter values in, outputs and statuses out.

Sweeps, fits and the accuracy check know no more of a model than this.
"""

from typing import Protocol

import numpy as np

from sweepcube.solve.accuracy.verification import Verifier
from sweepcube.solve.problem import Problem, Solution
from sweepcube.solve.solver import Solver


class Evaluator(Protocol):
    """Computes the outputs of any runs. Several threads may use one at once."""

    def solve(self, rows: np.ndarray, paths: np.ndarray | None = None) -> Solution:
        """The outputs of runs with these values of the varied parameters, on (parameter, run).

        A run's result depends on its own row alone. A failed run has a status other than 0, and
        NaN outputs. Trajectories may be written straight into `paths`.
        """


def evaluator_for(problem: Problem) -> Evaluator:
    """The evaluator of a problem, with its code compiled or taken from the cache."""
    verified = problem.settings.check == "all" and problem.outputs.need_time
    return Verifier(problem) if verified else Solver(problem)
