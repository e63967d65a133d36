"""Which runs have an answer that rounding has decided.

A difference such as N - S - R holds nothing below the last digit of its terms. If it falls that low
and multiplies again, a finer solution is just as wrong, and may agree. So a run is solved with all
its rates nudged up by their rounding errors, and again with them nudged down. Whatever has grown
out of rounding then has opposite signs in the two, and nothing else differs.
"""

from dataclasses import replace

import numpy as np

from sweepcube.compile.reuse import cached_for
from sweepcube.expr.expression import TIME, Expr, symbol
from sweepcube.expr.rounding import may_hide_trough
from sweepcube.model.outputs import Outputs
from sweepcube.solve.accuracy.comparison import GROSS, Comparer, Pair
from sweepcube.solve.accuracy.noise import EvaluatorFor
from sweepcube.solve.nudges import NUDGE
from sweepcube.solve.problem import Problem, Solution, Solves
from sweepcube_kernels.status import STEP_LIMIT

_LEAST_NUDGE = 1e-13  # some 500 units in the last place, so that no short step rounds it away
# A difference that has died out lets steps grow until they are unstable, and their errors drown a
# small nudge. With this many, they stay stable, or else the run goes to a stiff method.
_LEAST_STEPS = 2048
_LEAST_NOISE = 1e-9  # of the largest initial value: what that nudge leaves of a decayed state
_TOLERANCES = 10  # what the steps leave of it


class Rounding:
    """The test of a problem's runs. It compiles nothing for a model that can hide no trough."""

    def __init__(self, problem: Problem, evaluator_for: EvaluatorFor) -> None:
        rates = {symbol(state): rate for state, rate in problem.system.rates.items()}
        # With memory, a state decays as a power of t, which makes no deep trough.
        self._needed = not problem.dynamics.has_memory and cached_for(
            [problem.system], "may hide a trough", lambda: may_hide_trough(rates)
        )
        if not self._needed:
            return
        problem = replace(problem, outputs=_with_moments(problem.outputs))
        self._comparer = Comparer(problem, evaluator_for)
        nudged = replace(self._comparer.problem.general(), varied=[*problem.varied, NUDGE])
        settings = problem.settings
        closer = nudged.with_settings(
            max_step=min(problem.end / _LEAST_STEPS, settings.max_step or problem.end),
            max_steps=settings.max_steps + _LEAST_STEPS,
            atol=None,
        )
        # This one is only a short cut, so it is given up once the other would be cheaper.
        usual = nudged.with_settings(max_steps=min(settings.max_steps, 2 * _LEAST_STEPS))
        self._usual, self._closer = evaluator_for(usual), evaluator_for(closer)

    def decides(
        self, rows: np.ndarray, stored: Solution, refined: np.ndarray | bool = False
    ) -> np.ndarray:
        """Which runs it has decided, given their values on (parameter, run) and their solution.

        `refined` marks the runs that were solved with safer settings than the problem's own.
        """
        decided = np.zeros(rows.shape[1], dtype=bool)
        if not self._needed or not len(runs := np.flatnonzero(stored.finished())):
            return decided
        problem = self._comparer.problem
        # A step errs in a difference by the tolerance of its terms. Most runs bear even that.
        wide = _nudged_pair(self._usual, rows[:, runs], max(problem.settings.rtol, _LEAST_NUDGE))
        moved = self._comparer.disagreement(wide).max(axis=0) > GROSS
        if not len(runs := runs[moved | ~wide.coarse.finished() | ~wide.fine.finished()]):
            return decided
        pair = _nudged_pair(self._closer, rows[:, runs], _LEAST_NUDGE)
        if not problem.fixed_step:  # the errors of longer steps may have filled a trough
            noise = max(_TOLERANCES * problem.settings.rtol, _LEAST_NOISE)
            own, up = stored.select(runs), pair.coarse
            own = own._replace(scalars=np.vstack([own.scalars, up.scalars[len(own.scalars) :]]))
            decided[runs] = self._differ(Pair(own, up), rows[:, runs], noise) & up.finished()
            decided &= np.logical_not(refined)
        decided[runs] |= self._differ(pair, rows[:, runs], _LEAST_NOISE)
        return decided

    def _differ(self, pair: Pair, rows: np.ndarray, noise: float) -> np.ndarray:
        """Where two solutions differ. Nothing follows if both fail, or if one takes too long."""
        first, second = pair.coarse.finished(), pair.fine.finished()
        differ = first != second
        if len(runs := np.flatnonzero(first & second)):
            both = Pair(*(solution.select(runs) for solution in pair))
            shares = self._comparer.worst_disagreement(both, rows[:, runs], GROSS, noise)
            differ[runs] = shares > GROSS
        return np.asarray(differ & np.all([one.status != STEP_LIMIT for one in pair], axis=0))


def _nudged_pair(evaluator: Solves, rows: np.ndarray, nudge: float) -> Pair:
    runs = np.arange(rows.shape[1])
    both = evaluator.solve(np.vstack([np.tile(rows, 2), np.repeat([nudge, -nudge], len(runs))]))
    return Pair(both.select(runs), both.select(len(runs) + runs))


def _with_moments(outputs: Outputs) -> Outputs:
    """The time of a peak is not compared, as it may be on a plateau. The integral of t x^2 is."""
    peaked = [node.args[0] for node in outputs.nodes() if node.op == "peak_time"]
    moments = {f"moment {i}": Expr("integral", TIME * x * x) for i, x in enumerate(peaked)}
    return replace(outputs, scalars=outputs.scalars | moments)
