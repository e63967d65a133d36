"""The method's working memory."""

import math
from typing import NamedTuple

import numpy as np

from sweepcube_kernels.caputo.collocation.history import History, choose_ladders, make_history
from sweepcube_kernels.caputo.collocation.nodes import POINTS, STAGES, WEIGHT_SHAPES, Weights
from sweepcube_kernels.caputo.collocation.unrolled import factor_tape, is_small, update_tape
from sweepcube_kernels.frame import Frame
from sweepcube_kernels.method import Maker, MethodSetup
from sweepcube_kernels.simd.arrays import LaneArray
from sweepcube_kernels.sparse import Pattern, pattern_of


class Collocation(NamedTuple):
    """The working memory. Its rows are the states, then the integrals over time, of order 1."""

    orders: int
    order_of: np.ndarray  # for each row
    weights: Weights
    history: History
    pattern: Pattern
    factor_program: int  # the unrolled programs; 0 for a large model
    update_program: int
    block: LaneArray  # the memory of all the arrays below and of the weights, which those read
    scale: LaneArray  # h^a, for each order
    unit: LaneArray  # span^(a - 1), likewise
    times: LaneArray  # of the nodes
    factors: LaneArray  # on (node, entry)
    known: LaneArray  # on (point, row): all of the solution but the step's own part
    values: LaneArray  # Y, on (point, row)
    updates: LaneArray  # on (node, row), as are the next two
    slopes: LaneArray  # F
    gaps: LaneArray  # known - Y
    powers: LaneArray  # h^a P_k, on (row, k)
    trend: LaneArray  # on (row, k): the terms in theta^(k + 1) of one more step like the last
    errors: LaneArray  # for each row, as are the rest
    per_tolerance: LaneArray
    largest: LaneArray
    seam: LaneArray  # how far from y the history may put the start of the step
    slope_inside: LaneArray  # f at the checked point
    slope_before: LaneArray  # f just before a switch
    jump: LaneArray  # of f at the last switch
    jacobian: LaneArray  # by rows; only a large model's is stored


def prepare(setup: MethodSetup) -> Maker:
    """Prepare the method. Its maker doubles the rows of the frame's states, for their slopes."""
    size, width = setup.size, setup.width
    pattern = pattern_of(setup.places, size)
    order_of = np.full(size, setup.order_of.max() + 1)
    order_of[: len(setup.order_of)] = setup.order_of
    orders, ladders = int(order_of.max()) + 1, choose_ladders(setup.tolerance)

    shapes = {
        **{name: (orders, *shape) for name, shape in WEIGHT_SHAPES.items()},
        **dict.fromkeys(("scale", "unit"), (orders,)),
        "times": (STAGES,),
        "factors": (STAGES, len(pattern.columns)),
        **dict.fromkeys(("known", "values"), (POINTS, size)),
        **dict.fromkeys(("updates", "slopes", "gaps"), (STAGES, size)),
        **dict.fromkeys(("powers", "trend"), (size, STAGES)),
        **dict.fromkeys(("errors", "per_tolerance", "largest", "seam", "jump"), (size,)),
        **dict.fromkeys(("slope_inside", "slope_before"), (size,)),
    }
    rows, total = {}, 0
    for name, shape in shapes.items():
        rows[name] = np.arange(total, total + math.prod(shape)).reshape(shape)
        total += rows[name].size
    small = is_small(setup, pattern)
    factor_program, update_program = (
        setup.address_of(tape(setup, pattern, order_of, rows)) if small else 0
        for tape in (factor_tape, update_tape)
    )

    def make(frame: Frame) -> tuple[Collocation, Frame]:
        block = LaneArray.zeros(total, width)
        arrays = {
            name: LaneArray(block.data[own.flat[0] :][: own.size].reshape(*own.shape, width))
            for name, own in rows.items()
        }
        method = Collocation(
            orders=orders,
            order_of=order_of,
            weights=Weights(*(arrays.pop(name) for name in Weights._fields)),
            history=make_history(ladders, setup.order_of, width),
            pattern=pattern,
            factor_program=factor_program,
            update_program=update_program,
            block=block,
            jacobian=LaneArray.zeros(0 if small else len(setup.places) + 1, width),
            **arrays,
        )
        y, y_new = LaneArray.several(("y", "y_new"), 2 * size, width).values()
        return method, frame._replace(y=y, y_new=y_new)

    return make
