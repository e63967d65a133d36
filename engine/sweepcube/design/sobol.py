"""Designs on the Sobol sequence."""

from functools import cached_property

import numpy as np

from sweepcube.design.base import Design
from sweepcube.design.blocks import SaltelliBlock
from sweepcube.design.factors import groups_of
from sweepcube.design.sobol_sequence import SobolSequence


class SobolPoints(Design):
    """n scrambled Sobol points."""

    keys = ("n", "seed", "correlation")
    random = nests = True

    @property
    def size(self) -> int:
        return int(self.section.n)

    def rows(self, start: int, stop: int) -> np.ndarray:
        return self.values_at(self._sequence.points(start, stop))

    @cached_property
    def _sequence(self) -> SobolSequence:
        return SobolSequence(len(self.factors), self.section.seed, self.section.n)


class Saltelli(Design):
    """One `SaltelliBlock` of runs for each of n base points."""

    keys = ("n", "seed", "second_order", "correlation", "estimator", "tolerance", "max_n")
    random = nests = True

    @cached_property
    def from_b(self) -> np.ndarray:
        """On (parameter, run of a block): whether the value is B's."""
        groups = list(groups_of(self.factors))
        by_group = SaltelliBlock(len(groups), self.section.second_order).from_b()
        return by_group[[groups.index(factor.group) for factor in self.factors]]

    @property
    def size(self) -> int:
        return int(self.section.n * self.from_b.shape[1])

    def rows(self, start: int, stop: int) -> np.ndarray:
        count, block = self.from_b.shape
        first, last = start // block, -(-stop // block)
        base = self._sequence.points(first, last)
        for half in (base[:count], base[count:]):  # A and B
            self.values_at(half)
        rows = np.empty((count, stop - start))
        for place in range(block):
            skip = (place - start) % block
            target = rows[:, skip::block]
            point = (start + skip) // block - first
            sources = np.arange(count) + count * self.from_b[:, place]
            target[:] = base[sources, point : point + target.shape[1]]
        return rows

    @cached_property
    def _sequence(self) -> SobolSequence:
        return SobolSequence(2 * len(self.factors), self.section.seed, self.section.n)
