"""Taylor's method: each step sums the series of the solution, which is also its dense output.

One program expands the states, and a second sums the series. The step is the longest at which the
last two terms are within the tolerance, so for polynomial rates no step is rejected. Other rates
can change where no coefficient shows it, as before a pulse or at a kink. For them, the slope of the
polynomial at the step's end must also agree with the rates there, and the model limits the step by
how fast the arguments of its functions move.
"""

import math
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

from sweepcube_kernels.frame import Frame
from sweepcube_kernels.method import Maker, MethodSetup
from sweepcube_kernels.ode.taylor_series import SeriesWriter
from sweepcube_kernels.options import inlined
from sweepcube_kernels.simd.arrays import LaneArray
from sweepcube_kernels.simd.lanes import (
    Lanes,
    Mask,
    any_lane,
    larger,
    rough_exp2,
    rough_log2,
    where,
)
from sweepcube_kernels.simd.operations import INPUTS
from sweepcube_kernels.simd.program import Tape, TapeWriter, call

_UNITS_IN_SPAN = 64  # in this unit of time, the coefficients neither overflow nor vanish
_HIGHEST_UNCHECKED_DEGREE = 3


class Taylor(NamedTuple):
    """The working memory. The arrays are rows of `block`, which both programs read and write."""

    order: int  # 0 where another method is in use
    expand: int
    advance: int
    per_unit: float
    block: LaneArray
    step: LaneArray  # its length, in the unit of the series
    longest: LaneArray  # the longest step that the series allows; before that, the pace
    norms: LaneArray  # of the last two terms and of the defect, in tolerances
    terms: LaneArray  # on (k - 1, state)


class Rows(NamedTuple):
    """The first row of each part of the block."""

    y: int
    y_new: int
    weights: int  # the inverse of each state's tolerance
    atol: int
    rtol: int
    unit: int
    step: int
    longest: int
    norms: int
    terms: int
    total: int

    @classmethod
    def of(cls, size: int, order: int) -> "Rows":
        """The rows for so many states."""
        return cls._make(accumulate([*[size] * 4, 1, 1, 1, 1, 3, order * size], initial=0))


def order_for(tolerance: float) -> int:
    """The order that takes the least work, which rises with the digits that are asked for."""
    return min(max(round(5.3 - math.log10(tolerance)), 8), 18)


def idle(width: int) -> Taylor:
    """Memory of the same types, for a kernel that is to use another method."""
    rows = LaneArray.zeros(0, width)
    return Taylor(0, 0, 0, 0.0, rows, rows, rows, rows, LaneArray.zeros(0, 0, width))


def prepare(setup: MethodSetup) -> Maker:
    """Prepare the method. Its maker moves the frame's states and atols into the block."""
    size, width, order = setup.size, setup.width, order_for(setup.tolerance)
    rows = Rows.of(size, order)
    expand, advance = map(setup.address_of, _tapes(setup.program, setup.rhs, order))

    def make(frame: Frame) -> tuple[Taylor, Frame]:
        block, unit = LaneArray.zeros(rows.total, width), frame.end / _UNITS_IN_SPAN
        block[rows.rtol], block[rows.unit] = setup.tolerance, unit
        step, longest, norms = (block[row:] for row in (rows.step, rows.longest, rows.norms))
        terms = LaneArray(block.data[rows.terms :].reshape(order, size, width))
        method = Taylor(order, expand, advance, 1 / unit, block, step, longest, norms, terms)
        return method, frame._replace(
            y=block[rows.y :],
            y_new=block[rows.y_new :],
            atol=block[rows.atol :],
            dense=LaneArray.zeros(order, size, width),
            degree=order,
        )

    return make


@lru_cache(maxsize=8)  # a sweep and its checks ask for the same
def _tapes(program: Tape, rhs: Tape, order: int) -> tuple[Tape, Tape]:
    size = len(rhs.stores)
    *results, pace = [position for _, position in sorted(program.stores)]
    rates, derivatives = (
        results[:size],
        dict(zip(results[size::2], results[size + 1 :: 2], strict=True)),
    )
    rows, is_checked = Rows.of(size, order), _degree(rhs) > _HIGHEST_UNCHECKED_DEGREE
    expansion = _expansion(program, rates, derivatives, pace, order, rows)
    return expansion, _sum(rhs, order, rows, is_checked)


def _expansion(
    tape: Tape, rates: list[int], derivatives: dict[int, int], pace: int, order: int, rows: Rows
) -> Tape:
    """The terms, the norms of the last two, and the pace: the inverse of a limit on the step."""
    writer, size = SeriesWriter(tape, derivatives, ("state", rows.unit), order), len(rates)
    writer.states.append([writer.put("state", rows.y + i) for i in range(size)])
    for k in range(order):
        for position in range(max(rates) + 1):  # in this order, no recursion goes deep
            writer.term(position, k)
        factor = writer.scaled(writer.unit, 1 / (k + 1))
        slopes = (writer.term(rate, k) for rate in rates)
        writer.states.append([slope and writer.put("mul", slope, factor) for slope in slopes])
    terms = [term for own in writer.states[1:] for term in own]
    stores = [(row, term) for row, term in enumerate(terms, rows.terms) if term]
    weights = [_weight(writer, rows, i, writer.states[0][i] or writer.zero) for i in range(size)]
    stores += enumerate(weights, rows.weights)
    for row, own in enumerate(writer.states[-2:], rows.norms):
        stores.append((row, _norm(writer, [x or writer.zero for x in own], weights)))
    stores.append((rows.longest, writer.term(pace, 0) or writer.zero))
    return writer.tape(stores)._replace(keeps_order=True)


