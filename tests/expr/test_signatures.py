"""Formulas that are equal by the laws of arithmetic, and those that only come close."""

import pytest

from sweepcube.expr.parser import parse
from sweepcube.expr.signatures import signatures


@pytest.mark.parametrize(
    ("one", "other", "same"),
    [
        ("(a + b) * x", "x * b + a * x", True),
        ("(a - b)^2 / c", "(a * a - 2 * a * b + b * b) * (1 / c)", True),
        ("exp(-(a + b) / 4)", "exp(-0.25 * b - a / 4)", True),
        ("x", "x + 1e-300", False),
        ("x", "x * 2^127", False),
        ("x", "abs(x)", False),
        ("x", "where(t < 1e9, x, 0)", False),
        ("a^b", "b^a", False),
        ("a / 0", "b / 0", False),
    ],
)
def test_only_equal_formulas_share_a_signature(one, other, same):
    first, second = signatures([parse(one), parse(other)])
    assert (first == second) == same
