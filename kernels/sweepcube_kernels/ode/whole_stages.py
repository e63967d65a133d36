"""For a small model, each Runge-Kutta stage as one program: its sums, then the right-hand side.

The trial state then stays in registers, and the sums overlap with the model's divisions. But
the model is compiled once for each stage, which for a large one costs much and gains little.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sweepcube_kernels.ode.stage_sums import SumWriter
from sweepcube_kernels.ode.tableaus import Tableau
from sweepcube_kernels.simd.elementary import C_LIBRARY
from sweepcube_kernels.simd.program import Tape

_MOST_STATES = 12
_MOST_INSTRUCTIONS = 160


class Blocks(NamedTuple):
    """Where things lie in the one array that the programs read and write.

    It is counted in blocks of a row for each state, and the stages' slopes come first.
    """

    y: int
    y_new: int
    trial: int  # the state at the stage before the new one
    step: int
    errors: int  # the first of the estimates, which come last


def is_small(rhs: Tape) -> bool:
    """Whether whole stages pay. A function such as exp counts as many instructions."""
    length = sum(40 if operation in C_LIBRARY else 1 for operation, *_ in rhs.instructions)
    return len(rhs.stores) <= _MOST_STATES and length <= _MOST_INSTRUCTIONS


def stage_tape(
    tableau: Tableau, stage: int, errors: Sequence[np.ndarray], rhs: Tape, blocks: Blocks
) -> Tape:
    """The stage's slope, and the error estimates that it completes."""
    size = len(rhs.stores)
    writer = SumWriter(size, ("state", blocks.step * size))
    # An estimate comes no earlier than the new state, whose sum reads the same slopes.
    due = {
        blocks.errors + which: weights
        for which, weights in enumerate(errors)
        if stage == max(tableau.last, np.flatnonzero(weights)[-1])
    }
    early = {block: weights for block, weights in due.items() if not weights[stage]}
    late = {block: weights for block, weights in due.items() if weights[stage]}
    point, stores = [], []
    for i in range(size):  # all the sums of one state together, so that they fit the registers
        change = writer.sum(tableau.a[stage], i)
        point.append(writer.put("add", change, writer.put("state", blocks.y * size + i)))
        for block, weights in early.items():
            rest = weights - tableau.a[stage]  # one estimate of dop853 is the step but for 3 terms
            if np.count_nonzero(rest) < np.count_nonzero(weights):
                stores.append((block * size + i, writer.put("add", writer.sum(rest, i), change)))
            else:
                stores.append((block * size + i, writer.sum(weights, i)))
    for i, slope in enumerate(writer.splice(rhs, point)):
        writer.slopes[stage, i] = slope
        stores.append((stage * size + i, slope))
        stores += [(block * size + i, writer.sum(weights, i)) for block, weights in late.items()]
    if stage in (tableau.last - 1, tableau.last):
        block = blocks.y_new if stage == tableau.last else blocks.trial
        stores += enumerate(point, block * size)
    return writer.tape(stores)
