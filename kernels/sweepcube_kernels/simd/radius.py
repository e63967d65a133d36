"""The spectral radius of a non-negative matrix K in each lane, and its slope, as LLVM functions.

For any positive x the radius lies between the least and the largest (K x)_i / x_i (Collatz and
Wielandt). A few power steps improve x, and then inverse iteration from the upper bound, which
converges quadratically (Noda, Numerische Mathematik 17, 1971). It needs no primitive matrix.

A number s is above the radius exactly if every pivot of s I - K is positive (Berman and Plemmons,
Nonnegative Matrices in the Mathematical Sciences, 6.2). That closes the bracket from below where K
is reducible, and bisects it where the iteration is slow.

With the left and right eigenvectors l and r, the slope along a change D of K is l.D.r / l.r.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from sweepcube_kernels.simd.lanes import FUSE

# The operands of the first are K by rows. Those of the second are the radius, K and D.
RADIUS, RADIUS_SLOPE = MATRIX_OPERATIONS = ("spectral radius", "spectral radius slope")
_TOLERANCE = 1e-13
_NODA_STEPS = 8  # after these, every other step bisects
_MOST_STEPS = 140
_SHIFT = 1e-10  # above the radius, for the eigenvectors
_LEAST_ENTRY = 1e-150  # of x, whose entries add up to 1
_INDEX = cgutils.intp_t


def work_size(operands: int) -> int:
    """How many vectors an operation needs: its operands, the factors of s I - K, and x, y and z."""
    return 2 * operands + 3 * math.isqrt(operands)


def call_matrix_operation(builder: Any, operation: str, work: Any, operands: Any) -> Any:
    """The result for so many operands, with which the array `work` begins. It overwrites them."""
    vector = work.type.pointee
    name = f"{operation} {vector.count}".replace(" ", "_")
    if (function := builder.module.globals.get(name)) is None:
        function = ir.Function(builder.module, ir.FunctionType(vector, [work.type, _INDEX]), name)
        function.linkage = "internal"
        function.attributes.add("noinline")
        writer = _Writer(function, with_slope=operation == RADIUS_SLOPE)
        writer.b.ret(writer.slope() if operation == RADIUS_SLOPE else writer.radius())
    return builder.call(function, [work, operands])


class _Writer:
    """Writes the body of one function. A variable is a slot, and an array is a pointer."""

    def __init__(self, function: Any, with_slope: bool) -> None:
        self.b = b = ir.IRBuilder(function.append_basic_block())
        self.work, operands = function.args
        self.vector = self.work.type.pointee
        entries = b.udiv(operands, _INDEX(1 + with_slope))
        root = b.module.declare_intrinsic("llvm.sqrt", [ir.DoubleType()])
        self.size = b.fptoui(b.call(root, [b.uitofp(entries, ir.DoubleType())]), _INDEX)
        self.entries, self.matrix = entries, b.gep(self.work, [_INDEX(int(with_slope))])
        self.factors = b.gep(self.work, [operands])
        self.x = b.gep(self.factors, [entries])
        self.y = b.gep(self.x, [self.size])
        self.z = b.gep(self.y, [self.size])

    def radius(self) -> Any:
        """The upper end of the bracket, once it is narrow. NaN unless every entry is finite."""
        b, total = self.b, self._clamp_matrix()
        low, high = self._variable(self._number(0)), self._variable(total)
        self._fill(self.x, lambda _: self._number(1))
        power_steps = b.udiv(self.size, _INDEX(2))
        with cgutils.for_range(b, b.add(power_steps, _INDEX(_MOST_STEPS))) as loop:
            open_ = self._is_open(low, high)
            self._narrow(low, high, open_)
            open_ = self._is_open(low, high)
            with b.if_then(self._none(open_)):
                loop.do_break()
            step, top = b.sub(loop.index, power_steps), b.load(high)
            with b.if_else(b.icmp_signed("<", step, _INDEX(0))) as (power, inverse):
                with power:  # shifted, so that no entry vanishes
                    shift = b.fmul(top, self._number(1e-3))
                    self._fill(
                        self.z,
                        lambda i: b.fadd(self._get(self.y, i), b.fmul(shift, self._get(self.x, i))),
                    )
                    self._normalise(self.x, self.z, open_)
                with inverse:
                    late = b.icmp_signed(">", step, _INDEX(_NODA_STEPS))
                    trial = b.select(
                        b.and_(late, b.trunc(step, ir.IntType(1))),
                        b.fmul(b.fadd(b.load(low), top), self._number(0.5)),
                        b.fmul(top, self._number(1 - _TOLERANCE / 2)),
                    )
                    above = self._factorise(trial)
                    self._assign(low, trial, b.and_(open_, b.not_(above)))
                    self._assign(high, trial, b.and_(open_, above))
                    self._iterate(self.x, b.and_(open_, above), transposed=False)
        return b.fadd(b.load(high), b.fmul(total, self._number(0)))

    def slope(self) -> Any:
        """l.D.r / l.r, with each vector from two steps of inverse iteration."""
        b, left, right = self.b, self.y, self.x
        self._clamp_matrix()
        shift = b.fmul(self._get(self.work, _INDEX(0)), self._number(1 + _SHIFT))
        above = self._factorise(shift)
        for vector in (left, right):
            self._fill(vector, lambda _: self._number(1))
            with self._range(0, _INDEX(2)):
                self._iterate(vector, above, transposed=vector is left)
        change = b.gep(self.matrix, [self.entries])
        self._fill(self.z, lambda i: self._dot(self._row(change, i), right))
        slope = b.fdiv(self._dot(left, self.z), self._dot(left, right))
        return b.select(above, slope, self._number(0))

    def _clamp_matrix(self) -> Any:
        """Set entries below 0, which are the noise of emptied states, to 0. Returns the sum."""
        b, total = self.b, self._variable(self._number(0))
        with self._range(0, self.entries) as i:
            entry = self._get(self.matrix, i)
            entry = b.select(b.fcmp_ordered("<", entry, self._number(0)), self._number(0), entry)
            self._put(self.matrix, i, entry)
            b.store(b.fadd(b.load(total), entry), total)
        return b.load(total)

    def _narrow(self, low: Any, high: Any, lanes: Any) -> None:
        """Put K x into y, and narrow the bracket by its ratios to x."""
        b = self.b
        least, most = self._variable(b.load(high)), self._variable(b.load(low))
        with self._range(0, self.size) as i:
            self._put(self.y, i, product := self._dot(self._row(self.matrix, i), self.x))
            ratio = b.fdiv(product, self._get(self.x, i))
            self._assign(least, ratio, b.fcmp_ordered("<", ratio, b.load(least)))
            self._assign(most, ratio, b.fcmp_ordered(">", ratio, b.load(most)))
        for end, found, sign in ((low, least, ">"), (high, most, "<")):
            better = b.fcmp_ordered(sign, b.load(found), b.load(end))
            self._assign(end, b.load(found), b.and_(lanes, better))

    def _is_open(self, low: Any, high: Any) -> Any:
        b = self.b
        return b.fcmp_ordered("<", b.load(low), b.fmul(b.load(high), self._number(1 - _TOLERANCE)))

    def _factorise(self, shift: Any) -> Any:
        """Gauss's elimination of shift I - K. Returns the lanes in which all pivots are positive.

        The factors are stored with the opposite sign, and each pivot as its reciprocal.
        """
        b, zero = self.b, self._number(0)
        with self._range(0, self.entries) as i:
            self._put(self.factors, i, self._get(self.matrix, i))
        above = self._variable(b.fcmp_ordered(">", shift, zero))
        with self._range(0, self.size) as k:
            top, after = self._row(self.factors, k), b.add(k, _INDEX(1))
            pivot = b.fsub(shift, self._get(top, k))
            b.store(b.and_(b.load(above), b.fcmp_ordered(">", pivot, zero)), above)
            self._put(top, k, reciprocal := b.fdiv(self._number(1), pivot))
            with self._range(after, self.size) as i:
                row = self._row(self.factors, i)
                multiple = b.fmul(self._get(row, k), reciprocal)
                with self._range(after, self.size) as j:
                    self._put(row, j, self._add_product(self._get(row, j), multiple, top, j))
        return b.load(above)

    def _iterate(self, vector: Any, lanes: Any, transposed: bool) -> None:
        """One step of inverse iteration with the factors, in some lanes."""
        b, z = self.b, self.z

        def factor(i: Any, j: Any) -> Any:
            return self._get(
                self._row(self.factors, j if transposed else i), i if transposed else j
            )

        def weighted(i: Any, start: Any, stop: Any, first: Any) -> Any:
            total = self._variable(first)
            with self._range(start, stop) as j:
                b.store(self._add_product(b.load(total), factor(i, j), z, j), total)
            return b.fmul(b.load(total), factor(i, i))

        self._fill(z, lambda i: weighted(i, 0, i, self._get(vector, i)))
        with self._range(0, self.size) as back:
            after = b.sub(self.size, back)
            i = b.sub(after, _INDEX(1))
            self._put(z, i, b.fadd(self._get(z, i), weighted(i, after, self.size, self._number(0))))
        self._normalise(vector, z, lanes)

    def _normalise(self, target: Any, source: Any, lanes: Any) -> None:
        """Copy a vector in some lanes, scaled to add up to 1, unless it has overflowed."""
        b, total = self.b, self._variable(self._number(0))
        with self._range(0, self.size) as i:
            b.store(b.fadd(b.load(total), self._get(source, i)), total)
        scale = b.fdiv(self._number(1), b.load(total))
        lanes = b.and_(lanes, b.fcmp_ordered(">", b.fmul(scale, b.load(total)), self._number(0.5)))

        def entry(i: Any) -> Any:
            scaled = self._add_product(self._number(_LEAST_ENTRY), scale, source, i)
            return b.select(lanes, scaled, self._get(target, i))

        self._fill(target, entry)

    def _dot(self, first: Any, second: Any) -> Any:
        b, total = self.b, self._variable(self._number(0))
        with self._range(0, self.size) as i:
            b.store(self._add_product(b.load(total), self._get(first, i), second, i), total)
        return b.load(total)

    def _add_product(self, total: Any, factor: Any, array: Any, index: Any) -> Any:
        product = self.b.fmul(factor, self._get(array, index), flags=FUSE)
        return self.b.fadd(total, product, flags=FUSE)

    def _fill(self, array: Any, entry: Callable[[Any], Any]) -> None:
        with self._range(0, self.size) as i:
            self._put(array, i, entry(i))

    @contextmanager
    def _range(self, start: Any, stop: Any) -> Iterator[Any]:
        first = _INDEX(start) if isinstance(start, int) else start
        with cgutils.for_range(self.b, stop, start=first) as loop:
            yield loop.index

    def _none(self, lanes: Any) -> Any:
        bits = ir.IntType(self.vector.count)
        return self.b.icmp_unsigned("==", self.b.bitcast(lanes, bits), bits(0))

    def _number(self, value: float) -> Any:
        return ir.Constant(self.vector, [float(value)] * self.vector.count)

    def _variable(self, value: Any) -> Any:
        return cgutils.alloca_once_value(self.b, value)

    def _assign(self, variable: Any, value: Any, lanes: Any) -> None:
        self.b.store(self.b.select(lanes, value, self.b.load(variable)), variable)

    def _row(self, matrix: Any, index: Any) -> Any:
        return self.b.gep(matrix, [self.b.mul(index, self.size)])

    def _get(self, array: Any, index: Any) -> Any:
        return self.b.load(self.b.gep(array, [index]), align=8)

    def _put(self, array: Any, index: Any, value: Any) -> None:
        self.b.store(value, self.b.gep(array, [index]), align=8)
