"""Differences that are rewritten to keep a small state, against many more digits."""

import mpmath
import numpy as np
import pytest

from sweepcube.expr.cancellation import without_cancellation
from sweepcube.expr.expression import symbol
from sweepcube.expr.numeric import evaluate
from sweepcube.expr.parser import parse


@pytest.mark.parametrize(
    "formula",
    [
        "1 - exp(-k * x)",
        "-exp(-k * x) + 1",
        "k * y - k * y * exp(-x)",
        "1 - exp(-x) * exp(-k * x)",
        "1 - k**x",
        "1 - (1 - k * x / y)**3",
        "log(1 + k * x)",
        "log(exp(-x))",
        "1 - k / (k + x)",
        "1 - 1 / (1 + x / k)",
        "sqrt(1 + x) - 1",
        "(x + k) - k",
    ],
)
def test_the_value_keeps_its_digits_at_any_size(formula):
    (rewritten,) = without_cancellation([parse(formula)], {symbol("x"), symbol("y")})
    for x in (1e-150, 1e-17, 1e-9, 0.3, 60.0):
        with mpmath.workdps(200):
            names = {"x": mpmath.mpf(x), "y": mpmath.mpf(2), "k": mpmath.mpf(0.7)}
            exact = float(eval(formula, vars(mpmath).copy(), names))
        (found,) = evaluate([rewritten], {"x": x, "y": 2.0, "k": 0.7})
        np.testing.assert_allclose(found, exact, rtol=1e-13)
