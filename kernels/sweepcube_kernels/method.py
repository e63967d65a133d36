"""What a solver's file offers: a function `prepare(MethodSetup) -> Maker`.

`prepare` runs once for a problem. The maker that it returns runs for each batch, and gives the
method's working memory, a named tuple, with the frame that the method will work on.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sweepcube_kernels.frame import Frame
from sweepcube_kernels.simd.program import Tape


class MethodSetup(NamedTuple):
    """What a method may need to know of the problem, besides the frame."""

    steps: int  # the number of steps of a fixed-step method
    tolerance: float  # the relative tolerance of one step of an adaptive method
    size: int  # the number of rows: the states, then the integrals over time
    rhs: Tape
    program: Tape  # the method's own further expressions; empty if it has none
    places: np.ndarray  # the (row, column) of each of those in its matrix, such as the Jacobian
    order_of: np.ndarray  # for each state, which of the frame's Caputo orders it has
    width: int  # the number of lanes
    interior: bool  # whether anything is read between the steps
    address_of: Callable[[Tape], int]  # compiles a tape of the method's own


Maker = Callable[[Frame], tuple[Any, Frame]]
