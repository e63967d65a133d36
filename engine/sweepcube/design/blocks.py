"""Which consecutive runs of a design belong together, and where each stands among them."""

from typing import NamedTuple

import numpy as np


class SaltelliBlock(NamedTuple):
    """The runs of one base point: A, AB_1..AB_k, [BA_1..BA_k], B, as in SALib.

    AB_j is A with group j taken from B, and BA_j the reverse. Saltelli, Computer Physics
    Communications 145 (2002) 280-297.
    """

    groups: int
    second_order: bool = False

    @property
    def a(self) -> slice:
        """The place of A."""
        return slice(0, 1)

    @property
    def ab(self) -> slice:
        """The places of AB_j."""
        return slice(1, 1 + self.groups)

    @property
    def ba(self) -> slice:
        """The places of BA_j, which only a second-order design has."""
        return slice(self.ab.stop, self.ab.stop + (self.groups if self.second_order else 0))

    @property
    def b(self) -> slice:
        """The place of B."""
        return slice(self.ba.stop, self.ba.stop + 1)

    @property
    def size(self) -> int:
        """The number of runs."""
        return self.b.stop

    def from_b(self) -> np.ndarray:
        """On (group, place in the block): whether the group has B's values."""
        taken = np.zeros((self.groups, self.size), dtype=bool)
        taken[:, self.ab] = np.eye(self.groups)
        if self.second_order:
            taken[:, self.ba] = ~taken[:, self.ab]
        taken[:, self.b] = True
        return taken
