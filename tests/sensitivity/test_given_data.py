import warnings

import numpy as np
import pytest
from SALib.analyze import pawn, rbd_fast
from scipy import stats

import sweepcube as sc
from tests.support.studies import (
    ISHIGAMI_PROBLEM,
    ISHIGAMI_S1,
    function,
    inputs,
    ishigami,
)


def test_pawn_and_rbd_fast_equal_salib():
    cube = sc.run(ishigami(4000, kind="lhs"))
    found = sc.given_data(cube, methods=["pawn", "rbd-fast"])
    np.testing.assert_allclose(
        found.pawn,
        pawn.analyze(ISHIGAMI_PROBLEM, inputs(cube), cube.y.values)["median"],
        atol=1e-12,
    )
    np.testing.assert_allclose(
        found.S1,
        rbd_fast.analyze(ISHIGAMI_PROBLEM, inputs(cube), cube.y.values, num_resamples=2)["S1"],
        atol=1e-12,
    )
    np.testing.assert_allclose(found.S1, ISHIGAMI_S1, atol=0.04)


@pytest.mark.slow
def test_delta_is_near_the_exact_value_for_normal_inputs_whatever_the_tails():
    vary = {name: {"dist": "normal", "mean": 0, "sd": 1} for name in "abc"}
    outputs = {"y": "2 * a + b", "wild": "exp(4 * a + 2 * b)"}
    cube = sc.run(function(outputs, vary, {"kind": "lhs", "n": 3000, "seed": 0}))
    x, y = stats.norm.ppf((np.arange(400) + 0.5) / 400)[:, None], np.linspace(-12, 12, 2001)
    exact = [
        np.trapezoid(
            abs(stats.norm.pdf(y, 0, 5**0.5) - stats.norm.pdf(y, slope * x, rest)), y
        ).mean()
        / 2
        for slope, rest in ((2, 1), (1, 2), (0, 5**0.5))
    ]
    state, filters = np.random.get_state()[1].copy(), list(warnings.filters)  # noqa: NPY002
    found = sc.given_data(cube, methods="delta", resamples=5)
    np.testing.assert_allclose(found.delta, [exact, exact], atol=0.045)
    assert (np.random.get_state()[1] == state).all() and warnings.filters == filters  # noqa: NPY002


def test_given_data_on_a_grid_is_not_fooled_by_its_order():
    vary = {name: {"low": 0, "high": 1, "num": num} for name, num in (("a", 3), ("b", 400))}
    found = sc.given_data(sc.run(function({"y": "b"}, vary, {})), methods="rbd-fast")
    np.testing.assert_allclose(found.S1, [0, 1], atol=0.03)
