"""Non-negative roots of G(u) = 0, one in each lane.

Each iteration solves (shift I - J) step = G. With no shift that is Newton's method. With a
shift that shrinks it is implicit Euler with growing steps, which follows u' = G(u) to where it
settles and keeps its conservation laws (Kelley and Keyes, SIAM J. Numer. Anal. 35, 1998).
Every test is relative, so the states may have any sizes.

The program gives G, and then the entries of J, row after row. A large system is solved with the
sparse factors, whose pivots are fixed. Where that step does not satisfy its equations, it is
found again with dense factors and exchanges of rows.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import min_weight_full_bipartite_matching, structural_rank

from sweepcube_kernels.frame import load_lanes, store_lanes
from sweepcube_kernels.linear import Factors, factorise, finite_or_zero, make_factors, solve
from sweepcube_kernels.options import helper, inlined, kernel
from sweepcube_kernels.simd.arrays import LaneArray, width_of
from sweepcube_kernels.simd.lanes import Lanes, Mask, any_lane, larger, splat, where
from sweepcube_kernels.simd.program import call
from sweepcube_kernels.sparse import (
    Pattern,
    factorise_all,
    has_positive_determinant,
    pattern_of,
    substitute,
)

_RESIDUAL = 1e-13  # of each equation, as a share of the flows in it
_UPDATE = 1e-10
_SOUND = 1e-8  # what a step may leave of a linear equation, as a share of its terms
_MOST_DENSE = 16  # unknowns
_VANISHED = 1e-14  # a state that has fallen to this share of its largest value is set to 0


class Search(NamedTuple):
    """The working memory of `find_roots`."""

    size: int
    program: int
    inputs: LaneArray
    rows: np.ndarray
    u: LaneArray
    system: LaneArray  # G
    jacobian: LaneArray  # the entries of J, which follow G in the same array
    starts: np.ndarray  # the first of each equation's entries, and then their number
    columns: np.ndarray  # for each entry
    flows: LaneArray  # for each equation, the size of its terms
    pattern: Pattern  # of size 0 where only dense factors are used
    equation_at: np.ndarray  # for each row of the pattern
    sparse: LaneArray
    dense: Factors
    step: LaneArray
    pivoted_step: LaneArray
    largest: LaneArray


def arrange(places: np.ndarray, size: int, relax: bool) -> tuple[Pattern, np.ndarray]:
    """The pattern, and an order of the equations in which every pivot is an entry of J.

    With a shift the diagonal is never empty. Otherwise as few equations as can be change places.
    """
    equation_at = np.arange(size)
    if size > _MOST_DENSE and not relax:
        rows, columns = places.T.astype(np.int32)
        costs = csr_array((1.0 + (rows != columns), (columns, rows)), shape=(size, size))
        if structural_rank(costs) < size:
            size = 0
        else:
            equation_at = min_weight_full_bipartite_matching(costs)[1]
    moved = np.column_stack([np.argsort(equation_at)[places[:, 0]], places[:, 1]])
    return pattern_of(moved, size if size > _MOST_DENSE else 0), equation_at.astype(np.int64)


def make_search(
    program: int,
    inputs: np.ndarray,
    places: np.ndarray,
    order: tuple[Pattern, np.ndarray],
    width: int,
) -> Search:
    """The working memory of a search whose inputs start with the same values in every lane."""
    (pattern, equation_at), size = order, len(order[1])
    system = LaneArray.zeros(size + len(places) + 1, width)
    return Search(
        size=size,
        program=program,
        inputs=LaneArray.repeating(inputs, width),
        rows=np.arange(size),
        system=system,
        jacobian=system[size:],
        starts=np.searchsorted(places[:, 0], np.arange(size + 1)).astype(np.uint32),
        columns=places[:, 1].astype(np.uint32),
        pattern=pattern,
        equation_at=equation_at,
        sparse=LaneArray.zeros(1, len(pattern.columns), width),
        dense=make_factors(size, width),
        **LaneArray.several(("u", "flows", "step", "pivoted_step", "largest"), size, width),
    )


@inlined
def _is_root(search: Search, shift: Lanes, from_diagonal: bool) -> tuple[Mask, Lanes]:
    """Find the flows. Returns where u is a root; and the shift, or one to start with."""
    solved, fastest = shift == shift, splat(shift, 0.0)
    for i in range(search.size):
        flows = splat(shift, 0.0)
        for entry in range(search.starts[i], search.starts[i + 1]):
            search.jacobian[entry] = slope = finite_or_zero(search.jacobian[entry])
            flows += abs(slope * search.u[search.columns[entry]])
            if search.columns[entry] == i:
                fastest = larger(abs(slope), fastest)
        search.flows[i] = flows
        solved &= abs(search.system[i]) <= _RESIDUAL * flows
    # At the fastest rate itself the matrix would be singular, if that rate is one of growth.
    return solved, where(fastest > 0.0, 2.0 * fastest, 1.0) if from_diagonal else shift


@helper
def _sparse_step(search: Search, shift: Lanes) -> tuple[Mask, Mask]:
    """Fill `step`. Returns where it solves its equations, and where the determinant is positive."""
    pattern, factors, step = search.pattern, search.sparse[0], search.step
    for entry in range(len(pattern.columns)):
        factors[entry] = -search.jacobian[pattern.sources[entry]]
    for i in range(search.size):
        factors[pattern.diagonal[i]] += shift
        step[i] = search.system[search.equation_at[i]]
    factorise_all(pattern, search.sparse, 1)
    substitute(pattern, factors, step)
    sound = shift == shift
    for i in range(search.size):
        left, terms = search.system[i] - shift * step[i], abs(search.system[i])
        for entry in range(search.starts[i], search.starts[i + 1]):
            term = search.jacobian[entry] * step[search.columns[entry]]
            left, terms = left + term, terms + abs(term)
        sound &= abs(left) - 1e-2 * _RESIDUAL * search.flows[i] - _SOUND * terms <= 0.0
    return sound, has_positive_determinant(pattern, factors)


@helper
def _pivoted_step(search: Search, shift: Lanes, lanes: Mask) -> Mask:
    """Fill `step` in these lanes, with rows scaled by their flows. Returns as `factorise` does."""
    for i in range(search.size):
        row = search.dense.matrix[i]
        scale = 1.0 / where(search.flows[i] > 1e-280, search.flows[i], 1.0)
        for j in range(search.size):
            row[j] = 0.0
        for entry in range(search.starts[i], search.starts[i + 1]):
            row[search.columns[entry]] = -scale * search.jacobian[entry]
        row[i] += scale * shift
        search.pivoted_step[i] = scale * search.system[i]
    regular = factorise(search.dense)
    solve(search.dense, search.pivoted_step)
    for i in range(search.size):
        search.step[i] = where(lanes, search.pivoted_step[i], search.step[i])
    return regular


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
        unsettled, found = shift == 0.0, shift != 0.0
        for i in range(size):
            search.largest[i] = u[i]
        for iteration in range(iterations):
            call(search.program, u, u, search.inputs, search.system)
            solved, shift = _is_root(search, shift, relax and iteration == 0)
            found |= unsettled & solved
            unsettled &= ~found
            if not any_lane(unsettled):
                break
            sound = regular = unsettled & ~unsettled
            if search.pattern.size:
                sound, regular = _sparse_step(search, shift)
            if any_lane(unsettled & ~sound):
                regular = sound & regular | ~sound & _pivoted_step(search, shift, ~sound)

            finite = positive = small = unsettled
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
                unsettled = finite & ~small
            for i in range(size):
                new = u[i] + step[i]
                vanished = abs(new) <= _VANISHED * search.largest[i]
                u[i] = where(moves, where(vanished, 0.0, where(new < 0.0, 0.01 * u[i], new)), u[i])
                search.largest[i] = where(u[i] == 0.0, 0.0, larger(u[i], search.largest[i]))
        for i in range(size):
            u[i] = where(found, u[i], np.nan)
        store_lanes(roots, u, first)
