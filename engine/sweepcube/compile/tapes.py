"""From expressions to the tapes that the kernels compile."""

from collections.abc import Mapping, Sequence
from typing import Any

from sweepcube.expr.expression import ONE, ZERO, Expr, depending_on, fold, walk
from sweepcube_kernels.simd.program import Tape

Source = tuple[str, int]  # an input array of a program, and a row of it
_LARGEST_UNROLLED_POWER = 16
_LONGEST_OUTSIDE_STEPS = 1500  # instructions of straight-line code


def lower_powers(roots: Sequence[Expr]) -> list[Expr]:
    """Small whole and half powers as products and square roots, which have vector forms."""

    def rule(node: Expr, args: list[Expr]) -> Expr:
        exponent = args[1].value if node.op == "pow" and args[1].op == "number" else None
        if exponent is None or abs(exponent) > _LARGEST_UNROLLED_POWER or exponent % 0.5:
            return node.with_args(args)
        result = Expr("sqrt", args[0]) if exponent % 1 else ONE
        square = args[0]
        for bit in reversed(f"{int(abs(exponent)):b}"):
            result = result * square if bit == "1" else result
            square = square * square
        return result if exponent >= 0 else ONE / result

    return fold(roots, rule)


def write_tape(
    roots: Sequence[Expr], sources: Mapping[Expr, Source], *, skip_zeros: bool = False
) -> Tape:
    """A tape that stores root i in row i, reading the nodes in `sources` from its inputs."""
    position: dict[Expr, int] = {}
    instructions: list[tuple[Any, ...]] = []
    for node in walk(roots, stop=sources.__contains__):
        position[node] = len(instructions)
        if node in sources:
            instructions.append(sources[node])
        elif node.op in ("number", "time"):
            instructions.append((node.op, node.value))
        else:
            instructions.append((node.op, *(position[arg] for arg in node.args)))
    stores = [(row, position[r]) for row, r in enumerate(roots) if r is not ZERO or not skip_zeros]
    return Tape(tuple(instructions), tuple(stores))


def quick_to_compile(tape: Tape) -> Tape:
    """Mark a tape that does not run in every time step, so that a long one is run as loops."""
    return tape._replace(longest_straight=_LONGEST_OUTSIDE_STEPS)


def inputs_of(roots: Sequence[Expr]) -> list[Expr]:
    """The leaves to pass as data. Numbers are among them, so changing one compiles nothing."""
    return [node for node in walk(roots) if not node.args and node not in (ZERO, ONE)]


class Hoister:
    """Writes tapes in which all that depends on parameters alone is read from `constants`."""

    def __init__(self, leading: Sequence[Expr], variables: Mapping[Expr, Source]) -> None:
        self.constants = lower_powers(leading)
        self._variables = dict(variables)
        self._sources = dict(variables)

    def tape(self, roots: Sequence[Expr]) -> Tape:
        """A tape for the roots. It may add to `constants`."""
        roots = lower_powers(roots)
        moving = depending_on(roots, lambda node: node in self._variables or node.op == "time")
        for node in walk(roots, stop=lambda node: node not in moving):
            if node not in moving and node not in self._sources and node not in (ZERO, ONE):
                self._sources[node] = ("constant", len(self.constants))
                self.constants.append(node)
        tape = write_tape(roots, self._sources)
        # Inside the time loop, a power gives up its last two digits for a vector form.
        quick = [("quick pow", *i[1:]) if i[0] == "pow" else i for i in tape.instructions]
        return tape._replace(instructions=tuple(quick))
