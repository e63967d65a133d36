"""Morris trajectories, as SALib draws them. Morris, Technometrics 33 (1991) 161-174."""

from functools import cached_property

import numpy as np

from sweepcube.design.base import Design, to_values
from sweepcube.design.blocks import block_size
from sweepcube.design.factors import groups_of

DEFAULT_LEVELS = 4
_TRAJECTORIES_AT_ONCE = 1024


class Morris(Design):
    """n paths through a grid of quantiles, each of which moves every group once."""

    keys = ("n", "seed", "levels")
    random = nests = True

    @property
    def size(self) -> int:
        return int(self.section.n * block_size("morris", len(groups_of(self.factors))))

    def rows(self, start: int, stop: int) -> np.ndarray:
        levels, positions = self.section.levels or DEFAULT_LEVELS, self._positions[:, start:stop]
        # An open-ended distribution has no quantile at 0 or 1, so it gets the middles of strata.
        bounded = np.array([[np.isfinite(f.distribution.bounds).all()] for f in self.factors])
        unit = np.where(bounded, positions / (levels - 1), (positions + 0.5) / levels)
        return to_values(self.factors, np.ascontiguousarray(unit))

    @cached_property
    def _positions(self) -> np.ndarray:
        """The level of each parameter in each run: a byte each, as SALib cannot skip ahead."""
        from SALib.sample import morris  # slow to import

        count, levels = len(self.factors), self.section.levels or DEFAULT_LEVELS
        problem = {
            "num_vars": count,
            "names": [factor.name for factor in self.factors],
            "groups": [factor.group for factor in self.factors],
            "bounds": [[0, levels - 1]] * count,
        }
        generator = np.random.PCG64(self.section.seed)  # SALib goes on with this one stream
        sizes = np.diff([*range(0, self.section.n, _TRAJECTORIES_AT_ONCE), self.section.n])
        parts = (morris.sample(problem, int(size), levels, seed=generator) for size in sizes)
        return np.vstack([np.rint(part).astype(np.uint8) for part in parts]).T
