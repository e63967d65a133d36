"""`incidence(x, window)`: the running total C of the flow x, less itself a window earlier.

    incidence(t) = C(t) - C(max(t - window, 0))

The kernels know only C. It is saved at both sets of times, and the outputs are put together here.

Long after an outbreak that difference is lost in the round-off of C, yet a likelihood needs its
logarithm. There x is taken to be exponential over the window, going from x0 to x1:

    incidence(t) = window (x1 - x0) / log(x1 / x0)
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from sweepcube.compile.reuse import cached_for
from sweepcube.expr.expression import Expr, depending_on, names_in, substitute, symbol, walk
from sweepcube.expr.numeric import evaluate
from sweepcube.model.outputs import Outputs, running_total
from sweepcube.model.system import System
from sweepcube.solve.problem import Problem, Solution
from sweepcube_kernels.status import INVALID_OUTPUT, SUCCESS

_ROUND_OFF = 1e-15  # of a total
_FAR_TAIL = 1e-12  # of a total: a smaller difference is corrected, by no more than its round-off
_SAME_TIME = 1e-14  # of the span: 7.1 - 7 is the saved time 0.1


class _Split(NamedTuple):
    """The trajectories as formulas of parts that a kernel can save."""

    parts: dict[str, Expr]  # by the names that the formulas have for them
    saved: Outputs  # the parts, with a running total for each incidence; and then their flows
    formulas: list[Expr]


class Windows:
    """`inner` is the problem for the kernels, and `finish` makes its solution the user's."""

    def __init__(self, problem: Problem) -> None:
        system, outputs, times = problem.system, problem.outputs, problem.saved_times
        self._problem = problem
        self._split = cached_for([system, outputs], "windows", lambda: _split(system, outputs))
        starts = {
            node: _snapped(np.maximum(times - length, 0), times, _SAME_TIME * problem.end)
            for node, length in problem.windows.items()
        }
        every = np.unique(np.concatenate([times, *starts.values()]))
        self._ends = np.searchsorted(every, times)
        self._starts = {node: np.searchsorted(every, start) for node, start in starts.items()}
        self.inner = replace(problem, outputs=self._split.saved, saved_times=every)

    def finish(self, solution: Solution, rows: np.ndarray) -> Solution:
        """The outputs of the runs with these values, from their solution of `inner`."""
        problem = self._problem
        values = {**problem.fixed, **dict(zip(problem.varied, rows[:, :, None], strict=True))}
        saved = dict(zip(self._split.saved.paths, solution.paths, strict=True))
        for name, part in self._split.parts.items():
            if part in self._starts:
                values[name] = self._passed(saved[name], saved[f"{name} flow"], self._starts[part])
            else:
                values[name] = saved[name][:, self._ends]
        paths = np.stack(evaluate(self._split.formulas, values))
        if not all(np.isfinite(values[name]).all() for name in self._split.parts):
            for path, formula in zip(paths, self._split.formulas, strict=True):
                for name in self._split.parts.keys() & names_in([formula]):
                    path[np.isnan(values[name])] = np.nan  # a comparison would hide it
        invalid = ~np.isfinite(paths).all(axis=(0, 2))
        solution.status[invalid & (solution.status == SUCCESS)] = INVALID_OUTPUT
        # A gap in what was saved only on the way is none of the user's.
        whole = ~invalid & np.isfinite(solution.scalars).all(axis=0)
        solution.status[whole & (solution.status == INVALID_OUTPUT)] = SUCCESS
        return solution._replace(paths=paths).blank_failures()

    def _passed(self, total: np.ndarray, flow: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """How much has passed in each window, on (run, time)."""
        size, times = np.abs(total[:, self._ends]), self.inner.saved_times
        change = total[:, self._ends] - total[:, starts]
        runs, rows = np.nonzero(np.abs(change) < _FAR_TAIL * size)
        first, last = starts[rows], self._ends[rows]
        with np.errstate(all="ignore"):  # a flow that stops or turns gives 0
            mean = flow[runs, first] * exprel(np.log(flow[runs, last] / flow[runs, first]))
        rough, slack = change[runs, rows], _ROUND_OFF * size[runs, rows]
        estimate = np.where(np.isfinite(mean), mean, 0) * (times[last] - times[first])
        change[runs, rows] = np.clip(estimate, rough - slack, rough + slack)
        return np.asarray(change)


def _split(system: System, outputs: Outputs) -> _Split:
    roots = list(outputs.paths.values())
    holders = depending_on(roots, lambda node: node.op == "incidence")
    steady = set(map(symbol, system.parameters.keys() - set(system.event_parameters)))

    def is_whole(node: Expr) -> bool:
        return node.op == "incidence" or node not in holders

    inside = steady - set(roots)
    found = [
        node
        for node in walk(roots, stop=is_whole)
        if is_whole(node) and node not in inside and (node.op != "number" or node in roots)
    ]
    parts = {f"part {position}": node for position, node in enumerate(found)}
    saved = {
        name: running_total(node.args[0]) if node in holders else node
        for name, node in parts.items()
    }
    saved |= {f"{name} flow": node.args[0] for name, node in parts.items() if node in holders}
    formulas = substitute(roots, {node: symbol(name) for name, node in parts.items()})
    return _Split(parts, Outputs(outputs.scalars, saved), formulas)


def _snapped(times: np.ndarray, onto: np.ndarray, slack: float) -> np.ndarray:
    nearest = onto[np.minimum(np.searchsorted(onto, times - slack), len(onto) - 1)]
    return np.where(np.abs(nearest - times) <= slack, nearest, times)
