"""A Numba type that holds one double for each of several runs, as an LLVM vector.

Arithmetic on `Lanes` reads as scalar code; a comparison gives a `Mask`. No arithmetic looks
across lanes, so a run's result cannot depend on its neighbours as long as
`any_lane` only skips work whose result would be masked away.
"""

import operator
from collections.abc import Callable
from typing import Annotated, Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from sweepcube_kernels.simd.host import register_width

# These exist only inside compiled code; the names serve as annotations.
Lanes: TypeAlias = Annotated[Any, "lanes"]
Mask: TypeAlias = Annotated[Any, "mask"]

DOUBLE = ir.DoubleType()
INT32, _INT64 = ir.IntType(32), ir.IntType(64)
_REGISTER = ir.VectorType(DOUBLE, 4)
_AVX_PREDICATES = {"==": 0, "!=": 4, "<": 17, "<=": 18, ">=": 29, ">": 30}
FUSE = ("contract",)  # a * b + c may become one FMA; NaN and infinity keep their meaning


class LanesType(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"Lanes{width}")


class MaskType(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"Mask{width}")


def _wide_masks() -> bool:
    """Whether a mask is all 64 bits of each lane, as AVX makes and takes it.

    Of one bit a lane, LLVM would pack it after each comparison, and unpack it for each use.
    """
    return register_width() == 4


def _by_register(builder: Any, name: str, result: Any, *operands: Any) -> list[Any]:
    """The results of an AVX instruction on each register of some vectors."""
    results = []
    for first in range(0, operands[0].type.count, 4):
        own = ir.VectorType(INT32, 4)(list(range(first, first + 4)))
        parts = [
            builder.bitcast(builder.shuffle_vector(x, x, own), _REGISTER)
            if isinstance(x.type, ir.VectorType)
            else x
            for x in operands
        ]
        signature = ir.FunctionType(result, [part.type for part in parts])
        function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.x86.avx.{name}")
        results.append(builder.call(function, parts))
    return results


def _joined(builder: Any, parts: list[Any]) -> Any:
    while len(parts) > 1:
        count = 2 * parts[0].type.count
        both = ir.VectorType(INT32, count)(list(range(count)))
        parts = [builder.shuffle_vector(*parts[i : i + 2], both) for i in range(0, len(parts), 2)]
    return parts[0]


def _select(builder: Any, mask: Any, a: Any, b: Any) -> Any:
    if _wide_masks():
        return _joined(builder, _by_register(builder, "blendv.pd.256", _REGISTER, b, a, mask))
    return builder.select(mask, a, b)


def _bits(builder: Any, mask: Any) -> Any:
    """A mask as an integer of 64 bits, with lane 0 in the lowest."""
    if not _wide_masks():
        return builder.zext(builder.bitcast(mask, ir.IntType(mask.type.count)), _INT64)
    total = _INT64(0)
    for place, part in enumerate(_by_register(builder, "movmsk.pd.256", INT32, mask)):
        total = builder.or_(total, builder.shl(builder.zext(part, _INT64), _INT64(4 * place)))
    return total


@register_model(LanesType)
@register_model(MaskType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType | MaskType) -> None:
        element = DOUBLE if isinstance(kind, LanesType) else ir.IntType(64 if _wide_masks() else 1)
        super().__init__(manager, kind, ir.VectorType(element, kind.width))


def as_vector(context: Any, builder: Any, value: Any, kind: Any, width: int) -> Any:
    """The LLVM vector for `value`, which is repeated in every lane if it is a number."""
    if isinstance(kind, LanesType | MaskType):
        return value
    empty = ir.Constant(ir.VectorType(DOUBLE, width), ir.Undefined)
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(empty, number, INT32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(INT32, width), None))


def call_llvm(builder: Any, name: str, *vectors: Any) -> Any:
    """Call an element-wise LLVM intrinsic such as `sqrt`."""
    kind = vectors[0].type
    signature = ir.FunctionType(kind, [kind] * len(vectors))
    symbol = f"llvm.{name}.v{kind.count}f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, symbol), vectors)


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        width = signature.return_type.width
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(as_vector(context, builder, v, kind, width) for v, kind in pairs))

    return lower


def _binary(function: Any, operand: Any, result: type, emit: Callable[..., Any]) -> None:
    pairs: list[tuple[type, type]] = [(operand, operand)]
    if operand is LanesType:
        pairs += [(operand, types.Number), (types.Number, operand)]

    def typer(left: Any, right: Any) -> Any:
        if any(isinstance(left, first) and isinstance(right, second) for first, second in pairs):
            return result((left if isinstance(left, operand) else right).width)
        return None

    type_callable(function)(lambda context: typer)
    for pair in pairs:
        lower_builtin(function, *pair)(_lowering(emit))


def _unary(function: Any, operand: type, emit: Callable[..., Any]) -> None:
    def typer(value: Any) -> Any:
        return value if isinstance(value, operand) else None

    type_callable(function)(lambda context: typer)
    lower_builtin(function, operand)(_lowering(emit))


def _instruction(name: str, **options: Any) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, **options)


def _comparison(symbol: str) -> Callable[..., Any]:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        if _wide_masks():
            predicate = ir.IntType(8)(_AVX_PREDICATES[symbol])
            parts = _by_register(builder, "cmp.pd.256", _REGISTER, a, b, predicate)
            return builder.bitcast(_joined(builder, parts), ir.VectorType(_INT64, a.type.count))
        # Only != is true for NaN, as in Python.
        return (builder.fcmp_unordered if symbol == "!=" else builder.fcmp_ordered)(symbol, a, b)

    return emit


