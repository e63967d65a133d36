"""Run one program over many rows, with no time in it."""

import numpy as np

from sweepcube_kernels.frame import load_lanes, store_lanes
from sweepcube_kernels.options import kernel
from sweepcube_kernels.simd.arrays import LaneArray, width_of
from sweepcube_kernels.simd.program import call


@kernel
def evaluate_rows(
    program: int,
    inputs: LaneArray,
    results: LaneArray,
    slots: np.ndarray,
    varied: np.ndarray,
    out: np.ndarray,
) -> None:
    """For each column of `varied`, set the inputs at `slots` and fill a column of `out`."""
    for first in range(0, out.shape[1], width_of(inputs)):
        load_lanes(inputs, slots, varied, first)
        call(program, inputs, inputs, inputs, results)
        store_lanes(out, results, first)
