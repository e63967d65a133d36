"""Peaks and troughs that the end of the span cuts off.

A peak of x is cut off where it falls on the last time T and x has not levelled off:

    T x'(T) > 0.05 (x(T) - x(0))

So at its last speed, a second span would add over 5% to its rise. For x = 1 - exp(-k t) that
holds until 1% of the way is left. A trough of x is a peak of -x. The time of a peak is cut off
whenever it is T, as the end alone decides it.
"""

from dataclasses import replace

import numpy as np

from sweepcube.expr.expression import COMPARISONS, LOGIC, ZERO, Expr, number
from sweepcube.expr.terms import terms_of
from sweepcube.model.outputs import REDUCTIONS, Outputs
from sweepcube.solve.evaluator import evaluator_for
from sweepcube.solve.problem import Problem

_STILL_RISING = 0.05
_LAST_SHARE = 0.01  # of the span, over which the last speed is taken
_DRIFT = 30  # in units of rtol: how far the solver's error may move a conserved quantity


def extremes_in(problem: Problem) -> list[Expr]:
    """The peaks, troughs and peak times among the outputs. A condition cannot rise past 1."""
    return [
        node
        for node in problem.outputs.nodes()
        if node.op in ("peak", "trough", "peak_time")
        and node.args[0].op not in (*COMPARISONS, *LOGIC)
    ]


def any_at_end(problem: Problem, rows: np.ndarray) -> bool:
    """Whether some peak or trough of these runs falls on the last time.

    This keeps all of the study's own reductions, and so needs no new right-hand side compiled.
    """
    own = [node for node in problem.outputs.nodes() if node.op in REDUCTIONS]
    times = [Expr("peak_time", _maximised(node)) for node in extremes_in(problem)]
    return bool(_is_end(_solve(problem, [*own, *times], rows)[len(own) :], problem).any())


def cut_off(problem: Problem, rows: np.ndarray) -> dict[Expr, np.ndarray]:
    """For each peak, trough and peak time: 1 in each run where it is cut off, NaN if that fails."""
    nodes, wanted = extremes_in(problem), []
    for x in map(_maximised, nodes):
        # The size of a difference such as S + I + R - N is that of its terms.
        size = sum((Expr("abs", term) for term in terms_of(x, lambda *_: False)), ZERO)
        readings = [Expr("at", x, number(share * problem.end)) for share in (0, 1 - _LAST_SHARE)]
        wanted += [Expr("peak_time", x), *readings, Expr("final", x), Expr("final", size)]
    values = _solve(problem, wanted, rows).reshape(len(nodes), -1, rows.shape[1])
    found = {}
    for node, (time, first, late, last, size) in zip(nodes, values, strict=True):
        cut = _is_end(time, problem) & (last - first > _DRIFT * problem.settings.rtol * size)
        if node.op != "peak_time":
            cut &= (last - late) / _LAST_SHARE > _STILL_RISING * (last - first)
        found[node] = np.where(np.isnan(time), np.nan, cut)
    return found


def _maximised(node: Expr) -> Expr:
    return -node.args[0] if node.op == "trough" else node.args[0]


def _is_end(times: np.ndarray, problem: Problem) -> np.ndarray:
    return times >= problem.end * (1 - 1e-9)


def _solve(problem: Problem, scalars: list[Expr], rows: np.ndarray) -> np.ndarray:
    outputs = Outputs({str(position): scalar for position, scalar in enumerate(scalars)}, {})
    other = replace(problem, outputs=outputs, saved_times=np.empty(0))
    return evaluator_for(other).solve(rows).scalars
