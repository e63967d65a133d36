"""Look-up in a table of straight pieces, on lanes.

A program gets the table's address as one of its constants, so no data are in its code. An even grid
of buckets narrows the search to the knots of one bucket: one or two, if they are evenly spaced.
Lanes in the same piece, which is the usual case, share one search.
"""

from typing import Any

import numpy as np
from llvmlite import ir

from sweepcube_kernels.simd.lanes import DOUBLE, FUSE, INT32

_INT64 = ir.IntType(64)
# A packed table begins with these, then has the first knot of each bucket, then the pieces.
_FIRST_KNOT, _PER_TIME, _LAST_BUCKET, _PIECES_AT, _HEADER = range(5)
_START, _STOP, _ORIGIN, _VALUE, _SLOPE, _PIECE = range(6)


def pack_table(
    knots: np.ndarray, origins: np.ndarray, values: np.ndarray, slopes: np.ndarray
) -> np.ndarray:
    """The memory of a table. Piece i ends at knot i, and is value + slope (x - origin)."""
    count = len(knots)
    with np.errstate(all="ignore"):
        per_time = np.nan_to_num(count / (knots[-1] - knots[0]), posinf=0.0)
        buckets = np.fmin(np.fmax((knots - knots[0]) * per_time, 0), count).astype(int)
    firsts = np.searchsorted(buckets, np.arange(count + 2))
    pieces = np.column_stack([[-np.inf, *knots], [*knots, np.inf], origins, values, slopes])
    header = [knots[0], per_time, count, _HEADER + len(firsts)]
    return np.concatenate([header, firsts, pieces.ravel()])


def call_look_up(builder: Any, address: Any, at: Any, x: Any) -> Any:
    """The value at `x` of the piece that holds `at`. Every lane has the same address."""
    module, symbol = builder.module, "lanes_look_up"
    if symbol not in module.globals:
        function = ir.Function(module, ir.FunctionType(x.type, [DOUBLE, x.type, x.type]), symbol)
        function.linkage = "internal"
        function.attributes.add("noinline")
        _emit_body(ir.IRBuilder(function.append_basic_block()), *function.args)
    return builder.call(module.globals[symbol], [builder.extract_element(address, INT32(0)), at, x])


def _emit_body(builder: Any, address: Any, at: Any, x: Any) -> None:
    vector, bits = x.type, ir.IntType(x.type.count)
    table = builder.inttoptr(builder.fptosi(address, _INT64), DOUBLE.as_pointer())
    entry, loop, done = builder.block, builder.append_basic_block(), builder.append_basic_block()
    builder.branch(loop)

    builder.position_at_end(loop)
    pending, so_far = builder.phi(bits), builder.phi(vector)
    lane = builder.cttz(pending, ir.IntType(1)(1))
    piece = _find_piece(builder, table, builder.extract_element(at, lane))

    def field(which: int) -> Any:
        first = builder.insert_element(vector(None), _read(builder, piece, which), INT32(0))
        return builder.shuffle_vector(first, first, ir.VectorType(INT32, vector.count)(None))

    slope, value = field(_SLOPE), field(_VALUE)
    rise = builder.fmul(slope, builder.fsub(x, field(_ORIGIN)), flags=FUSE)
    is_flat = builder.fcmp_ordered("==", slope, vector(None))  # x may then be infinite
    line = builder.select(is_flat, value, builder.fadd(value, rise, flags=FUSE))
    inside = builder.and_(
        builder.fcmp_ordered(">=", at, field(_START)), builder.fcmp_ordered("<", at, field(_STOP))
    )
    # The lane that was searched for is served in any case, as no piece holds NaN or infinity.
    served = builder.or_(builder.bitcast(inside, bits), builder.shl(bits(1), lane))
    result = builder.select(builder.bitcast(served, inside.type), line, so_far)
    left = builder.and_(pending, builder.not_(served))
    for phi, first, following in ((pending, bits(-1), left), (so_far, vector(None), result)):
        phi.add_incoming(first, entry)
        phi.add_incoming(following, builder.block)
    builder.cbranch(builder.icmp_unsigned("==", left, bits(0)), done, loop)

    builder.position_at_end(done)
    builder.ret(builder.select(builder.fcmp_unordered("uno", at, at), at, result))


def _read(builder: Any, pointer: Any, offset: int) -> Any:
    return builder.load(builder.gep(pointer, [_INT64(offset)]))


def _find_piece(builder: Any, table: Any, at: Any) -> Any:
    """A pointer to the piece that holds one number, by bisection among its bucket's knots."""
    place = builder.fsub(at, _read(builder, table, _FIRST_KNOT))
    place = builder.fmul(place, _read(builder, table, _PER_TIME))
    for sign, bound in ((">", DOUBLE(0)), ("<", _read(builder, table, _LAST_BUCKET))):
        place = builder.select(builder.fcmp_ordered(sign, place, bound), place, bound)  # NaN: 0
    bucket = builder.gep(table, [builder.fptosi(place, _INT64)])
    ends = [builder.fptosi(_read(builder, bucket, _HEADER + i), _INT64) for i in (0, 1)]
    pieces = builder.gep(table, [builder.fptosi(_read(builder, table, _PIECES_AT), _INT64)])
    entry, test, halve, found = builder.block, *(builder.append_basic_block() for _ in range(3))
    builder.branch(test)

    builder.position_at_end(test)
    low, high = builder.phi(_INT64), builder.phi(_INT64)
    builder.cbranch(builder.icmp_signed("<", low, high), halve, found)

    builder.position_at_end(halve)
    middle = builder.lshr(builder.add(low, high), _INT64(1))
    knot = _read(builder, builder.gep(pieces, [builder.mul(middle, _INT64(_PIECE))]), _STOP)
    passed = builder.fcmp_ordered("<=", knot, at)
    low.add_incoming(ends[0], entry)
    low.add_incoming(builder.select(passed, builder.add(middle, _INT64(1)), low), halve)
    high.add_incoming(ends[1], entry)
    high.add_incoming(builder.select(passed, high, middle), halve)
    builder.branch(test)

    builder.position_at_end(found)
    return builder.gep(pieces, [builder.mul(low, _INT64(_PIECE))])
