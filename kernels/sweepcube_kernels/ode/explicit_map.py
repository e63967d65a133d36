"""A fixed-step method whose whole step is the model's own program, as the NSFD scheme is.

The program gives the next state, then a row that is non-zero where the scheme does not apply.
"""

from typing import NamedTuple

from sweepcube_kernels.fixed_step import advance, start
from sweepcube_kernels.frame import Frame, fail
from sweepcube_kernels.method import Maker, MethodSetup
from sweepcube_kernels.options import implements
from sweepcube_kernels.simd.arrays import LaneArray
from sweepcube_kernels.simd.program import call
from sweepcube_kernels.status import INVALID_INPUT


class ExplicitMap(NamedTuple):
    """The method's working memory."""

    result: LaneArray


def prepare(setup: MethodSetup) -> Maker:
    """The method needs only space for its program's result."""
    return lambda frame: (ExplicitMap(LaneArray.zeros(frame.states + 1, setup.width)), frame)


@implements(start, ExplicitMap)
def _start(method: ExplicitMap, frame: Frame, h: float) -> None:
    pass


@implements(advance, ExplicitMap)
def _advance(method: ExplicitMap, frame: Frame, n: int, h: float) -> None:
    t_new = frame.time[0]
    frame.time[0] = frame.time[1] = t_new - 0.5 * h  # a switch on the grid then costs no accuracy
    call(frame.programs.method, frame.time, frame.y, frame.constants, method.result)
    frame.time[0] = frame.time[1] = t_new
    fail(frame.status, method.result[frame.states] != 0.0, INVALID_INPUT)
    for i in range(frame.states):
        frame.y_new[i] = method.result[i]
    if frame.size > frame.states:
        call(frame.programs.rhs, frame.time, frame.y_new, frame.constants, frame.slope)
