"""Ordinary models on which a solver's own error estimate is blind, against independent answers."""

import itertools
import math
import re

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq

import sweepcube as sc
from tests.support.notices import notices
from tests.support.references import mittag_leffler
from tests.support.studies import flag, one_run, scalar_model

SIR = {
    "initial": {"S": 0.999, "I": 0.001},
    "define": {"b": "0.3"},
    "equations": {"S": "-b * S * I", "I": "b * S * I - 0.1 * I"},
}
HELD_DOWN = {**SIR, "define": {"b": "where(I > 0.05, 0.06, 0.3)"}}
TIGHT = {"method": "DOP853", "rtol": 1e-13, "atol": 1e-16, "dense_output": True}


def monod(growth="0.5 * S * X / (K + S)", **keys):
    return {
        "parameters": {"K": 1e-6},
        "initial": {"X": 0.05, "S": 20},
        "define": {"g": growth},
        "equations": {"X": "g", "S": "-2 * g"},
        **keys,
    }


def infected(s):
    """The first integral of SIR."""
    return 1 - s + math.log(s / 0.999) / 3


def days_between(high, low):
    """The time in which S falls from one value to another."""
    return quad(lambda s: 1 / (0.3 * s * infected(s)), low, high, epsabs=0, epsrel=1e-12)[0]


@pytest.mark.parametrize(
    ("growth", "least"),
    [
        ("0.5 * S * X / (K + S)", 1e-30),
        ("0.5 * X * S^2 / (K^2 + S^2)", 1e-30),
        ("0.5 * X / (1 + K / S)", 1e-30),
        ("0.5 * X * tanh(abs(S) / K)", 1e-30),
        ("0.5 * X * tanh(S^2 / K^2)", 1e-30),
        # These two cancel, so a smaller K is lost in their round-off, and the run fails.
        ("0.5 * X * (1 - K / (K + S))", 1e-8),
        ("0.5 * X * (10.05 - X) / (K + 10.05 - X)", 1e-10),
    ],
)
def test_a_culture_stops_when_its_substrate_is_gone(growth, least):
    study = {
        "model": monod(growth),
        "vary": {"K": {"values": np.geomspace(least, 5e-3, 500)}},
        "time": {"end": 24},
        "solver": {"check": False},
    }
    np.testing.assert_allclose(sc.run(study).final_X, 0.05 + 20 / 2, rtol=1e-6)


def test_radau_does_not_leave_the_dip_along_its_last_polynomial():
    study = {
        "model": monod("0.5 * X * S^2 / (K^2 + S^2)"),
        "vary": {"K": {"values": np.geomspace(1e-30, 5e-3, 100)}},
        "time": {"end": 24},
        "solver": {"check": False, "method": "radau"},
    }
    np.testing.assert_allclose(sc.run(study).final_X, 0.05 + 20 / 2, rtol=1e-6)


def test_round_off_carries_no_caputo_culture_over_its_pole():
    vary = {"K": {"values": np.geomspace(1e-32, 1e-8, 97)}}
    study = {"model": monod(order=0.9), "vary": vary, "time": {"end": 24}}
    with notices("failed-runs"):
        cube = sc.run({**study, "solver": {"check": False}})
    assert not cube.status[cube.K > 1e-12].any()
    np.testing.assert_allclose(cube.final_X[cube.status == 0], 10.05, rtol=1e-6)


@pytest.mark.parametrize("solver", [{}, {"step": 0.01}])
def test_a_caputo_culture_is_right_or_flagged(solver):
    study = {
        "model": monod(order=0.9),
        "vary": {"K": {"values": [1e-6, 1e-30]}},
        "time": {"end": 24},
    }
    with notices("failed-runs"):
        cube = sc.run({**study, "solver": solver})
    assert cube.final_X[0] == pytest.approx(10.05, rel=1e-6) and cube.status[1] != 0


@pytest.mark.parametrize("rate", ["sin(y) / y", "y / (1 - exp(-y))", "1e-3 + y^2 / (1 + y^2)"])
def test_a_quotient_that_is_smooth_at_its_zero_is_passed(rate):
    formula = rate.replace("^", "**")
    names = {"sin": math.sin, "exp": math.exp}
    end = sum(
        quad(lambda y: 1 / eval(formula, {**names, "y": y}), *part)[0] for part in [(-1, 0), (0, 2)]
    )
    run = one_run(scalar_model(rate, -1), end, {"last": "final(y)"}, rtol=1e-9)
    assert run["last"] == pytest.approx(2, rel=1e-6)


