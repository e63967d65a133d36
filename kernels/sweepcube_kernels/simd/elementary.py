"""Elementary functions on vectors, for programs and kernels.

Each reduces its argument as Cody and Waite do (Software Manual for the Elementary Functions,
1980) and sums a Taylor series, to within a few units in the last place. A lane whose argument
is out of the ordinary gets the C library's result, so infinities, NaN and signs are the usual.
"""

import math
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import Any

from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from sweepcube_kernels.simd.lanes import DOUBLE, FUSE, INT32, call_llvm

C_LIBRARY = {name: name for name in ("exp", "log", "pow", "sin", "cos", "tan", "tanh", "atan")}
C_LIBRARY |= {"expm1": "expm1", "log1p": "log1p", "gammafn": "tgamma", "quick pow": "pow"}
_ROUNDER = 1.5 * 2.0**52  # adding it rounds to a whole number, which the low bits then hold


def _in_parts(digits: str) -> list[float]:
    """A constant as three doubles. Whole multiples of the first two, up to 2^20, are exact."""
    rest, parts = Decimal(digits), []
    for bits in (30, 60):
        parts.append(math.ldexp(int(rest * 2**bits), -bits))
        rest -= Decimal(parts[-1])
    return [*parts, float(rest)]


_LN_2 = _in_parts("0.6931471805599453094172321214581765680755")
_HALF_PI = _in_parts("1.5707963267948966192313216916397514420986")


