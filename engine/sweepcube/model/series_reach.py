"""Series that a study reads before their first time, or after their last."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from sweepcube.expr.expression import (
    COMPARISONS,
    LOGIC,
    TIME,
    Expr,
    depending_on,
    names_in,
    substitute,
    walk,
)
from sweepcube.expr.numeric import evaluate
from sweepcube.model.outputs import REDUCTIONS, Outputs
from sweepcube.model.system import System
from sweepcube.notices import Notice

_SHARES = np.linspace(0, 1, 257)[:, None]  # of the span: an argument may have its extremes inside


def overruns(
    system: System, outputs: Outputs, values: Mapping[str, Any], end: float
) -> Iterator[Notice]:
    """A notice of each such series. `values` has a number or a row of runs for each parameter."""
    if not system.series:
        return
    roots = [*outputs.scalars.values(), *outputs.paths.values()]
    # What is read at one time alone does not need the whole span.
    once = {
        n: substitute(n.args[:1], {TIME: n.args[1]})[0] for n in outputs.nodes() if n.op == "at"
    }
    roots = [*substitute(roots, once), *system.initial.values()]
    roots += system.rates.values() if outputs.need_time else ()
    roots += [x for event in system.events for x in vars(event).values() if isinstance(x, Expr)]
    reach: dict[str, list[float]] = {}
    for name, read in _times_read(roots, values, end * _SHARES):
        reach.setdefault(name, []).extend([read.min(), read.max()])
    for name, extremes in reach.items():
        first, last = system.series[name].span or (-np.inf, np.inf)
        slack, low, high = 1e-9 * max(abs(first), abs(last)), min(extremes), max(extremes)
        beyond = [f"back to {low:.6g}"] if low < first - slack else []
        beyond += [f"up to {high:.6g}"] if high > last + slack else []
        if beyond:
            yield Notice(
                "series-overrun",
                f"The series {name} runs from {first:.6g} to {last:.6g}, but is read "
                f"{' and '.join(beyond)}, where it keeps its end value. Extend its data; or, if "
                "that is meant, repeat the end value at that time.",
            )


def _times_read(
    roots: Sequence[Expr], values: Mapping[str, Any], times: np.ndarray
) -> Iterator[tuple[str, np.ndarray]]:
    """The name of each series that is called, and the times at which that call reads it.

    A time does not count while a condition turns the call off, as in where(t < 9, u(t), 1).
    """
    users = depending_on(roots, lambda node: node.op == "series")
    matters: dict[Expr, Any] = dict.fromkeys(roots, True)
    for node in reversed([node for node in walk(roots) if node in users]):
        shares = [matters[node]] * len(node.args)
        if node.op == "series" and _is_known(node.args[1], values):
            read, mask = np.broadcast_arrays(evaluate(node.args[1:2], values, times)[0], shares[0])
            if mask.any():
                yield node.args[0].value.name, read[mask]
        for i, test in enumerate(node.args):
            gates = node.op == "mul" and test.op in (*COMPARISONS, *LOGIC)
            if (gates or (node.op == "where" and not i)) and _is_known(test, values):
                holds = evaluate([test], values, times)[0] != 0
                shares[1 - i] = shares[1 - i] & holds
                shares[2:] = [share & ~holds for share in shares[2:]]
        for arg, share in zip(node.args, shares, strict=True):
            matters[arg] = matters.get(arg, False) | share


def _is_known(argument: Expr, values: Mapping[str, Any]) -> bool:
    solved = any(node.op in (*REDUCTIONS, "epidemic") for node in walk([argument]))
    return not solved and all(name in values for name in names_in([argument]))
