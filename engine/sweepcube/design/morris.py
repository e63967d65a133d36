"""Morris trajectories, as SALib draws them. Morris, Technometrics 33 (1991) 161-174."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sweepcube.design.base import Design, DesignSection, to_values
from sweepcube.design.choices import Categorical
from sweepcube.design.factors import Sampled
from sweepcube.errors import InputError, at_key

DEFAULT_LEVELS = 4
_MOST_LEVELS = 100
_VALUES_AT_ONCE = 2**20
# The whole range over that of the middle three quarters: 1.33 if uniform, up to 2 if triangular.
_FAR_ENDS = 2.05


class Morris(Design):
    """n paths through a grid of quantiles, each of which moves every group once.

    Every step must change its parameter, which quantiles of a discrete one need not. So whole
    numbers take the nearest to evenly spaced levels. Choices have no levels: each path draws two
    of them, so that no choice and no pair is left out.
    """

    keys = ("n", "seed", "levels", "ends")
    random = nests = True
    analysis, applies = "morris", "morris"
    phrase = "{n} Morris trajectories [morris]"

    def __init__(self, factors: Sequence[Sampled], section: DesignSection) -> None:
        self._bounded = np.array([np.isfinite(f.distribution.bounds).all() for f in factors])
        self._preferred = _preferred_ends(factors)
        self._ends_matter = not np.array_equal(self._bounded, self._preferred)
        ends = section.ends if self._ends_matter else None
        super().__init__(factors, section.model_copy(update={"ends": ends}))

    @classmethod
    def block_size(cls, groups: int, section: DesignSection) -> int:
        return groups + 1

    def check(self) -> None:
        levels = self.section.levels
        if levels is not None and (levels % 2 or levels > _MOST_LEVELS):
            with at_key("design", "levels", levels):
                raise InputError(f"this must be even, and at most {_MOST_LEVELS}. 4 is usual.")

    def open_choices(self) -> dict[str, Any]:
        is_open = self._ends_matter and self.section.ends is None
        return super().open_choices() | ({"ends": False} if is_open else {})

    def rows(self, start: int, stop: int) -> np.ndarray:
        levels, positions = self.section.levels or DEFAULT_LEVELS, self._positions[:, start:stop]
        reaches_ends = self._bounded if self.section.ends else self._preferred
        unit = np.where(reaches_ends[:, None], positions / (levels - 1), (positions + 0.5) / levels)
        rows = to_values(self.factors, np.ascontiguousarray(unit))
        paths = np.arange(start, stop) // self.runs_per_block
        for index, factor in enumerate(self.factors):
            if index in self._pairs:  # a step goes from one half of the levels to the other
                rows[index] = self._pairs[index][positions[index] // (levels // 2), paths]
            elif factor.discrete:
                low, high = factor.distribution.bounds
                rows[index] = low + np.rint(positions[index] / (levels - 1) * (high - low))
        return rows

    @cached_property
    def _pairs(self) -> dict[int, np.ndarray]:
        """For the position of each factor with choices, the two that each path moves between."""
        pairs = {}
        for index, factor in enumerate(self.factors):
            if isinstance(factor.distribution, Categorical):
                stream = np.random.SeedSequence(self.section.seed, spawn_key=[index])
                points = np.random.default_rng(stream).random((self.section.n, 2))
                pairs[index] = factor.distribution.pairs(*points.T)
        return pairs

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
        at_once = max(_VALUES_AT_ONCE // count**2, 1)
        sizes = np.diff([*range(0, self.section.n, at_once), self.section.n])
        parts = (morris.sample(problem, int(size), levels, seed=generator) for size in sizes)
        return np.vstack([np.rint(part).astype(np.uint8) for part in parts]).T


def _preferred_ends(factors: Sequence[Sampled]) -> np.ndarray:
    """For each parameter: do its levels run from end to end, or are they middles of strata?

    An open end has no value, and one far out in a tail would swamp the effects of the other
    parameters. Where there is one, only flat distributions keep their ends, so that two
    bell shapes are never measured in different ways.
    """
    flat = np.array(
        [f.discrete or f.distribution.family in ("uniform", "loguniform") for f in factors]
    )
    for factor in (f for f, is_flat in zip(factors, flat, strict=True) if not is_flat):
        low, high = factor.distribution.bounds
        if high - low > _FAR_ENDS * np.ptp(factor.quantile(np.array([1 / 8, 7 / 8]))):
            return flat
    return np.ones_like(flat)
