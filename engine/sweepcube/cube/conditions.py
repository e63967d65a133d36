"""The operations of the expression language on arrays of runs, whose last axis is time.

A comparison with a missing value is unknown, as in SQL. So neither `x > 1` nor `not x > 1`
picks a failed run, and `missing(x) or x > 1` does.

Numbers that differ only by round-off are equal: the third of ten values from 0.1 to 1 is
0.30000000000000004, and `beta == 0.3` and `beta <= 0.3` must both pick it.
"""

from collections.abc import Sequence

import numpy as np

from sweepcube.expr.expression import COMPARISONS
from sweepcube.expr.numeric import compute

_ROUND_OFF = 1e-12


def noise_at_zero(axis: Sequence[float]) -> float:
    """How far from 0 round-off can put the value of an evenly spaced axis that is meant as 0."""
    low, high = min(axis), max(axis)
    return float(4 * np.spacing(max(-low, high))) if low < 0 < high else 0.0


def operate(op: str, args: list[np.ndarray]) -> np.ndarray:
    """The value of an operation, entry by entry, with the rules for missing and equal values."""
    if op == "missing":
        return np.asarray(1.0 - np.isfinite(args[0]))
    result = compute(op, args)
    if op in COMPARISONS:
        result = np.where(np.isclose(args[0], args[1], _ROUND_OFF, 0), op != "lt", result)
    if op in ("and", "or"):  # one side can settle it
        known = [~np.isnan(x) & ((x != 0) == (op == "or")) for x in args]
        return np.where(~(known[0] | known[1]) & np.isnan(args[0] + args[1]), np.nan, result)
    if op in (*COMPARISONS, "not", "where"):
        judged = args[:1] if op == "where" else args
        return np.where(sum(map(np.isnan, judged)), np.nan, result)
    return np.asarray(result)


def over_labels(op: str, values: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    """`sum`, `any` or `all` along some axes, which are kept with one place each."""
    if op == "sum":
        return np.asarray(values.sum(axes, keepdims=True))
    settled = (np.abs(values) > 0 if op == "any" else values == 0).any(axes, keepdims=True)
    unknown = np.isnan(values).any(axes, keepdims=True)
    return np.where(settled, op == "any", np.where(unknown, np.nan, op == "all"))


def over_time(op: str, y: np.ndarray, times: np.ndarray) -> np.ndarray:
    """A reduction of trajectories at these times, other than `at`."""
    if op in ("peak_time", "first_time"):
        found = times[np.argmax(y if op == "peak_time" else y != 0, axis=-1)]
        never = (op == "first_time") & ~y.any(axis=-1)  # later than any time, as in an output
        return np.where(np.isnan(y).any(axis=-1), np.nan, np.where(never, np.inf, found))
    if op == "integral":
        return np.asarray(np.trapezoid(y, times))
    return y[..., -1] if op == "final" else y.max(axis=-1) if op == "peak" else y.min(axis=-1)
