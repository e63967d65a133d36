"""The spectral radius as an operation of a program, against LAPACK and exact values."""

import numpy as np
import pytest

from sweepcube.compile.function import Function
from sweepcube.expr.calculus import along
from sweepcube.expr.expression import Expr, symbol
from sweepcube.expr.numeric import evaluate
from sweepcube.expr.operations import RADIUS


def radius_and_slope(matrices, changes):
    """Both for matrices on (run, row, column): compiled, and with NumPy."""
    runs, count = len(matrices), matrices[0].size
    k, d = ([symbol(f"{name}{i}") for i in range(count)] for name in "kd")
    radius = Expr(RADIUS, *k)
    roots = [radius, *along([radius], dict(zip(k, d, strict=True)))]
    columns = np.hstack([matrices.reshape(runs, -1), changes.reshape(runs, -1)]).T.copy()
    values = dict(zip([*k, *d], columns, strict=True))
    return Function(roots)(values, runs), evaluate(roots, {x.value: v for x, v in values.items()})


@pytest.mark.parametrize("size", [2, 7])
def test_dense_sparse_and_badly_scaled_matrices(size):
    generator = np.random.default_rng(0)
    matrices = 10 ** generator.uniform(-3, 3, (300, size, size))
    matrices *= generator.random(matrices.shape) < generator.uniform(0.1, 1, (300, 1, 1))
    changes = matrices * generator.normal(size=matrices.shape)
    (radius, slope), (plain, plain_slope) = radius_and_slope(matrices, changes)
    below, exact, above = (
        np.abs(np.linalg.eigvals(matrices + h * changes)).max(axis=1) for h in (-1e-6, 0, 1e-6)
    )
    for found in (radius, plain):
        np.testing.assert_allclose(found, exact, rtol=1e-10, atol=1e-14)
    for found in (slope, plain_slope):
        assert (np.abs(found - (above - below) / 2e-6) <= 1e-5 * exact + 1e-12).all()
    # A run does not depend on its neighbours.
    assert (radius_and_slope(matrices[::-3], changes[::-3])[0][0] == radius[::-3]).all()


def test_periodic_defective_and_empty_matrices():
    one, cycle, chain = np.eye(7), np.roll(np.diag(np.arange(1.0, 8)), 1, 0), np.eye(7, k=-1)
    gap = np.where(one, np.nan, 1)
    matrices = np.array([cycle, 2 * one + 5 * chain, 1e-80 * cycle, 3 * one - chain, 0 * one, gap])
    (radius, _), _ = radius_and_slope(matrices, matrices)
    np.testing.assert_allclose(
        radius, [5040 ** (1 / 7), 2, 1e-80 * 5040 ** (1 / 7), 3, 0, np.nan], 1e-12
    )
