"""Troughs that a difference hides, against the same models in logarithms."""

import math

import pytest
from scipy.integrate import solve_ivp
from scipy.special import expit

from tests.support.studies import one_run


@pytest.mark.parametrize("share", ["x * (1 - x)", "(x - x^2)", "x * (2 * K - 2 * x) / 2"])
def test_a_share_comes_back_from_next_to_one(share):
    model = {
        "parameters": {"K": 1},
        "initial": {"x": 0.5},
        "equations": {"x": f"{share} * (20 - t)"},
    }
    run = one_run(model, 40.1, {"last": "final(x)"})  # 1 - x falls to 1e-87
    assert run["last"] == pytest.approx(expit(20 * 40.1 - 40.1**2 / 2), rel=2e-5)


def test_infection_that_is_only_what_the_others_leave():
    model = {
        "initial": {"S": 0.999, "R": 0},
        "define": {"I": "1 - S - R"},
        "equations": {"S": "4e-5 * (1 - S) - S * I", "R": "0.1 * I - 4e-5 * R"},
    }

    def rates(_, y):
        return [4e-5 * (1 - y[0]) - y[0] * math.exp(y[1]), y[0] - 0.10004]

    exact = solve_ivp(rates, (0, 8000), [0.999, math.log(1e-3)], "DOP853", rtol=1e-12, max_step=5)
    run = one_run(model, 8000, {"last": "final(S)", "low": "trough(log(I))"})
    assert run["last"] == pytest.approx(exact.y[0, -1], rel=1e-5)
    assert run.low == pytest.approx(exact.y[1].min(), rel=1e-5) and run.low < -100


def test_a_share_comes_back_when_an_event_turns_its_rate():
    model = {
        "parameters": {"s": 0},
        "initial": {"x": 0.5},
        "equations": {"x": "(0.6 - s) * x * (1 - x)"},
        "events": [{"at": 100, "set": {"s": 1.2}}],
    }
    assert one_run(model, 200, {"last": "final(x)"})["last"] == pytest.approx(0.5, rel=1e-5)
