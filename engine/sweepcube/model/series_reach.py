"""Series that a study reads before their first time, or after their last."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from sweepcube.model.expression import TIME, Expr, names_in, substitute, walk
from sweepcube.model.numeric import evaluate
from sweepcube.model.outputs import REDUCTIONS, Outputs
from sweepcube.model.series import calls_in
from sweepcube.model.system import System

_SHARES = np.linspace(0, 1, 257)[:, None]  # of the span; an argument need not rise with t


def overruns(
    system: System, outputs: Outputs, values: Mapping[str, Any], end: float
) -> Iterator[str]:
    """A warning for each such series. `values` has a number, or a row of runs, by parameter."""
    if not system.series:
        return
    roots = [*outputs.scalars.values(), *outputs.paths.values()]
    # What is read at one time alone does not need the whole span.
    once = {
        n: substitute(n.args[:1], {TIME: n.args[1]})[0] for n in outputs.nodes() if n.op == "at"
    }
    roots = [*substitute(roots, once), *system.initial.values()]
    roots += system.rates.values() if outputs.need_time else ()
    reach: dict[str, list[float]] = {}
    for series, argument in calls_in(roots):
        if _is_known(argument, values):
            times = evaluate([argument], values, end * _SHARES)[0]
            reach.setdefault(series.name, []).extend([times.min(), times.max()])
    for name, extremes in reach.items():
        first, last = system.series[name].span or (-np.inf, np.inf)
        slack, low, high = 1e-9 * max(abs(first), abs(last)), min(extremes), max(extremes)
        beyond = [f"back to {low:.6g}"] if low < first - slack else []
        beyond += [f"up to {high:.6g}"] if high > last + slack else []
        if beyond:
            yield (
                f"The series {name} runs from {first:.6g} to {last:.6g}, but is read "
                f"{' and '.join(beyond)}, where it keeps its end value. Extend its data; or, if "
                "that is meant, repeat the end value at that time."
            )


def _is_known(argument: Expr, values: Mapping[str, Any]) -> bool:
    solved = any(node.op in (*REDUCTIONS, "epidemic") for node in walk([argument]))
    return not solved and all(name in values for name in names_in([argument]))
