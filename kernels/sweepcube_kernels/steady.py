"""Non-negative roots of G(u) = 0, one in each lane.

Each iteration solves (shift I - J) step = G. With no shift that is Newton's method. With a
shift that shrinks it is implicit Euler with growing steps, which follows u' = G(u) to where it
settles and keeps its conservation laws (Kelley and Keyes, SIAM J. Numer. Anal. 35, 1998).
The program gives G, then J by rows. Every test is relative, so the states may have any sizes.
"""

from typing import NamedTuple

import numpy as np

from sweepcube_kernels.frame import load_lanes, store_lanes
from sweepcube_kernels.linear import Factors, factorise, finite_or_zero, make_factors, solve
from sweepcube_kernels.options import inlined, kernel
from sweepcube_kernels.simd.arrays import LaneArray, width_of
from sweepcube_kernels.simd.lanes import Lanes, Mask, any_lane, larger, splat, where
from sweepcube_kernels.simd.program import call

_RESIDUAL = 1e-13  # of each equation, as a share of the flows in it
_UPDATE = 1e-10
_VANISHED = 1e-14  # a state that has fallen to this share of its largest value is set to 0


class Search(NamedTuple):
    """The working memory of `find_roots`."""

    size: int
    program: int
    inputs: LaneArray
    rows: np.ndarray
    u: LaneArray
    system: LaneArray
    factors: Factors
    step: LaneArray
    largest: LaneArray


def make_search(size: int, program: int, inputs: np.ndarray, width: int) -> Search:
    """Working memory for `size` unknowns. The program's other inputs start alike in all lanes."""
    lanes = LaneArray.zeros(len(inputs), width)
    lanes[:] = inputs[:, None]
    u, step, largest = (LaneArray.zeros(size, width) for _ in range(3))
    system = LaneArray.zeros((size + 1) * size, width)
    return Search(
        size, program, lanes, np.arange(size), u, system, make_factors(size, width), step, largest
    )


@inlined
def _linearise(search: Search, shift: Lanes) -> Mask:
    """Set up the next step, with rows scaled by their flows. Returns where u is a root."""
    size, system = search.size, search.system
    solved = shift == shift
    for i in range(size):
        row, flows = search.factors.matrix[i], splat(shift, 0.0)
        for j in range(size):
            row[j] = -finite_or_zero(system[size + i * size + j])
            flows += abs(row[j] * search.u[j])
        solved &= abs(system[i]) <= _RESIDUAL * flows
        row[i] += shift
        scale = 1.0 / where(flows > 1e-280, flows, 1.0)
        search.step[i] = scale * system[i]
        for j in range(size):
            row[j] *= scale
    return solved


@kernel
def find_roots(
    search: Search,
    relax: bool,
    iterations: int,
    slots: np.ndarray,
    varied: np.ndarray,
    roots: np.ndarray,
) -> None:
    """Improve each column of `roots` from the start that it holds; NaN where none is found."""
    size, u, step = search.size, search.u, search.step
    for first in range(0, roots.shape[1], width_of(u)):
        load_lanes(search.inputs, slots, varied, first)
        load_lanes(u, search.rows, roots, first)
        shift = splat(u, 0.0)
        open_, found = shift == 0.0, shift != 0.0
        for i in range(size):
            search.largest[i] = u[i]
        for iteration in range(iterations):
            call(search.program, u, u, search.inputs, search.system)
            if relax and iteration == 0:
                for i in range(size):
                    shift = larger(abs(search.system[size + i * size + i]), shift)
                shift = where(shift > 0.0, shift, 1.0)
            found |= open_ & _linearise(search, shift)
            open_ &= ~found
            if not any_lane(open_):
                break
            regular = factorise(search.factors)
            solve(search.factors, step)

            finite = positive = small = open_
            for i in range(size):
                finite &= abs(step[i]) < np.inf
                positive &= u[i] + step[i] >= -_VANISHED * search.largest[i]
                small &= abs(step[i]) <= _UPDATE * u[i]
            if relax:  # too long a step turns a state negative, or damps a mode that grows
                moves = finite & positive & regular
                shift *= where(moves, 0.25, 2.5)
            else:
                moves = finite
                found |= small
                open_ = finite & ~small
            for i in range(size):
                new = u[i] + step[i]
                vanished = abs(new) <= _VANISHED * search.largest[i]
                u[i] = where(moves, where(vanished, 0.0, where(new < 0.0, 0.01 * u[i], new)), u[i])
                search.largest[i] = where(u[i] == 0.0, 0.0, larger(u[i], search.largest[i]))
        for i in range(size):
            u[i] = where(found, u[i], np.nan)
        store_lanes(roots, u, first)
