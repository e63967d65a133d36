"""The operations of a tape, as LLVM instructions on vectors.

They mirror the table in the engine's `expr/operations.py`, which the kernels cannot import.
"""

from typing import Any

from llvmlite import ir

from sweepcube_kernels.simd.elementary import C_LIBRARY, call_function
from sweepcube_kernels.simd.lanes import FUSE, call_llvm
from sweepcube_kernels.simd.lookup import call_look_up

INPUTS = ("time", "state", "constant")  # the arrays that a program reads
_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_COMPARISONS = {"lt": "<", "le": "<=", "eq": "=="}
_INTRINSICS = {"abs": "fabs", "sqrt": "sqrt", "floor": "floor"}
_OTHERS = ("series", "neg", "where", "min", "max", "not", "and", "or")
OPERATIONS = (*_ARITHMETIC, *_COMPARISONS, *_INTRINSICS, *C_LIBRARY, *_OTHERS)


def emit_operation(builder: Any, operation: str, x: list[Any]) -> Any:
    """The vector that an operation makes of the vectors x."""
    vector = x[0].type
    zero, one = (ir.Constant(vector, [value] * vector.count) for value in (0.0, 1.0))

    def truth(value: Any) -> Any:
        return builder.fcmp_unordered("!=", value, zero)

    if operation in _ARITHMETIC:
        return getattr(builder, _ARITHMETIC[operation])(*x, flags=FUSE)
    if operation in _INTRINSICS:
        return call_llvm(builder, _INTRINSICS[operation], *x)
    if operation in C_LIBRARY:
        return call_function(builder, operation, x)
    if operation == "series":
        return call_look_up(builder, *x)
    if operation == "neg":
        return builder.fneg(x[0])
    if operation == "where":
        return builder.select(truth(x[0]), x[1], x[2])
    if operation in ("min", "max"):  # NaN in either operand gives NaN, as in NumPy
        wins = builder.fcmp_ordered("<" if operation == "min" else ">", *x)
        return builder.select(builder.or_(wins, builder.fcmp_unordered("uno", x[0], x[0])), *x)
    if operation in _COMPARISONS:
        mask = builder.fcmp_ordered(_COMPARISONS[operation], *x)
    elif operation == "not":
        mask = builder.not_(truth(x[0]))
    else:
        mask = {"and": builder.and_, "or": builder.or_}[operation](truth(x[0]), truth(x[1]))
    return builder.select(mask, one, zero)
