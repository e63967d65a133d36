"""Expressions evaluated with NumPy: for checks, queries and single values, not for sweeps."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from sweepcube.expr.expression import Expr, fold


def _gamma(x: Any) -> Any:
    from scipy.special import gamma  # slow to import, and rarely needed

    return gamma(x)


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *operands: test(*operands).astype(np.float64)


OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "pow": np.power,
    "neg": np.negative,
    "min": np.minimum,
    "max": np.maximum,
    "where": lambda condition, yes, no: np.where(condition != 0, yes, no),
    "lt": _truth(np.less),
    "le": _truth(np.less_equal),
    "eq": _truth(np.equal),
    "and": _truth(np.logical_and),
    "or": _truth(np.logical_or),
    "not": _truth(np.logical_not),
    "atan": np.arctan,
    "gammafn": _gamma,
    "series": lambda series, at, x: series.look_up(at, x),
    **{
        name: getattr(np, name)
        for name in ("abs", "exp", "log", "sqrt", "sin", "cos", "tan", "tanh", "floor")
    },
}


def evaluate(roots: Sequence[Expr], values: Mapping[str, Any], time: Any = 0.0) -> list[Any]:
    """The value of each root, for numbers or arrays by name."""

    def rule(node: Expr, args: list[Any]) -> Any:
        if node.args:
            return OPERATIONS[node.op](*args)
        if node.op == "table":
            return node.value
        leaf = {"number": node.value, "time": time}.get(node.op)
        return np.asarray(values[node.value] if leaf is None else leaf, dtype=np.float64)

    with np.errstate(all="ignore"):
        return fold(roots, rule)


def evaluate_matrix(rows: Sequence[Sequence[Expr]], values: Mapping[str, Any]) -> np.ndarray:
    """The value of a matrix of expressions, for one number by name."""
    entries = evaluate([entry for row in rows for entry in row], values)
    return np.array(entries, dtype=float).reshape(len(rows), len(rows[0]) if rows else 0)
