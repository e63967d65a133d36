"""R0 as a formula, where the model is small enough for one to be worth reading."""

import itertools
import math
import operator
import sys
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import sympy

from sweepcube.epidemic.next_generation import NextGeneration
from sweepcube.epidemic.structure import Structure
from sweepcube.errors import InputError
from sweepcube.expr.dimensions import suffixed
from sweepcube.expr.expression import Expr, Result, fold, walk
from sweepcube.expr.numeric import evaluate, evaluate_matrix
from sweepcube.expr.operations import KINKED, OPERATIONS
from sweepcube.expr.parser import parse

_MOST_INFECTED = 8
_MOST_UNINFECTED = 6
_MOST_OPERATIONS = 500
_MOST_CALLS = 3_000_000  # which take a second or two
_OPERATIONS = {
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "pow")},
    "div": operator.truediv,
    **{  # the smooth functions
        name: getattr(sympy, name, None) or sympy.Function(name)
        for name, op in OPERATIONS.items()
        if op.arity == 1 and op.derivative and not op.sign and KINKED not in op.traits
    },
}


def r0_formula(
    generation: NextGeneration, point: Mapping[str, float], r0: float
) -> dict[str, str] | None:
    """The formula as `text` in the expression language and as `latex`, or None.

    A condition, min or max takes the branch that it takes at `point`. Where the disease-free
    state has no formula of its own, X_dfe stands for the value of X there.
    """
    structure = generation.structure
    f, v = structure.f_and_v
    if len(f) > _MOST_INFECTED or len(walk(e for row in f + v for e in row)) > _MOST_OPERATIONS:
        return None
    nobody = dict.fromkeys(structure.infected, sympy.Integer(0))
    named = {state: sympy.Symbol(suffixed(state, "_dfe")) for state in structure.uninfected}
    values = {**point, **{named[state].name: point[state] for state in structure.uninfected}}

    def derive(solved: bool) -> dict[str, str] | None:
        healthy = _disease_free(structure, point, nobody, named) if solved else named
        matrices = [
            sympy.Matrix([_to_sympy(row, point, nobody | healthy) for row in m]) for m in (f, v)
        ]
        formula = _spectral_radius(generation, *matrices)
        text = str(formula)
        # A formula is shown only if reading it back gives the number.
        right = math.isclose(evaluate([parse(text, names=values)], values)[0], r0, rel_tol=1e-9)
        return {"text": text, "latex": sympy.latex(formula)} if right else None

    for solved in (True, False):
        with suppress(InputError, KeyError, ValueError, sympy.PolynomialError, _TooMuchWork):
            if found := _with_work_limit(partial(derive, solved)):
                return found
    return None


class _TooMuchWork(BaseException):
    """It is no `Exception`, since SymPy catches those in places."""


def _with_work_limit(derive: Callable[[], Result]) -> Result:
    """Stop an algebraic derivation after a fixed number of function calls.

    The size of its input does not tell whether SymPy takes a second or a day. A count, unlike a
    clock, is the same on every machine. It is made in a thread, to leave debuggers alone.
    """
    calls = itertools.count()

    def count(*_: Any) -> None:
        if next(calls) > _MOST_CALLS:
            raise _TooMuchWork

    with ThreadPoolExecutor(1, initializer=sys.settrace, initargs=(count,)) as thread:
        return thread.submit(derive).result()


def _spectral_radius(generation: NextGeneration, f: Any, v: Any) -> Any:
    rows = generation.entry_rows
    # Each entry of V stays in one piece, so that the terms are the routes of transmission.
    v = v.applyfunc(sympy.cancel)
    pieces = {entry: sympy.Dummy() for entry in v if entry != 0}
    meanings = {piece: entry for entry, piece in pieces.items()}
    sojourn = v.applyfunc(lambda entry: pieces.get(entry, 0)).LUsolve(sympy.eye(v.rows)[:, rows])

    def entry(i: int, j: int) -> Any:
        routes = (
            sympy.factor(rate * stay.xreplace(meanings))
            for k in range(v.rows)
            for rate in sympy.Add.make_args(f[rows[i], k])
            for stay in sympy.Add.make_args(sympy.expand(sojourn[k, j]))
        )
        return sympy.Add(*routes)

    generic = generation.structure.sample_points(1, 1)
    generator = np.random.default_rng(0)
    generic = {
        name: float(np.squeeze(x) or 1) * generator.uniform(0.9, 1) for name, x in generic.items()
    }
    generic |= dict.fromkeys(generation.structure.infected, 0.0)
    matrix = np.nan_to_num(evaluate_matrix(generation.matrix, generic))
    if len(rows) == 1 or np.linalg.matrix_rank(matrix) == 1:
        return sympy.Add(*(entry(i, i) for i in range(len(rows))))
    if len(rows) > 2:
        raise ValueError("the root of a cubic is of no use to a reader")
    a, b, c, d = (entry(i, j) for i in range(2) for j in range(2))
    if a == d == 0:
        return sympy.sqrt(sympy.factor(b * c))
    if b * c == 0:
        return sympy.Function("max")(a, d)
    return (a + d + sympy.sqrt((a - d) ** 2 + 4 * b * c)) / 2


def _disease_free(
    structure: Structure, point: Mapping[str, float], nobody: dict, named: dict
) -> dict:
    """The uninfected states in parameters, where they start at rest or their rates are linear."""
    states, unknowns = structure.uninfected, list(named.values())
    start = _to_sympy([structure.start[state] for state in states], point, {})
    if len(states) > _MOST_UNINFECTED:
        return named
    rates = _to_sympy([structure.rates[state] for state in states], point, nobody | named)
    at_start = dict(zip(unknowns, start, strict=True))
    if all(sympy.cancel(rate.subs(at_start)) == 0 for rate in rates):
        return dict(zip(states, start, strict=True))
    try:
        matrix, _ = sympy.linear_eq_to_matrix(rates, unknowns)
        laws = [
            law.dot(sympy.Matrix(unknowns) - sympy.Matrix(start)) for law in matrix.T.nullspace()
        ]
        (solution,) = sympy.linsolve([*rates, *laws], unknowns)
    except ValueError:
        return named
    return dict(zip(states, map(sympy.factor, solution), strict=True))


def _to_sympy(
    roots: list[Expr], point: Mapping[str, float], states: Mapping[str, Any]
) -> list[Any]:
    nodes = walk(roots)
    value = dict(zip(nodes, evaluate(nodes, point), strict=True))

    def rule(node: Expr, args: list[Any]) -> Any:
        if node.op == "symbol":
            return states.get(node.value, sympy.Symbol(node.value))
        if node.op == "table":
            return None  # its series counts as the number that it gives
        if node.op in _OPERATIONS:
            return _OPERATIONS[node.op](*args)
        if node.op == "where":
            return args[1] if value[node.args[0]] else args[2]
        if node.op in ("min", "max", "abs"):
            other = -args[0] if node.op == "abs" else args[1]
            return args[0] if value[node] == value[node.args[0]] else other
        return sympy.Rational(repr(float(np.nan_to_num(value[node]))))  # a number or a truth value

    return fold(roots, rule)
