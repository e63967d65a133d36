"""The nodes of a step, and the weights that depend on the order.

In a step of length h, f is the polynomial sum of P_k theta^k through its values at the Radau nodes
c_j. The fractional integral of a power is a power, so the step's own part of the solution is

    h^a sum over k of P_k g_k theta^(k + a),      g_k = k! / G(k + 1 + a),

which at the nodes is h^a A F. At order 1, A is the matrix of Radau IIA (Hairer and Wanner, Solving
Ordinary Differential Equations II, IV.5).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Legendre, polynomial

from sweepcube_kernels.options import helper
from sweepcube_kernels.simd.arrays import LaneArray, local_rows, width_of
from sweepcube_kernels.simd.elementary import power
from sweepcube_kernels.simd.lanes import Lanes, larger, splat

STAGES = 5
POINTS = STAGES + 1  # the nodes, and then the point at which the dense output is checked
CHECKED = STAGES

_NODES = (np.sort((Legendre.basis(STAGES) - Legendre.basis(STAGES - 1)).roots().real) + 1) / 2
_NODES[-1] = 1.0
# The product of (1 - theta / c_j): the shape of what the polynomial misses of a smooth f.
_MISSED = polynomial.polyfromroots(_NODES) / np.prod(-_NODES)
# The dense output goes through 0 and the nodes, so it errs most where theta times that is largest.
_BULGES = polynomial.polyroots(polynomial.polyder([0, *_MISSED])).real
THETA = np.append(_NODES, max(_BULGES, key=lambda x: abs(x * polynomial.polyval(x, _MISSED))))
POWERS = np.vander(THETA, STAGES, increasing=True)  # on (point, k)
TO_POWERS = np.ascontiguousarray(np.linalg.inv(POWERS[:STAGES]))  # from values at the nodes to P_k
TO_DENSE = TO_POWERS / _NODES  # from changes at the nodes to the terms in theta^(k + 1)


class Weights(NamedTuple):
    """Each is on (order, ...), and a matrix is laid out by rows."""

    order: LaneArray  # a itself
    # With A = L D U, where L and U have ones on the diagonal: 1 / L below it, and D U from it on.
    split: LaneArray
    to_powers: LaneArray  # from h^a A F to h^a P_k
    gains: LaneArray  # g_k theta^(k + a) at the checked point
    error_constant: LaneArray  # the largest error at a node, for a gap of 1 / h^a in f at the start


WEIGHT_SHAPES = {
    "order": (),
    "split": (STAGES**2,),
    "to_powers": (STAGES**2,),
    "gains": (STAGES,),
    "error_constant": (),
}


@helper
def fill_weights(weights: Weights, which: int, a: Lanes) -> None:
    """Compute the weights of one order."""
    weights.order[which] = a
    gain = local_rows(a, POINTS)
    for lane in range(width_of(a)):
        gain[0, lane] = 1.0 / math.gamma(1.0 + weights.order[which, lane])
    for k in range(1, POINTS):
        gain[k] = gain[k - 1] * k / (k + a)

    split, constant = weights.split[which], splat(a, 0.0)
    for j in range(POINTS):
        root = power(splat(a, THETA[j]), a)
        if j == CHECKED:
            for k in range(STAGES):
                weights.gains[which][k] = root * POWERS[j, k] * gain[k]
            break
        for i in range(STAGES):
            total = splat(a, 0.0)
            for k in range(STAGES):
                total += POWERS[j, k] * TO_POWERS[k, i] * gain[k]
            split[j * STAGES + i] = root * total
        missed = splat(a, 0.0)
        for k in range(STAGES, -1, -1):
            missed = missed * THETA[j] + _MISSED[k] * gain[k]
        constant = larger(abs(root * missed), constant)
        for k in range(STAGES):
            weights.to_powers[which][k * STAGES + j] = TO_POWERS[k, j] / (root * gain[k])
    weights.error_constant[which] = constant

    # Gauss's elimination turns A into D U. The same operations turn the identity into 1 / L.
    for j in range(STAGES):
        for row in range(j + 1, STAGES):
            multiple = split[row * STAGES + j] / split[j * STAGES + j]
            for column in range(STAGES):
                split[row * STAGES + column] -= multiple * split[j * STAGES + column]
            split[row * STAGES + j] = -multiple