@pytest.mark.parametrize("order", [1, 0.9])
def test_round_off_starts_no_epidemic_in_any_order_of_states(order):
    rates = {"I": "0.002 * S * I - I", "S": "20 - 0.002 * S * I - 0.01 * S", "F": "1e5 * (S - F)"}
    for names in itertools.permutations(rates):
        model = {"initial": {"I": 0, "S": 1000, "F": 0}, "equations": {n: rates[n] for n in names}}
        run = one_run({**model, "order": order}, 2000, {"last": "final(I)", "top": "peak(I)"})
        assert (run["last"], run.top) == (0, 0)


@pytest.mark.parametrize(
    ("rate", "exact"),
    [
        ("sin(2 * pi * t) > 0.9", 3650 * math.acos(0.9) / math.pi),
        ("sin(2 * pi * t) > 0.99999", 3650 * math.acos(0.99999) / math.pi),
        (
            "max(0, cos(2 * pi * t) - 0.99)",
            3650 * (math.sqrt(1 - 0.99**2) - 0.99 * math.acos(0.99)) / math.pi,
        ),
        ("(t - 1000.3)^2 < 1e-4", 0.02),
        ("exp(-((t - 100.3) / 0.01)^2)", 0.01 * math.sqrt(math.pi)),
        ("tanh((t - 50) / 1e-3) - tanh((t - 50.1) / 1e-3)", 0.2),
    ],
)
def test_no_pulse_is_stepped_over(rate, exact):
    assert one_run(scalar_model(rate, 0), 3650, {"y": "final(y)"}).y == pytest.approx(
        exact, rel=2e-6
    )


def test_pulses_in_a_caputo_model():
    turn = math.asin(0.9) / (2 * math.pi)
    on, off = 20 - turn - np.arange(20), 19.5 + turn - np.arange(20)
    exact = (mittag_leffler(0.4, off**0.4) - mittag_leffler(0.4, on**0.4)).sum()
    run = one_run(scalar_model("(sin(2 * pi * t) > 0.9) - y", 0, 0.4), 20, {"y": "final(y)"})
    assert run.y == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("method", ["auto", "taylor", "dop853", "rodas4", "radau", "collocation"])
def test_conditions_in_reductions_are_located(method):
    top = infected(1 / 3)
    level = top - 1e-4
    rising, falling = (
        brentq(lambda s: infected(s) - level, *ends, xtol=1e-15)
        for ends in [(1 / 3, 0.9), (0.1, 1 / 3)]
    )
    excess = quad(lambda s: (1 - level / infected(s)) / (0.3 * s), falling, rising)[0]
    expected = {
        f"peak(I > {level})": 1,
        f"peak(I > {top + 1e-5})": 0,
        f"peak_time(I > {level})": days_between(0.999, rising),
        f"integral(I > {level})": days_between(rising, falling),
        f"integral(max(I - {level}, 0))": excess,
        f"peak(max(I - {level}, 0))": 1e-4,
        "peak(where(S > 0.5, I, 0))": infected(0.5),
    }
    for formulas in ([*expected], *([formula] for formula in expected if method == "auto")):
        run = one_run(
            SIR, 300, {f"y{i}": f for i, f in enumerate(formulas)}, method=method, rtol=1e-9
        )
        found = [run[f"y{i}"] for i in range(len(formulas))]
        np.testing.assert_allclose(found, [expected[f] for f in formulas], rtol=2e-5)


def test_a_condition_on_round_off_or_one_that_guards_a_logarithm():
    run = one_run(
        "sir", 300, {"drift": "peak(abs(S + I + R - N))", "over": "integral(S + I + R > N + 1)"}
    )
    assert run.drift < 1e-9 and run.over == 0
    model = {
        "initial": {"x": 1, "y": 0},
        "equations": {"x": "-1", "y": "where(x > 0, x * log(x), 0)"},
    }
    assert one_run(model, 2, {"last": "final(y)"})["last"] == pytest.approx(-1 / 4, rel=1e-6)


