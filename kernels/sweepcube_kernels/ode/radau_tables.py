"""The constants of Radau IIA, derived from its nodes.

The nodes c are the zeros of P_s(2c - 1) - P_(s-1)(2c - 1), with P Legendre's polynomials. Over a
step, the change in y is the polynomial z(theta) = sum over d of p_d theta^d, d = 1 ... s. With Z
its values at the nodes, its slopes there are A^-1 Z. Newton's method works on W = T^-1 Z, where

    T^-1 A^-1 T = diag(g, [a -b; b a], ...)

has one real eigenvalue g and pairs a + ib. Hairer and Wanner, Solving Ordinary Differential
Equations II, IV.5 and IV.8.
"""

import numpy as np
from numpy.polynomial import legendre

from sweepcube_kernels.shifted import SYSTEMS as STAGES

NODES = np.append((1 + np.sort(legendre.legroots([0] * (STAGES - 1) + [-1, 1]))[:-1]) / 2, 1.0)
_DEGREES = np.arange(1, STAGES + 1)
_TO_POWERS = np.linalg.inv(NODES[:, None] ** _DEGREES)


def _diagonalised() -> tuple[np.ndarray, np.ndarray]:
    """g, a, b, ...; and T, whose columns are scaled so that its last row is 1, 1, 0, 1, 0."""
    values, vectors = np.linalg.eig(_DEGREES * NODES[:, None] ** (_DEGREES - 1) @ _TO_POWERS)
    real, *pairs = (i for i in np.argsort(np.abs(values.imag)) if values[i].imag >= 0)
    vectors = vectors / vectors[-1]
    shifts = [values[real].real, *(x for i in pairs for x in (values[i].real, values[i].imag))]
    columns = [x for i in pairs for x in (vectors[:, i].real, -vectors[:, i].imag)]
    return np.array(shifts), np.column_stack([vectors[:, real].real, *columns])


SHIFTS, TO_STAGES = _diagonalised()
FROM_STAGES = np.linalg.inv(TO_STAGES)
TO_POWERS = _TO_POWERS @ TO_STAGES  # from W to p
# The share of the step at which the polynomial is tested: halfway between the middle nodes, where
# its error is largest.
INSIDE = float(NODES[STAGES // 2 - 1 : STAGES // 2 + 1].mean())
