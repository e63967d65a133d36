"""The Latin hypercube: McKay, Beckman and Conover, Technometrics 21 (1979) 239-245."""

from functools import cached_property

import numpy as np

from sweepcube.design.base import Design, to_values

# To keep their strata, correlated columns must be ranked and held whole: 32 MiB at most.
_MOST_RANKED = 2**22


class LatinHypercube(Design):
    """n runs, with one in each of n equally likely strata of every parameter."""

    keys = ("n", "seed", "correlation")
    random = True
    phrase = "a Latin hypercube [mckay]"

    def rows(self, start: int, stop: int) -> np.ndarray:
        unit = self._points(list(range(len(self.factors))), start, stop)
        if self.copula is None or len(self.copula.members) * self.size > _MOST_RANKED:
            return self.values_at(unit)
        unit[self.copula.members] = self._reordered[:, start:stop]
        return to_values(self.factors, unit)

    @cached_property
    def _reordered(self) -> np.ndarray:
        """The correlated columns: each has its own points, in the order of the copula's.

        Iman and Conover, Communications in Statistics B 11 (1982) 311-334.
        """
        assert self.copula is not None
        unit = self._points(self.copula.members, 0, self.size)
        for column, correlated in zip(unit, self.copula.correlate(unit), strict=True):
            column[np.argsort(correlated, kind="stable")] = np.sort(column)
        return unit

    def _points(self, columns: list[int], start: int, stop: int) -> np.ndarray:
        """Some columns of the independent hypercube, on (column, run)."""
        # Numba is slow to import, and reading a cube does not need it.
        from sweepcube.compile.code import run_kernel
        from sweepcube_kernels.latin import KEYS_PER_COLUMN, latin_rows

        count = len(self.factors)
        seeds = np.random.SeedSequence(self.section.seed)
        keys = seeds.generate_state(count * KEYS_PER_COLUMN, np.uint64)
        unit = np.empty((len(columns), stop - start))
        run_kernel(latin_rows, keys.reshape(count, -1)[columns], self.size, int(start), unit)
        return unit
