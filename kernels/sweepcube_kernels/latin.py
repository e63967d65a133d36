"""Any rows of a Latin hypercube, without the others.

Each column needs a random permutation of the n strata. A keyed Feistel network on a square
just above n is one that can be evaluated at a single point; results of n or more go through it
again (Black and Rogaway, Ciphers with Arbitrary Finite Domains, CT-RSA 2002).
"""

import math

import numpy as np

from sweepcube_kernels.options import inlined, kernel

_ROUNDS = 6
KEYS_PER_COLUMN = _ROUNDS + 1


@inlined
def _random_bits(key: np.uint64, counter: np.uint64) -> np.uint64:
    """SplitMix64: Steele, Lea and Flood, OOPSLA 2014."""
    z = key + counter * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inlined
def _shuffle(keys: np.ndarray, column: int, side: np.uint64, point: np.uint64) -> np.uint64:
    left = np.uint64((point + 0.5) / side)  # exact below 2^48, and unlike // it vectorises
    right = point - left * side
    for turn in range(_ROUNDS):
        bits = _random_bits(keys[column, turn], right) >> np.uint64(32)
        moved = left + ((bits * side) >> np.uint64(32))
        left, right = right, moved - side if moved >= side else moved
    return left * side + right


@kernel
def latin_rows(keys: np.ndarray, n: int, start: int, out: np.ndarray) -> None:
    """Fill `out`, on (column, row), with the points of (0, 1) from row `start` on."""
    side = np.uint64(max(math.ceil(math.sqrt(n)), 16))  # tiny squares shuffle poorly
    for column in range(out.shape[0]):
        for row in range(out.shape[1]):
            out[column, row] = _shuffle(keys, column, side, np.uint64(start + row))
        for row in range(out.shape[1]):
            while out[column, row] >= n:
                out[column, row] = _shuffle(keys, column, side, np.uint64(out[column, row]))
        for row in range(out.shape[1]):
            bits = _random_bits(keys[column, _ROUNDS], np.uint64(start + row)) >> np.uint64(44)
            out[column, row] = (out[column, row] + (bits + 0.5) * 2.0**-20) / n
