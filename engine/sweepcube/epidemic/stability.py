"""Local stability of equilibria, from the eigenvalues of the Jacobian.

For a Caputo order a, an equilibrium is stable if every eigenvalue has |arg| > a pi / 2, and
unstable if one has |arg| < a pi / 2 (Matignon, Computational Engineering in Systems
Applications 2, 1996). For a = 1 that is the usual test. Conservation laws are taken out first.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from sweepcube.compile.function import Function, Values
from sweepcube.epidemic.structure import TRACE, Structure
from sweepcube.expr.expression import symbol

_MARGIN = 1e-11  # as a share of the fastest rate


class NoVerdict(IntEnum):
    """Why an equilibrium is called neither stable nor unstable. 0 means that it has a verdict."""

    UNEQUAL_ORDERS = 1
    MARGINAL = 2
    NOT_FINITE = 3


REASONS = {
    0: "",
    NoVerdict.UNEQUAL_ORDERS: "the states have unequal Caputo orders, to which Matignon's "
    "condition does not apply",
    NoVerdict.MARGINAL: "an eigenvalue that is no conservation law is zero, or on the edge of "
    "stability",
    NoVerdict.NOT_FINITE: "the Jacobian is not finite here",
}


class Stability(NamedTuple):
    """The eigenvalues and the verdict of one equilibrium in each run."""

    eigenvalues: np.ndarray  # on (run, eigenvalue), without those of conservation laws
    stable: np.ndarray  # 1, 0, or NaN for no verdict
    reason: np.ndarray  # a `NoVerdict`, or 0


class StabilityTest:
    """The test for one structure, compiled."""

    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        states, laws = structure.states, structure.laws
        self._size = len(states) - len(laws)
        kept = [i for i, state in enumerate(states) if state not in laws]
        entries = []
        for row in (structure.jacobian[i] for i in kept):
            for j in kept:  # a state that a law decides moves against the others
                against = (row[states.index(state)] * -law[j] for state, law in laws.items())
                entries.append(sum(against, row[j]))
        self._matrix = Function(entries)
        self._orders = Function([structure.system.orders[state] for state in states])
        v = structure.f_and_v[1]
        self._rates = Function([v[i][i] for i in range(len(v))])

    def judge(self, values: Values, points: np.ndarray) -> Stability:
        """The stability of equilibria, which are given on (state, run)."""
        structure, runs = self._structure, points.shape[1]
        values = dict(values)
        for state, row in zip(structure.states, points, strict=True):
            values[symbol(state)] = np.maximum(row, TRACE) if state in structure.infected else row
        matrices = self._matrix(values, runs).T.reshape(runs, self._size, self._size)
        finite = np.isfinite(matrices).all(axis=(1, 2)) & np.isfinite(points).all(axis=0)
        eigenvalues = np.full((runs, self._size), np.nan, dtype=complex)
        eigenvalues[finite] = np.linalg.eigvals(matrices[finite])

        orders = self._orders(values, runs)
        size = np.abs(eigenvalues)
        # Infection and recovery cancel in the Jacobian at R0 = 1, so recovery sets a scale too.
        scale = np.maximum(
            size.max(axis=1, initial=0), np.abs(self._rates(values, runs)).max(axis=0)
        )
        angle = np.abs(np.angle(eigenvalues)) - orders[0][:, None] * np.pi / 2
        distance = size * np.sin(np.clip(angle, -np.pi / 2, np.pi / 2))
        unstable = (distance < -_MARGIN * scale[:, None]).any(axis=1)
        clear = unstable | (distance > _MARGIN * scale[:, None]).all(axis=1)
        reason = np.select(
            [(orders != orders[0]).any(axis=0), ~finite, ~clear],
            [NoVerdict.UNEQUAL_ORDERS, NoVerdict.NOT_FINITE, NoVerdict.MARGINAL],
            0,
        )
        return Stability(eigenvalues, np.where(reason == 0, ~unstable, np.nan), reason)
