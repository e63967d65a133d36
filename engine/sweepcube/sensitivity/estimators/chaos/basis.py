"""Products of the inputs' polynomials, at the runs of a Saltelli design."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sweepcube.sensitivity.estimators.chaos.polynomials import Marginal, Polynomials

Term = tuple[tuple[int, int], ...]  # pairs of an input and its degree, in order; () is the constant


class Inputs(NamedTuple):
    """The independent inputs behind a Saltelli design."""

    marginals: Sequence[Marginal]
    groups: Sequence[int]  # the group of each
    # For a start and a stop, the unit points on (the inputs of A and then of B, base point).
    points: Callable[[int, int], np.ndarray]


class Basis:
    """The terms' values at some places in the blocks of some base points.

    Runs are in the design's order: base point by base point, and place by place within each.
    """

    def __init__(
        self, polynomials: Mapping[int, Polynomials], unit: np.ndarray, from_b: np.ndarray
    ) -> None:
        """`unit` is as `Inputs.points` gives it, and `from_b` is on (input, place)."""
        self.polynomials, self.from_b = polynomials, from_b
        self.points, self.runs = unit.shape[1], unit.shape[1] * from_b.shape[1]
        self._unit = unit.reshape(2, len(from_b), -1)
        self._at_base: dict[int, np.ndarray] = {}
        self._factors: dict[tuple[int, int], np.ndarray] = {}

    def values(self, terms: Sequence[Term], dtype: type = np.float64) -> np.ndarray:
        """The values on (term, run)."""
        table = np.empty((len(terms), self.runs), dtype)
        for row, term in zip(table, terms, strict=True):
            product = self._factor(*term[0]) if term else 1.0
            for factor in term[1:]:
                product = product * self._factor(*factor)
            row[:] = product
        return table

    def _factor(self, which: int, degree: int) -> np.ndarray:
        if (which, degree) not in self._factors:
            if len(self._at_base.get(which, ())) <= degree:
                family = self.polynomials[which]
                ahead = min(2 * degree + 6, family.degree)
                self._at_base[which] = family.at(self._unit[:, which].T, ahead)
            sides = self.from_b[which].astype(np.intp)
            self._factors[which, degree] = self._at_base[which][degree].take(sides, 1).ravel()
        return self._factors[which, degree]
