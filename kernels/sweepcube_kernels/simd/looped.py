"""Long tapes, as loops over a table of rows.

LLVM's time and memory grow faster than the length of straight-line code. So a long tape is sorted
by depth, and the instructions of one kind at one depth, which cannot depend on each other, become
one pass of that kind's loop. The product of a 100 x 100 matrix and a vector is then 100 passes of
100 multiply-adds. The code has one loop for each kind, however long the tape is.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from sweepcube_kernels.simd.arrays import vector_pointer
from sweepcube_kernels.simd.host import register_width
from sweepcube_kernels.simd.lanes import DOUBLE, INT32
from sweepcube_kernels.simd.operations import INPUTS, emit_operation
from sweepcube_kernels.simd.radius import MATRIX_OPERATIONS, call_matrix_operation, work_size

_OUT, _SCRATCH = len(INPUTS), len(INPUTS) + 1  # the arrays after the inputs
_BYTES = ir.IntType(8).as_pointer()
_CACHE_LINE = 64
Instructions = Sequence[tuple[Any, ...]]


class _Kind(NamedTuple):
    """What one loop does."""

    operation: str | float  # a float is that number
    arrays: tuple[int, ...]  # the one that it writes, then those of its operands


class _Schedule(NamedTuple):
    kinds: list[_Kind]
    table: list[int]  # for each pass: its kind, its length, and the rows of each instruction
    passes: int
    scratch_rows: int
    work: int  # the registers' worth of memory that operations on matrices need after those


def emit_looped(
    function: Any, instructions: Instructions, stores: Sequence[tuple[int, int]], width: int
) -> None:
    """Fill in the body of a program."""
    schedule, module = _schedule(instructions, stores), function.module
    data = bytearray(np.array(schedule.table, dtype=np.int32).tobytes())
    table = cgutils.global_constant(module, "rows", cgutils.make_bytearray(data))
    table.align = 4
    builder = ir.IRBuilder(function.append_basic_block())

    # From the heap, as it can be more than a thread's stack holds.
    declare = cgutils.get_or_insert_function
    malloc = declare(module, ir.FunctionType(_BYTES, [cgutils.intp_t]), "malloc")
    free = declare(module, ir.FunctionType(ir.VoidType(), [_BYTES]), "free")
    size = 8 * (width * schedule.scratch_rows + register_width() * schedule.work)
    memory = builder.call(malloc, [cgutils.intp_t(size + _CACHE_LINE)])
    gap = builder.neg(builder.ptrtoint(memory, cgutils.intp_t))
    scratch = builder.gep(memory, [builder.and_(gap, cgutils.intp_t(_CACHE_LINE - 1))])
    arrays = [vector_pointer(builder, array, width) for array in (*function.args, scratch)]
    work = builder.gep(arrays[_SCRATCH], [INT32(schedule.scratch_rows)])

    cursor = cgutils.alloca_once_value(builder, builder.bitcast(table, INT32.as_pointer()))
    with cgutils.for_range(builder, cgutils.intp_t(schedule.passes)):
        head = builder.load(cursor)
        code, length = (builder.load(builder.gep(head, [INT32(i)])) for i in (0, 1))
        first, done = builder.gep(head, [INT32(2)]), builder.append_basic_block()
        switch = builder.switch(code, done)
        for position, kind in enumerate(schedule.kinds):
            switch.add_case(INT32(position), block := builder.append_basic_block())
            builder.position_at_end(block)
            stride = INT32(len(kind.arrays))
            with cgutils.for_range(builder, length) as loop:
                rows = builder.gep(first, [builder.mul(loop.index, stride)])
                if kind.operation in MATRIX_OPERATIONS:
                    _emit_on_matrix(builder, kind, arrays, rows, work, width)
                else:
                    _emit_instruction(builder, kind, arrays, rows, width)
            builder.store(builder.gep(first, [builder.mul(length, stride)]), cursor)
            builder.branch(done)
        builder.position_at_end(done)
    builder.call(free, [memory])
    builder.ret_void()


def _emit_instruction(builder: Any, kind: _Kind, arrays: list[Any], rows: Any, width: int) -> None:
    target, *sources = (
        builder.gep(arrays[array], [builder.load(builder.gep(rows, [INT32(i)]))])
        for i, array in enumerate(kind.arrays)
    )
    x = [builder.load(source, align=8) for source in sources]
    if not isinstance(kind.operation, str):
        value = ir.Constant(ir.VectorType(DOUBLE, width), [kind.operation] * width)
    elif kind.operation == "copy":
        value = x[0]
    elif kind.operation == "multiply add":
        value = emit_operation(builder, "add", [emit_operation(builder, "mul", x[:2]), x[2]])
    else:
        value = emit_operation(builder, kind.operation, x)
    builder.store(value, target, align=8)


def _emit_on_matrix(
    builder: Any, kind: _Kind, arrays: list[Any], rows: Any, work: Any, width: int
) -> None:
    """Gather the operands and call the operation, a register at a time so as to stay in cache."""
    part, count = min(register_width(), width), cgutils.intp_t(len(kind.arrays) - 1)
    which = cgutils.global_constant(
        builder.module,
        builder.module.get_unique_name("arrays"),
        cgutils.make_bytearray(bytearray(kind.arrays)),
    )
    work = vector_pointer(builder, work, part)
    with cgutils.for_range(builder, cgutils.intp_t(width // part)) as lanes:

        def place(index: Any) -> Any:
            number, array = builder.load(builder.gep(which, [INT32(0), index])), arrays[0]
            for other in sorted(set(kind.arrays)):
                chosen = builder.icmp_unsigned("==", number, number.type(other))
                array = builder.select(chosen, arrays[other], array)
            row = builder.gep(array, [builder.load(builder.gep(rows, [index]))])
            return builder.gep(vector_pointer(builder, row, part), [lanes.index])

        with cgutils.for_range(builder, count) as loop:
            operand = builder.load(place(builder.add(loop.index, cgutils.intp_t(1))), align=8)
            builder.store(operand, builder.gep(work, [loop.index]), align=8)
        result = call_matrix_operation(builder, str(kind.operation), work, count)
        builder.store(result, place(cgutils.intp_t(0)), align=8)


def _steps(
    instructions: Instructions, stores: Sequence[tuple[int, int]]
) -> dict[int, tuple[str | float, Sequence[int]]]:
    """The operation and operands at each position. A product that is only added is joined to it."""
    steps: dict[int, tuple[str | float, Sequence[int]]] = {
        position: (float(operands[0]), ()) if operation == "number" else (operation, operands)
        for position, (operation, *operands) in enumerate(instructions)
        if operation not in INPUTS
    }
    steps |= {len(instructions) + i: ("copy", [source]) for i, (_, source) in enumerate(stores)}
    uses = Counter(operand for _, operands in steps.values() for operand in operands)
    for position, (operation, operands) in list(steps.items()):
        for product, other in (operands[::-1], operands) if operation == "add" else ():
            if instructions[product][0] == "mul" and uses[product] == 1:
                steps[position] = "multiply add", [*steps.pop(product)[1], other]
                break
    return steps


def _schedule(instructions: Instructions, stores: Sequence[tuple[int, int]]) -> _Schedule:
    steps = _steps(instructions, stores)
    array_of, row_of = dict.fromkeys(steps, _SCRATCH), {}
    for position, (operation, *operands) in enumerate(instructions):
        if operation in INPUTS:
            array_of[position], row_of[position] = INPUTS.index(operation), operands[0]
    for position, (row, _) in enumerate(stores, len(instructions)):
        array_of[position], row_of[position] = _OUT, row

    depth: dict[int, int] = {}
    passes: dict[tuple[int, _Kind], list[int]] = defaultdict(list)
    for position, (operation, sources) in steps.items():
        depth[position] = 1 + max((depth.get(source, 0) for source in sources), default=0)
        kind = _Kind(operation, tuple(array_of[p] for p in (position, *sources)))
        passes[depth[position], kind].append(position)

    # A row of scratch is used again once its value has been read for the last time.
    unread = Counter(source for _, sources in steps.values() for source in sources)
    kinds: dict[_Kind, int] = {}
    table: list[int] = []
    spare: list[int] = []
    scratch_rows = 0
    for (_, kind), positions in sorted(passes.items(), key=lambda item: item[0][0]):
        table += [kinds.setdefault(kind, len(kinds)), len(positions)]
        for position in positions:
            sources = steps[position][1]
            for source in sources:
                unread[source] -= 1
                if not unread[source] and array_of[source] == _SCRATCH:
                    spare.append(row_of[source])
            if position not in row_of:
                row_of[position] = spare.pop() if spare else scratch_rows
                scratch_rows = max(scratch_rows, row_of[position] + 1)
            table += [row_of[p] for p in (position, *sources)]
    most = max((len(k.arrays) for k in kinds if k.operation in MATRIX_OPERATIONS), default=0)
    return _Schedule(list(kinds), table, len(passes), scratch_rows, work_size(most))
