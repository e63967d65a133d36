"""Straight-line model code, compiled for lanes.

All that a kernel knows of a model is the addresses of a few programs with the signature

    program(time, state, constants, out)        # four arrays of lanes

So each integrator is compiled once for all models, and a new model costs only its programs. A
`Tape` holds operation names and numbers only: no text of the user's reaches the compiler.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sweepcube_kernels.simd.arrays import vector_pointer
from sweepcube_kernels.simd.elementary import C_LIBRARY
from sweepcube_kernels.simd.host import register_width
from sweepcube_kernels.simd.lanes import DOUBLE
from sweepcube_kernels.simd.looped import emit_looped
from sweepcube_kernels.simd.operations import INPUTS, emit_operation
from sweepcube_kernels.simd.radius import MATRIX_OPERATIONS

_SIGNATURE = ir.FunctionType(ir.VoidType(), [DOUBLE.as_pointer()] * 4)
# A call weighs as much as so many instructions, as all in registers must be kept across it.
_CALL_LENGTH = 8


class Tape(NamedTuple):
    """Instructions in order, and the (row of `out`, instruction) pairs to store.

    An instruction is ("number", value), ("time" | "state" | "constant", row), or an operation
    followed by the positions of earlier instructions. Truth values are 1.0 and 0.0.
    """

    instructions: tuple[tuple[Any, ...], ...]
    stores: tuple[tuple[int, int], ...]
    # Straight-line code is the faster, but at this length takes LLVM seconds. See looped.py.
    longest_straight: int = 12_000
    keeps_order: bool = False  # its instructions are in a better order than LLVM would choose


class TapeWriter:
    """Builds a tape. A value is known by the position of its instruction."""

    def __init__(self) -> None:
        self._instructions: list[tuple[Any, ...]] = []

    def put(self, *instruction: Any) -> int:
        """Add one instruction."""
        self._instructions.append(instruction)
        return len(self._instructions) - 1

    def splice(self, tape: Tape, state: Sequence[int], t: int | None = None) -> list[int]:
        """Add another tape with these values as its state and t, and return its results by row."""
        moved: list[int] = []
        for operation, *operands in tape.instructions:
            if operation == "state":
                moved.append(state[operands[0]])
            elif t is not None and (operation, *operands) == ("time", 0):
                moved.append(t)
            elif operation == "number" or operation in INPUTS:
                moved.append(self.put(operation, *operands))
            else:
                moved.append(self.put(operation, *(moved[i] for i in operands)))
        return [moved[position] for _, position in sorted(tape.stores)]

    def tape(self, stores: Iterable[tuple[int, int]]) -> Tape:
        """The tape so far, with these stores."""
        return Tape(tuple(self._instructions), tuple(stores))


def emit_program(module: Any, symbol: str, tape: Tape, width: int) -> None:
    """Add the function `symbol` to an LLVM module."""
    function = ir.Function(module, _SIGNATURE, symbol)
    calls = sum(name in C_LIBRARY or name == "series" for name, *_ in tape.instructions)
    length = len(tape.instructions) + len(tape.stores) + _CALL_LENGTH * calls
    # An operation on a matrix reads it from memory, and takes far longer than the table does.
    if length > tape.longest_straight or any(i[0] in MATRIX_OPERATIONS for i in tape.instructions):
        emit_looped(function, tape.instructions, tape.stores, width)
    else:
        _emit_function(function, tape, width)


@intrinsic
def call(_: Any, address: Any, time: Any, state: Any, constants: Any, out: Any) -> Any:
    """Run the program at `address`. `out` must not overlap the rows that it reads."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        program = builder.inttoptr(values[0], _SIGNATURE.as_pointer())
        builder.call(program, [builder.extract_value(array, 0) for array in values[1:]])
        return context.get_dummy_value()

    return types.none(address, time, state, constants, out), lower


def _emit_function(function: Any, tape: Tape, width: int) -> None:
    # One register of lanes at a time: the code stays small and values stay in registers.
    part = min(register_width(), width)
    builder = ir.IRBuilder(function.append_basic_block())
    function.args[3].add_attribute("noalias")
    rows_of: dict[int, list[int]] = {}
    for row, position in tape.stores:
        rows_of.setdefault(position, []).append(row)

    with cgutils.for_range(builder, cgutils.intp_t(width // part)) as loop:
        first_lane = builder.mul(loop.index, cgutils.intp_t(part))
        *inputs, out = (builder.gep(array, [first_lane]) for array in function.args)

        def row_pointer(array: Any, row: int) -> Any:
            return vector_pointer(builder, builder.gep(array, [cgutils.intp_t(row * width)]), part)

        values: list[Any] = []
        for position, (operation, *operands) in enumerate(tape.instructions):
            if operation == "number":
                value = ir.Constant(ir.VectorType(DOUBLE, part), [float(operands[0])] * part)
            elif operation in INPUTS:
                array = inputs[INPUTS.index(operation)]
                value = builder.load(row_pointer(array, operands[0]), align=8)
            else:
                value = emit_operation(builder, operation, [values[i] for i in operands])
            values.append(value)
            for row in rows_of.get(position, ()):
                builder.store(value, row_pointer(out, row), align=8)
    builder.ret_void()