def test_a_power_of_a_state_that_is_zero_within_the_tolerance():
    chain = {"a": "1 - a", "b": "a - b", "c": "b - c", "d": "c^2 - d", "e": "d - e", "y": "e^2.5"}
    exact = solve_ivp(
        lambda t, x: [
            1 - x[0],
            x[0] - x[1],
            x[1] - x[2],
            x[2] ** 2 - x[3],
            x[3] - x[4],
            abs(x[4]) ** 2.5,
        ],
        (0, 100),
        np.zeros(6),
        **TIGHT,
    ).y[-1, -1]
    run = one_run({"initial": dict.fromkeys(chain, 0), "equations": chain}, 100, {"y": "final(y)"})
    assert run.y == pytest.approx(exact, rel=1e-6) and round(exact, 2) == 92.43

    model = {
        "parameters": {"h": 1.5},
        "initial": {"C": 5, "y": 0},
        "define": {"effect": "C^h / (1 + C^h)"},
        "equations": {"C": "-3 * C", "y": "effect"},
    }
    run = one_run(model, 500, {"last": "final(y)", "effect": "effect", "low": "trough(sqrt(C))"})
    assert run["last"] == pytest.approx(math.log(1 + 5**1.5) / 4.5, rel=1e-6)
    with notices("failed-runs"):
        one_run({**model, "equations": {"C": "-1e-6 - C", "y": "effect"}}, 500, {"y": "final(y)"})


def test_a_run_that_slides_along_a_condition():
    """I rises freely to 0.05, is held there until S = 1/3, and then falls freely."""
    reached = brentq(lambda s: infected(s) - 0.05, 0.5, 0.999, xtol=1e-15)
    start, held = days_between(0.999, reached), (reached - 1 / 3) / 0.005
    rest = solve_ivp(
        lambda t, y: [-0.3 * y[0] * y[1], (0.3 * y[0] - 0.1) * y[1]],
        (start + held, 300),
        [1 / 3, 0.05],
        **TIGHT,
    )
    locked = quad(lambda s: (0.3 - 0.1 / s) / 0.24 / 0.005, 1 / 3, reached)[0]
    expected = {
        "peak(I)": 0.05,
        "final(1 - S - I)": 1 - rest.y[:, -1].sum(),
        "first_time(I > 0.05)": start,
        "integral(I > 0.05)": locked,
    }
    run = one_run(HELD_DOWN, 300, {f"y{i}": formula for i, formula in enumerate(expected)})
    np.testing.assert_allclose([run[f"y{i}"] for i in range(4)], list(expected.values()), rtol=1e-5)
    assert round(run.y1.item(), 5) == 0.81732


def test_a_caputo_run_slides_as_ever_shorter_steps_would_have_it():
    outputs = {"top": "peak(I)", "last": "final(S)"}
    run, chattering = (
        one_run({**HELD_DOWN, "order": 0.9}, 300, outputs, **s) for s in ({}, {"step": 1e-3})
    )
    assert run.top == pytest.approx(0.05, rel=1e-5)
    assert run["last"] == pytest.approx(chattering["last"].item(), rel=1e-4)


def test_a_stock_that_is_used_as_it_comes_in():
    run = one_run(
        scalar_model("1 - 3 * (y > 0)", 2), 5, {"last": "final(y)", "used": "integral(3 * (y > 0))"}
    )
    assert abs(run["last"]) < 1e-6 and run.used == pytest.approx(7, rel=1e-6)


def test_a_named_method_fails_with_the_condition_and_a_remedy_that_works():
    with notices("failed-runs") as said:
        run = one_run(HELD_DOWN, 300, {"last": "final(1 - S - I)"}, method="rodas4")
    assert re.search("at 0.05 < I, a condition turns", said["failed-runs"])
    assert flag(run.status) == "endless_switching"
    gradual = re.search(r"as (.*) is for x > limit", said["failed-runs"])[1]
    model = {
        **HELD_DOWN,
        "parameters": {"limit": 0.05, "width": 1e-7},
        "define": {"x": "I", "b": f"0.3 - 0.24 * {gradual}"},
    }
    run = one_run(model, 300, {"last": "final(1 - S - I)"}, method="rodas4")
    assert run["last"] == pytest.approx(0.81732, abs=1e-5)
