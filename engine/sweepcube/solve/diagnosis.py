"""Finding the time, or the output, at which a single run fails."""

import dataclasses

import numpy as np

from sweepcube.expr.expression import symbol
from sweepcube.model.outputs import Outputs
from sweepcube.solve.evaluator import evaluator_for
from sweepcube.solve.problem import Problem

_BISECTIONS = 14


def locate_failure(problem: Problem) -> str:
    """A phrase such as " near t = 3.1" or " in the output x"; empty if neither can be told."""

    def fails(outputs: Outputs, end: float = problem.end) -> bool:
        times = problem.saved_times if end == problem.end else np.array([end])
        part = dataclasses.replace(problem, outputs=outputs, end=end, saved_times=times)
        return not evaluator_for(part).solve(np.empty((0, 1))).finished()[0]

    states = Outputs({}, {state: symbol(state) for state in problem.system.states})
    if states.paths and fails(states):
        low, high = 0.0, problem.end
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (low, middle) if fails(states, middle) else (middle, high)
        return f" near t = {high:.3g}" if low else " at its start"
    alone = {name: Outputs({name: output}, {}) for name, output in problem.outputs.scalars.items()}
    alone |= {name: Outputs({}, {name: output}) for name, output in problem.outputs.paths.items()}
    return next((f" in the output {name}" for name, one in alone.items() if fails(one)), "")
