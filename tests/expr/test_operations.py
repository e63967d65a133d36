"""Everything that reads the table of operations agrees with it, and so do the kernels."""

import itertools

import numpy as np
import pytest

from sweepcube.compile.function import Function
from sweepcube.expr.calculus import jacobian
from sweepcube.expr.expression import COMPARISONS, LOGIC, Expr, symbol
from sweepcube.expr.numeric import evaluate
from sweepcube.expr.operations import (
    OPERATIONS,
    PARTIAL,
    PERIODIC,
    operations_with,
)
from sweepcube.expr.parser import parse
from sweepcube.expr.printer import write_formulas
from sweepcube.expr.series import Series
from sweepcube_kernels.simd import operations as kernel
from sweepcube_kernels.simd.radius import MATRIX_OPERATIONS

ARGUMENTS = [symbol(name) for name in "abc"]
NODES = {name: Expr(name, *ARGUMENTS[: op.arity]) for name, op in OPERATIONS.items() if op.arity}
NODES["series"] = Series.through("m", [0, 1, 3], [1, 4, 2], "linear")(ARGUMENTS[0])


def test_the_kernels_have_the_same_operations():
    assert {*kernel.OPERATIONS, *MATRIX_OPERATIONS} - {"quick pow"} == set(OPERATIONS)


def test_the_kernels_give_the_same_values():
    numbers = [-np.inf, -2.5, -1, 0, 1e-9, 0.3, 1, 2, 7.25, np.inf, np.nan]
    columns = np.array(list(itertools.product(numbers, repeat=3))).T.copy()
    roots = list(NODES.values())
    found = Function(roots)(dict(zip(ARGUMENTS, columns, strict=True)), columns.shape[1])
    expected = evaluate(roots, dict(zip("abc", columns, strict=True)))
    for name, own, wanted in zip(NODES, found, expected, strict=True):
        # At the poles of the gamma function, C and SciPy differ on what stands for no value.
        kept = np.isfinite(own) | np.isfinite(wanted) if name == "gammafn" else ...
        np.testing.assert_allclose(own[kept], wanted[kept], rtol=1e-14, err_msg=name)


@pytest.mark.parametrize("name", NODES)
def test_the_derivative_equals_a_central_difference(name):
    point, step = {"a": 0.7, "b": 1.6, "c": 2.3}, 1e-6
    slopes = evaluate(jacobian([NODES[name]], ARGUMENTS)[0], point)
    for key, slope in zip(point, slopes, strict=True):
        near = {**point, key: point[key] + np.array([-step, step])}
        below, above = np.broadcast_to(evaluate([NODES[name]], near)[0], 2)
        assert slope == pytest.approx((above - below) / (2 * step), abs=1e-8)


def test_each_operation_inside_each_other_reads_back_as_it_was_printed():
    plain = [node for name, node in NODES.items() if name != "series"]
    for outer, inner in itertools.product(plain, plain):
        if not outer.op == inner.op == "neg":  # the parser cancels two signs
            node = outer.with_args([inner] * len(outer.args))
            assert parse(write_formulas([node], ())[0][0]) is node


def test_the_traits_are_true():
    def value(name, x):
        return evaluate([NODES[name]], {"a": x, "b": 0.5})[0]

    for name in operations_with(PERIODIC):
        assert value(name, 0.4 + 2 * np.pi) == pytest.approx(value(name, 0.4))
    for name in NODES.keys() - {"where"}:
        assert np.isfinite(value(name, -1)) != (name in operations_with(PARTIAL))
    steps = {name for name in NODES if not OPERATIONS[name].derivative}
    assert steps == {*COMPARISONS, *LOGIC, "floor"}
