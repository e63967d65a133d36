"""The Latin hypercube: McKay, Beckman and Conover, Technometrics 21 (1979) 239-245."""

import numpy as np

from sweepcube.compile.code import run_kernel
from sweepcube.design.base import Design, to_values
from sweepcube_kernels.latin import KEYS_PER_COLUMN, latin_rows


class LatinHypercube(Design):
    """n runs, with one in each of n equally likely strata of every parameter."""

    keys = ("n", "seed")
    random = True

    @property
    def size(self) -> int:
        return int(self.section.n)

    def rows(self, start: int, stop: int) -> np.ndarray:
        count = len(self.factors)
        keys = np.random.SeedSequence(self.section.seed).generate_state(
            count * KEYS_PER_COLUMN, np.uint64
        )
        unit = np.empty((count, stop - start))
        run_kernel(latin_rows, keys.reshape(count, -1), self.size, int(start), unit)
        return to_values(self.factors, unit)