def _sum(rhs: Tape, order: int, rows: Rows, is_checked: bool) -> Tape:
    """The new state; and the defect, which is NaN if that is not finite."""
    writer, size = TapeWriter(), len(rhs.stores)
    s, values, slopes = writer.put("state", rows.step), [], []
    for i in range(size):
        places = [rows.y + i, *range(rows.terms + i, rows.total, size)]
        value = slope = writer.put("state", places.pop())
        for count, row in enumerate(reversed(places)):  # Horner's rule, with the derivative
            if count and is_checked:
                slope = writer.put("add", writer.put("mul", slope, s), value)
            value = writer.put("add", writer.put("mul", value, s), writer.put("state", row))
        values.append(value)
        slopes.append(slope)
    defect = writer.put("number", 0.0)
    if is_checked:  # a smooth step's defect is order + 1 times its error
        unit = writer.put("state", rows.unit)
        pairs = zip(slopes, writer.splice(rhs, values), strict=True)
        gaps = [writer.put("sub", slope, writer.put("mul", rate, unit)) for slope, rate in pairs]
        weights = [writer.put("state", rows.weights + i) for i in range(size)]
        share = writer.put("mul", s, writer.put("number", 1 / (order + 1)))
        defect = writer.put("mul", _norm(writer, gaps, weights), share)
    for value in values:
        defect = writer.put("add", writer.put("mul", value, writer.put("number", 0.0)), defect)
    return writer.tape([*enumerate(values, rows.y_new), (rows.norms + 2, defect)])


def _weight(writer: TapeWriter, rows: Rows, i: int, size: int) -> int:
    relative = writer.put("mul", writer.put("abs", size), writer.put("state", rows.rtol))
    tolerance = writer.put("add", relative, writer.put("state", rows.atol + i))
    return writer.put("div", writer.put("number", 1.0), tolerance)


def _norm(writer: TapeWriter, values: list[int], weights: list[int]) -> int:
    total = writer.put("number", 0.0)
    for value, weight in zip(values, weights, strict=True):
        total = writer.put("add", writer.put("mul", writer.put("abs", value), weight), total)
    return total


def _degree(rhs: Tape) -> float:
    """That of the rates as polynomials in the states, or infinity where they are none.

    Time and its waves count as a quarter. A linear denominator counts as a factor, since its pole
    either shows in the coefficients or is guarded.
    """
    degrees: list[float] = []
    for operation, *operands in rhs.instructions:
        own = [] if operation == "number" or operation in INPUTS else [degrees[x] for x in operands]
        match operation, own:
            case "state" | "time", _:
                degree = 1 if operation == "state" else 0.25 * (operands == [0])
            case ("add" | "sub" | "neg", _) | ("where", [0, *_]) | ("series", [_, 0, _]):
                degree = max(own)
            case ("mul", _) | ("div", [_, 0 | 0.25 | 1]) | ("sin" | "cos", [0.25]):
                degree = sum(own)
            case _:
                degree = math.inf if any(own) else 0
        degrees.append(degree)
    return max(degrees)


@inlined
def longest_step(method: Taylor, frame: Frame, t: Lanes) -> Lanes:
    """Expand the states at t, and return the longest step for their series."""
    frame.time[0] = t
    call(method.expand, frame.time, method.block, frame.constants, method.block)
    per_step = larger(
        rough_log2(method.norms[0]) * (1.0 / (method.order - 1)),
        rough_log2(method.norms[1]) * (1.0 / method.order),
    )
    method.longest[0] = 1.0 / (larger(method.longest[0], rough_exp2(per_step)) * method.per_unit)
    return method.longest[0]


@inlined
def attempt(method: Taylor, frame: Frame, t: Lanes, h: Lanes) -> Lanes:
    """Sum the series. A step that is too long is one that t could not make any shorter."""
    frame.time[0], method.step[0] = t + h, h * method.per_unit
    is_too_long = ~(h <= 2.0 * method.longest[0])
    if any_lane(is_too_long):  # it may have to stand, and the series may diverge, so it is Euler's
        for k in range(1, method.order):
            for i in range(frame.size):
                method.terms[k][i] = where(is_too_long, 0.0, method.terms[k][i])
    call(method.advance, frame.time, method.block, frame.constants, method.block)
    defect = method.norms[2]
    return where(is_too_long, 1e30 + defect, where(defect <= 1.0, 0.0, defect * defect))


@inlined
def fill_dense(method: Taylor, frame: Frame) -> None:
    """Write the series in shares of the step."""
    power = method.step[0]
    for k in range(method.order):
        for i in range(frame.size):
            frame.dense[k][i] = power * method.terms[k][i]
        power *= method.step[0]


@inlined
def is_limited_by_stability(method: Taylor) -> Mask:
    """A fast mode of rate r makes the last term r / order times the one before.

    The method is stable up to about r h = 1.4 + 0.38 order.
    """
    reach = method.order * method.step[0] * method.norms[1]
    return reach > 0.8 * (1.4 + 0.38 * method.order) * method.norms[0]
