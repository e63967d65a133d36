"""Which values of an output are only the noise of states that have decayed to nothing.

A state that never was larger has not decayed, so the runs in question are solved once more, for
the largest and the last value of each state.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from sweepcube.compile.scales import floor_shares, state_scales
from sweepcube.expr.calculus import jacobian
from sweepcube.expr.expression import ONE, ZERO, Expr, fold, names_in, number, symbol
from sweepcube.expr.numeric import evaluate
from sweepcube.model.outputs import FLOW_TOTALS, REDUCTIONS, Outputs
from sweepcube.solve.methods import METHODS
from sweepcube.solve.problem import Problem, Solves
from sweepcube_kernels.floors import NEGLIGIBLE

EvaluatorFor = Callable[[Problem], Solves]
_DECAYED = 1e-4  # noise is at most this share of its state's largest value
_ROUND_OFF = 1e-13  # as a share of a state's scale
_INSTANT = 1e-10  # a first time below this share of the span is the start, but for round-off


class Noise:
    """The noise in the outputs of a problem. Its methods take values on (parameter, run)."""

    def __init__(self, problem: Problem, evaluator_for: EvaluatorFor) -> None:
        def rule(node: Expr, args: list[Expr]) -> Expr:
            if node.op in ("first_time", "peak_time", "epidemic"):
                return ONE
            if node.op in FLOW_TOTALS:
                return args[0] * problem.end
            return args[0] if node.op in REDUCTIONS else node.with_args(args)

        self._problem, outputs = problem, problem.outputs
        roots = [*outputs.scalars.values(), *outputs.paths.values()]
        self._outputs, self._is_time = fold(roots, rule), [x.op == "first_time" for x in roots]
        used = set(names_in(self._outputs))
        self._used = np.array([state in used for state in problem.system.states])
        self._states = [state for state in problem.system.states if state in used]
        extremes = product(("peak", "trough", "final"), self._states)
        scalars = {f"{op}({state})": Expr(op, symbol(state)) for op, state in extremes}
        self._probe = evaluator_for(replace(problem, outputs=Outputs(scalars, {})))

    def levels(self, rows: np.ndarray, added: float = 0) -> np.ndarray:
        """On (output, run), the size below which a value is noise.

        `added` is further noise in the states, as a share of the largest initial value or of 1.
        """
        levels = np.outer(self._is_time, np.full(rows.shape[1], _INSTANT * self._problem.end))
        if not self._states:
            return levels
        largest, last = self._measure(rows)
        errors = self._errors(rows, largest, added)
        start = self._table(list(self._problem.system.initial.values()), rows)[self._used]
        slopes = jacobian(self._outputs, list(map(symbol, self._states)))
        for level, row in zip(levels, slopes, strict=True):
            present = [i for i, slope in enumerate(row) if slope is not ZERO]
            sizes = np.abs(self._table([row[i] for i in present], rows, start))
            level += (np.nan_to_num(sizes, posinf=0) * errors[present]).sum(axis=0)
        # The slope at the start says nothing of an output such as C^2, which vanishes with C.
        gone = np.abs(last) < errors
        without, within = (
            self._table(self._outputs, rows, np.where(gone, value, last), self._problem.end)
            for value in (0.0, errors)
        )
        return np.maximum(
            levels, np.nan_to_num(np.where(without == 0, np.abs(within), 0), posinf=0)
        )

    def needed_atol(self, rows: np.ndarray) -> float | None:
        """An atol for the states that stay below their automatic floor; None if there are none."""
        if not self._states:
            return None
        problem, system = self._problem, self._problem.system
        largest, _ = self._measure(rows)
        shares = self._table(floor_shares(system, number(problem.end)), rows)[self._used]
        floors = NEGLIGIBLE * shares * self._table([system.smallest_start], rows)
        below = largest[(largest < floors) & ~self._is_round_off(rows, largest)]
        return 1e-3 * problem.settings.rtol * float(below.min()) if len(below) else None

    def _errors(self, rows: np.ndarray, largest: np.ndarray, added: float) -> np.ndarray:
        """On (state, run): a hundred automatic atols, and the method's own noise."""
        problem, system, rtol = self._problem, self._problem.system, self._problem.settings.rtol
        starts = np.abs(self._table([system.smallest_start, *system.initial.values()], rows))
        error = 100 * NEGLIGIBLE * max(rtol, 1e-6) * starts[0]
        error += METHODS[problem.method].noise * starts[1:].max(axis=0)
        error += added * starts[1:].max(axis=0, initial=1)
        decayed = np.minimum(error, _DECAYED * largest)
        return np.nan_to_num(np.where(self._is_round_off(rows, largest), error, decayed))

    def _is_round_off(self, rows: np.ndarray, largest: np.ndarray) -> np.ndarray:
        scales = state_scales(self._problem.system, number(self._problem.end))
        return np.asarray(largest <= _ROUND_OFF * self._table(scales, rows)[self._used])

    def _measure(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The largest size and the last value, each on (state, run)."""
        peak, trough, last = np.split(self._probe.solve(rows).scalars, 3)
        return np.maximum(peak, -trough), last

    def _table(
        self, roots: list[Expr], rows: np.ndarray, states: np.ndarray | None = None, time: float = 0
    ) -> np.ndarray:
        """The value of each root, on (root, run)."""
        problem = self._problem
        values: dict[str, Any] = {**problem.system.parameters, **problem.fixed}
        values.update(zip(problem.varied, rows, strict=True))
        if states is not None:
            values.update(zip(self._states, states, strict=True))
        table = np.empty((len(roots), rows.shape[1]))
        for row, value in zip(table, evaluate(roots, values, time), strict=True):
            row[:] = value
        return table
