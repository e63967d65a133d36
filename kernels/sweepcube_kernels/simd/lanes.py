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

# These exist only inside compiled code; the names serve as annotations.
Lanes: TypeAlias = Annotated[Any, "lanes"]
Mask: TypeAlias = Annotated[Any, "mask"]

DOUBLE = ir.DoubleType()
INT32 = ir.IntType(32)
FUSE = ("contract",)  # a * b + c may become one FMA; NaN and infinity keep their meaning


class LanesType(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"Lanes{width}")


class MaskType(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"Mask{width}")


@register_model(LanesType)
@register_model(MaskType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType | MaskType) -> None:
        element = DOUBLE if isinstance(kind, LanesType) else ir.IntType(1)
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
    if symbol == "!=":  # true for NaN, as in Python
        return lambda builder, a, b: builder.fcmp_unordered(symbol, a, b)
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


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
    return LanesType(mask.width)(mask, a, b), _lowering(lambda builder, *v: builder.select(*v))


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
        bits = builder.bitcast(values[0], ir.IntType(mask.width))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), lower


@intrinsic
def lane_bits(_: Any, mask: Any) -> Any:
    """The mask as an integer, with lane 0 in its lowest bit."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(mask.width)), ir.IntType(64))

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
