"""SciPy's scrambled Sobol sequence, from any position in constant time."""

import numpy as np
import scipy  # its submodules load on first use, and reading a cube needs none of them

BITS = 30
_LOW_BITS = 10


class SobolSequence:
    """The first `count` points of `qmc.Sobol(dimensions, seed=seed)`.

    As integers, point i is point 0 XOR a function of i that is linear over its bits (Antonov
    and Saleev, 1979). So the points at the powers of two give all others.
    """

    def __init__(self, dimensions: int, seed: int, count: int) -> None:
        # SALib passes seed= too. rng= would give other points.
        engine = scipy.stats.qmc.Sobol(dimensions, seed=seed)
        points = []
        for position in [0, *(2**bit for bit in range((count - 1).bit_length()))]:
            if position > engine.num_generated:
                engine.fast_forward(position - engine.num_generated)
            points.append(engine.random(1)[0] * 2**BITS)
        integers = np.array(points).astype(np.int32).T
        self._first = integers[:, :1]
        self._by_bit = integers[:, 1:] ^ self._first
        self._low = self._offsets(np.arange(2**_LOW_BITS))

    def points(self, start: int, stop: int) -> np.ndarray:
        """The points from `start` up to `stop`, on (dimension, point)."""
        blocks = np.arange(start >> _LOW_BITS, ((stop - 1) >> _LOW_BITS) + 1) << _LOW_BITS
        corners = self._first ^ self._offsets(blocks)
        integers = (corners[:, :, None] ^ self._low[:, None, :]).reshape(len(corners), -1)
        return integers[:, start - blocks[0] : stop - blocks[0]] * 2.0**-BITS

    def _offsets(self, positions: np.ndarray) -> np.ndarray:
        bits = positions[:, None] >> np.arange(self._by_bit.shape[1]) & 1
        return np.asarray(np.bitwise_xor.reduce(self._by_bit[:, None] * bits.astype(np.int32), 2))