def _selection(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, a, b), a, b)


def larger(a: Lanes, b: Lanes) -> Lanes:
    """The maximum in each lane; `b` where either is NaN."""


def smaller(a: Lanes, b: Lanes) -> Lanes:
    """The minimum in each lane; `b` where either is NaN."""


def sqrt(a: Lanes) -> Lanes:
    """The square root in each lane."""


def _register_operators() -> None:
    for name, code in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
        for prefix in ("", "i"):
            emit = _instruction(code, flags=FUSE)
            _binary(getattr(operator, prefix + name), LanesType, LanesType, emit)
    symbols = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
    for name, symbol in symbols.items():
        _binary(getattr(operator, name), LanesType, MaskType, _comparison(symbol))
    for function in (operator.and_, operator.iand):
        _binary(function, MaskType, MaskType, _instruction("and_"))
    for function in (operator.or_, operator.ior):
        _binary(function, MaskType, MaskType, _instruction("or_"))
    _binary(operator.pow, LanesType, LanesType, lambda b, x, y: call_llvm(b, "pow", x, y))
    _binary(larger, LanesType, LanesType, _selection(">"))
    _binary(smaller, LanesType, LanesType, _selection("<"))
    _unary(operator.neg, LanesType, lambda b, x: b.fneg(x))
    _unary(abs, LanesType, lambda b, x: call_llvm(b, "fabs", x))
    _unary(sqrt, LanesType, lambda b, x: call_llvm(b, "sqrt", x))
    _unary(operator.invert, MaskType, lambda b, x: b.not_(x))


_register_operators()


@intrinsic
def where(_: Any, mask: Any, a: Any, b: Any) -> Any:
    """`a` in the lanes of `mask`, else `b`. Either may be a number."""
    return LanesType(mask.width)(mask, a, b), _lowering(_select)


@intrinsic
def splat(_: Any, like: Any, value: Any) -> Any:
    """`value` in every lane, with as many lanes as `like` has."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return as_vector(context, builder, values[1], value, like.width)

    return LanesType(like.width)(like, value), lower


@intrinsic
def any_lane(_: Any, mask: Any) -> Any:
    """Whether the mask is set in at least one lane."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.icmp_unsigned("!=", _bits(builder, values[0]), _INT64(0))

    return types.boolean(mask), lower


@intrinsic
def lane_bits(_: Any, mask: Any) -> Any:
    """The mask as an integer, with lane 0 in its lowest bit."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _bits(builder, values[0])

    return types.int64(mask), lower


@intrinsic
def lowest_lane(_: Any, bits: Any) -> Any:
    """The position of the lowest bit that is set."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], cgutils.true_bit)

    return types.int64(types.int64), lower


@intrinsic
def rough_power(_: Any, base: Any, exponent: Any) -> Any:
    """`base ** exponent` within 7%, for a base in [1e-30, 1e30] and |exponent| <= 1/2.

    The bits of a float, read as an integer, are nearly linear in its logarithm. That is
    enough to choose a step size, and avoids a scalar call of pow for each lane.
    """

    def emit(builder: Any, x: Any, power: Any) -> Any:
        integers = ir.VectorType(INT32, base.width)
        singles = ir.VectorType(ir.FloatType(), base.width)
        bits_of_one = ir.Constant(x.type, [127.0 * 2**23] * base.width)
        bits = builder.sitofp(builder.bitcast(builder.fptrunc(x, singles), integers), x.type)
        scaled = builder.fadd(builder.fmul(builder.fsub(bits, bits_of_one), power), bits_of_one)
        return builder.fpext(builder.bitcast(builder.fptosi(scaled, integers), singles), x.type)

    return base(base, exponent), _lowering(emit)


@intrinsic
def rough_log2(_: Any, value: Any) -> Any:
    """At most 0.09 below the binary logarithm of any value, from its upper 32 bits."""

    def emit(builder: Any, x: Any) -> Any:
        halves = builder.bitcast(x, ir.VectorType(INT32, 2 * value.width))
        upper = ir.VectorType(INT32, value.width)(list(range(1, 2 * value.width, 2)))
        bits = builder.sitofp(builder.shuffle_vector(halves, halves, upper), x.type)
        scaled = builder.fmul(bits, x.type([2.0**-20] * value.width), flags=FUSE)
        return builder.fsub(scaled, x.type([1023.0] * value.width), flags=FUSE)

    return value(value), _lowering(emit)


@intrinsic
def rough_exp2(_: Any, exponent: Any) -> Any:
    """2 to an exponent between -1000 and 1000, within 0.6%. It undoes `rough_log2`, with a bend."""

    def emit(builder: Any, x: Any) -> Any:
        def number(value: float) -> Any:
            return x.type([value] * exponent.width)

        part = builder.fsub(x, call_llvm(builder, "floor", x))
        bend = builder.fmul(builder.fmul(part, number(0.343)), builder.fsub(part, number(1.0)))
        # Beside 2^32, the last digit of a double is 2^-20.
        shifted = builder.fadd(builder.fadd(x, number(2.0**32 + 1023)), bend)
        integers = ir.VectorType(ir.IntType(64), exponent.width)
        bits = builder.shl(builder.bitcast(shifted, integers), integers([32] * exponent.width))
        return builder.bitcast(bits, x.type)

    return exponent(exponent), _lowering(emit)
