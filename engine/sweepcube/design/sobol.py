"""Designs on the Sobol sequence."""

from functools import cached_property
from typing import ClassVar

import numpy as np

from sweepcube.design.base import Design, DesignSection
from sweepcube.design.blocks import SaltelliBlock
from sweepcube.design.factors import groups_of
from sweepcube.design.sobol_sequence import SobolSequence
from sweepcube.errors import InputError, at_key
from sweepcube.notices import Notice


class SobolPoints(Design):
    """n scrambled Sobol points."""

    keys: ClassVar[tuple[str, ...]] = ("n", "seed", "correlation")
    random = nests = True
    phrase = "a Sobol' sequence [sequence] with scrambling [scrambling]"

    def notices(self) -> list[Notice]:
        n, larger = self.section.n, 1 << self.section.n.bit_length()
        text = f"Sobol points are balanced only for a power of 2: use n = {larger}, not {n}."
        return [Notice("unbalanced-n", text)] if n & (n - 1) else []

    def rows(self, start: int, stop: int) -> np.ndarray:
        return self.values_at(self._sequence.points(start, stop))

    @cached_property
    def _sequence(self) -> SobolSequence:
        return SobolSequence(len(self.factors), self.section.seed, self.section.n)


class Saltelli(SobolPoints):
    """One `SaltelliBlock` of runs for each of n base points."""

    keys = ("n", "seed", "second_order", "correlation", "estimator", "tolerance", "max_n")
    analysis, applies = "sobol", "sobol (or given-data and prcc)"
    phrase = f"a Saltelli design [saltelli] on {{n}} points of {SobolPoints.phrase}"

    @classmethod
    def block_size(cls, groups: int, section: DesignSection) -> int:
        return SaltelliBlock(groups, section.second_order).size

    @classmethod
    def independent(cls, runs: np.ndarray, groups: int, section: DesignSection) -> np.ndarray:
        block = SaltelliBlock(groups, section.second_order)
        return np.isin(runs % block.size, (block.a.start, block.b.start))  # A and B share no value

    def check(self) -> None:
        for pair in self.copula.pairs if self.copula else ():
            first, second = (self.factors[position] for position in pair)
            if first.group != second.group:
                with at_key("design", "correlation", self.section.correlation):
                    raise InputError(
                        f"{first.name} and {second.name} are not in one group. A saltelli design "
                        "redraws each group while it keeps the others, which would undo their "
                        "correlation, and Sobol indices assume independent groups. Give both the "
                        'same group = "name" under [vary], or set kind = "lhs".'
                    )

    @cached_property
    def from_b(self) -> np.ndarray:
        """On (parameter, run of a block): whether the value is B's."""
        groups = list(groups_of(self.factors))
        by_group = SaltelliBlock(len(groups), self.section.second_order).from_b()
        return by_group[[groups.index(factor.group) for factor in self.factors]]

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
