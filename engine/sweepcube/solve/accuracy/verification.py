"""`check = "all"`: every run is compared with a finer one, and is stored only if the two agree."""

from dataclasses import replace

import numpy as np

from sweepcube.solve.accuracy.comparison import GROSS, Comparer, Pair, refined
from sweepcube.solve.accuracy.noise import EvaluatorFor
from sweepcube.solve.accuracy.rounding import Rounding
from sweepcube.solve.problem import Problem, Solution
from sweepcube_kernels.status import INACCURATE

_DOUBTFUL = 1e-3  # an error above this share has the run solved again with safer settings
_TIGHTENINGS = 2
_LOWEST_ATOL_FACTOR = 1e-12  # for a state that is far smaller than its scale


class Verifier:
    """An evaluator that solves doubtful runs again with ever safer settings."""

    def __init__(self, problem: Problem, evaluator_for: EvaluatorFor) -> None:
        self._comparers = [Comparer(safer, evaluator_for) for safer in _safer_problems(problem)]
        self._rounding = Rounding(problem, evaluator_for)

    def solve(self, rows: np.ndarray, paths: np.ndarray | None = None) -> Solution:
        """Solve runs with these values, on (parameter, run). Failed runs get NaN outputs."""
        return self.solve_pair(rows).coarse

    def solve_pair(self, rows: np.ndarray) -> Pair:
        """Each run as it is stored, and the finer solution that agreed with it."""
        pair = self._comparers[0].solve_pair(rows)
        shares = self._comparers[0].worst_disagreement(pair, rows, _DOUBTFUL)
        replaced = np.zeros(len(shares), dtype=bool)
        for comparer in self._comparers[1:]:
            if len(again := np.flatnonzero(shares > _DOUBTFUL)):
                safer = comparer.solve_pair(rows[:, again])
                left = comparer.worst_disagreement(safer, rows[:, again], _DOUBTFUL)
                # So low a floor may be below a state's round-off. It counts only where it works.
                taken = (left <= _DOUBTFUL) & safer.coarse.finished()
                taken |= comparer.problem.atol_factor == 1
                for stored, better in zip(pair, safer, strict=True):
                    stored.put(again[taken], better.select(taken))
                shares[again[taken]], replaced[again[taken]] = left[taken], True
        pair.coarse.status[shares > GROSS] = INACCURATE
        pair.coarse.status[self._rounding.decides(rows, pair.coarse, replaced)] = INACCURATE
        pair.coarse.blank_failures()
        return pair


def _safer_problems(problem: Problem) -> list[Problem]:
    """The problem, and then ever safer ones. A fixed-step method that the user names has none."""
    ladder = [problem]
    if problem.fixed_step and problem.settings.method == "auto":
        ladder.append(problem.with_settings(step=None))
    if not ladder[-1].fixed_step:
        for _ in range(_TIGHTENINGS):
            ladder.append(refined(ladder[-1]).with_settings(atol=None))
        ladder.append(replace(ladder[-_TIGHTENINGS], atol_factor=_LOWEST_ATOL_FACTOR))
    return ladder
