"""Expressions evaluated with NumPy: for checks, queries and single values, not for sweeps."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sweepcube.expr.expression import COMPARISONS, LOGIC, Expr, fold
from sweepcube.expr.operations import OPERATIONS


def compute(op: str, args: Sequence[Any]) -> Any:
    """The value of one operation. A truth is the number 0 or 1."""
    result = OPERATIONS[op].compute(*args)
    return result.astype(np.float64) if op in COMPARISONS or op in LOGIC else result


def evaluate(roots: Sequence[Expr], values: Mapping[str, Any], time: Any = 0.0) -> list[Any]:
    """The value of each root, where `values` gives each symbol a number or an array."""

    def rule(node: Expr, args: list[Any]) -> Any:
        if node.args:
            return compute(node.op, args)
        if node.op == "table":
            return node.value
        leaf = {"number": node.value, "time": time}.get(node.op)
        return np.asarray(values[node.value] if leaf is None else leaf, dtype=np.float64)

    with np.errstate(all="ignore"):
        return fold(roots, rule)


def evaluate_matrix(rows: Sequence[Sequence[Expr]], values: Mapping[str, Any]) -> np.ndarray:
    """The value of a matrix of expressions, where `values` gives each symbol one number."""
    entries = evaluate([entry for row in rows for entry in row], values)
    return np.array(entries, dtype=float).reshape(len(rows), len(rows[0]) if rows else 0)