class _Vector:
    """An LLVM vector of doubles or of their bits, with Python's operators."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def like(self, other: Any) -> Any:
        kind = self.value.type
        return other.value if isinstance(other, _Vector) else kind([other] * kind.count)

    def _do(self, instruction: str, other: Any, **options: Any) -> "_Vector":
        emit = getattr(self.builder, instruction)
        return _Vector(self.builder, emit(self.value, self.like(other), **options))

    def __add__(self, other: Any) -> "_Vector":
        return self._do("fadd", other, flags=FUSE)

    def __sub__(self, other: Any) -> "_Vector":
        return self._do("fsub", other, flags=FUSE)

    def __mul__(self, other: Any) -> "_Vector":
        return self._do("fmul", other, flags=FUSE)

    def __truediv__(self, other: Any) -> "_Vector":
        return self._do("fdiv", other)

    def __abs__(self) -> "_Vector":
        return _Vector(self.builder, call_llvm(self.builder, "fabs", self.value))

    def __lt__(self, other: Any) -> Any:
        return self.builder.fcmp_ordered("<", self.value, self.like(other))

    def __gt__(self, other: Any) -> Any:
        return self.builder.fcmp_ordered(">", self.value, self.like(other))

    def on_bits(self, *steps: tuple[str, Any]) -> "_Vector":
        """The doubles after some integer instructions on their bits."""
        integers = ir.VectorType(ir.IntType(64), self.value.type.count)
        bits = _Vector(self.builder, self.builder.bitcast(self.value, integers))
        for instruction, operand in steps:
            if isinstance(operand, _Vector):
                operand = _Vector(self.builder, self.builder.bitcast(operand.value, integers))
            bits = bits._do(instruction, operand)
        return _Vector(self.builder, self.builder.bitcast(bits.value, self.value.type))

    def where(self, mask: Any, other: Any) -> "_Vector":
        """This in the lanes of `mask`, else `other`."""
        return _Vector(self.builder, self.builder.select(mask, self.value, self.like(other)))

    def series(self, coefficients: Sequence[float]) -> "_Vector":
        """The polynomial, with even and odd terms apart so that two chains run at once."""
        square, halves = self * self, []
        for terms in (coefficients[::2], coefficients[1::2]):
            total = _Vector(self.builder, self.like(terms[-1]))
            for coefficient in reversed(terms[:-1]):
                total = total * square + coefficient
            halves.append(total)
        return halves[1] * self + halves[0]


def _reduce(x: _Vector, parts: list[float]) -> tuple[_Vector, _Vector]:
    """x less the nearest multiple k of a constant, and k in the low bits of a double."""
    shifted = x * (1 / sum(parts)) + _ROUNDER
    for part in parts:
        x = x - (shifted - _ROUNDER) * part
    return x, shifted


def _split_exp(x: _Vector) -> tuple[_Vector, _Vector]:
    """2^k and e, with exp(x) = 2^k (1 + e)."""
    r, k = _reduce(x, _LN_2)
    taylor = [1 / math.factorial(n) for n in range(2, 14)]
    return k.on_bits(("add", 1023), ("shl", 52)), r * r * r.series(taylor) + r


def _exp(x: _Vector) -> tuple[_Vector, Any]:
    scale, excess = _split_exp(x)
    result = (scale * excess + scale).where(x > -746.0, 0.0)
    return result, x.builder.or_(abs(x) < 708.0, x < -746.0)


def _expm1(x: _Vector) -> tuple[_Vector, Any]:
    scale, excess = _split_exp(x.where(x > -40.0, -40.0))
    return scale * excess + (scale - 1.0), x < 708.0


def _tanh(x: _Vector) -> tuple[_Vector, Any]:
    scale, excess = _split_exp(abs(x).where(abs(x) < 20.0, 20.0) * -2.0)
    less_one = scale * excess + (scale - 1.0)
    size = less_one / (less_one + 2.0)
    signed = call_llvm(x.builder, "copysign", size.value, x.value)
    return _Vector(x.builder, signed), abs(x) < math.inf


def _log(x: _Vector) -> tuple[_Vector, Any]:
    # x = 2^k m with m within a factor sqrt(2) of 1, and log m = 2 artanh((m - 1) / (m + 1)).
    scale = (x * math.sqrt(2)).on_bits(("and_", 0x7FF << 52))
    k = scale.on_bits(("lshr", 52), ("or_", 0x433 << 52)) - (2.0**52 + 1023)
    s = (x - scale) / (x + scale)
    tail = s * s * s * (s * s).series([2 / n for n in range(3, 25, 2)])
    result = k * _LN_2[0] + (s * 2.0 + (k * (_LN_2[1] + _LN_2[2]) + tail))
    return result, x.builder.and_(x > 1e-300, x < 1e300)


def _log1p(x: _Vector) -> tuple[_Vector, Any]:
    """The second term puts back what 1 + x has lost of x."""
    rounded = x + 1.0
    logarithm, ordinary = _log(rounded)
    return logarithm + (x - (rounded - 1.0)) / rounded, ordinary


def _quick_pow(x: _Vector, y: _Vector) -> tuple[_Vector, Any]:
    """Within 2e-14, as the error of the logarithm is multiplied by the exponent."""
    logarithm, ordinary = _log(x)
    return _exp(y * logarithm)[0], x.builder.and_(ordinary, abs(y * logarithm) < 32.0)


def _sine(x: _Vector, quarter_turns: int) -> tuple[_Vector, Any]:
    r, k = _reduce(x, _HALF_PI)
    square, k = r * r, k + float(quarter_turns)
    taylor = [(-1) ** (n // 2) / math.factorial(n) for n in range(18)]
    sine = r * square * square.series(taylor[3::2]) + r
    cosine = square * square.series(taylor[2::2]) + 1.0
    odd = k.on_bits(("and_", 1), ("shl", 62)) > 1.0
    sign = k.on_bits(("and_", 2), ("shl", 62))
    return cosine.where(odd, sine).on_bits(("xor", sign)), abs(x) < 1e6


_QUICK: dict[str, Callable[..., tuple[_Vector, Any]]] = {
    "exp": _exp,
    "expm1": _expm1,
    "log": _log,
    "log1p": _log1p,
    "tanh": _tanh,
    "quick pow": _quick_pow,
    "sin": lambda x: _sine(x, 0),
    "cos": lambda x: _sine(x, 1),
}


def call_function(builder: Any, name: str, operands: list[Any]) -> Any:
    """Call one of C_LIBRARY. Its code stands once in a module, however often it is called."""
    module, vector = builder.module, operands[0].type
    symbol = f"lanes_{name.replace(' ', '_')}"
    if symbol not in module.globals:
        function = ir.Function(module, ir.FunctionType(vector, [vector] * len(operands)), symbol)
        function.linkage = "internal"
        function.attributes.add("noinline")
        _emit_body(ir.IRBuilder(function.append_basic_block()), name, function.args)
    return builder.call(module.globals[symbol], operands)


@intrinsic
def power(_: Any, base: Any, exponent: Any) -> Any:
    """`base ** exponent` for lanes in a kernel, within 2e-14."""
    return base(base, base), lambda _, builder, __, x: call_function(builder, "quick pow", list(x))


def _emit_body(builder: Any, name: str, operands: Sequence[Any]) -> None:
    result, count = operands[0], operands[0].type.count
    if name in _QUICK:
        quick, ordinary = _QUICK[name](*(_Vector(builder, operand) for operand in operands))
        bits = builder.bitcast(ordinary, ir.IntType(count))
        with builder.if_then(builder.icmp_signed("==", bits, bits.type(-1)), likely=True):
            builder.ret(quick.value)
    signature = ir.FunctionType(DOUBLE, [DOUBLE] * len(operands))
    scalar = cgutils.get_or_insert_function(builder.module, signature, C_LIBRARY[name])
    for lane in map(INT32, range(count)):
        value = builder.call(scalar, [builder.extract_element(x, lane) for x in operands])
        result = builder.insert_element(result, value, lane)
    builder.ret(builder.select(ordinary, quick.value, result) if name in _QUICK else result)
