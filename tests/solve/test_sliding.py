"""Runs that slide along a condition, against exact solutions and against Euler's chattering."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import gamma

import sweepcube as sc
from sweepcube.expr.expression import symbol
from sweepcube.solve.integrator import Integrator
from sweepcube.study.study import plan_of
from sweepcube_kernels.status import ENDLESS_SWITCHING
from tests.support.studies import one_run


def lockdown(cut, order=1, **define):
    return {
        "order": order,
        "parameters": {"b": 0.3, "cap": 0.05},
        "initial": {"S": 0.999, "I": 0.001, "R": 0},
        "define": {"cut": cut, **define},
        "flows": {"infection": "S -> I: b * (1 - cut) * S * I", "recovery": "I -> R: 0.1 * I"},
    }


def chattering(cut, order=1.0, b=0.3, steps=12_000):
    """The last S, and the time above 0.05, by the product rectangle rule with a hard switch."""
    h, rates, y, above = 300 / steps, np.zeros((2, steps)), (0.999, 0.001), 0.0
    weights = (np.diff(np.arange(steps + 1.0) ** order) * h**order / math.gamma(order + 1))[::-1]
    for k in range(steps):
        new = b * (1 - cut(y[1])) * y[0] * y[1]
        rates[:, k], above = (-new, new - 0.1 * y[1]), above + h * (y[1] > 0.05)
        y = (0.999, 0.001) + rates[:, : k + 1] @ weights[steps - k - 1 :].copy()
    return y[0], above


SAME = [
    "I > 0.05",
    "cut > 0",
    "cut == 0.8",
    "I >= cap",
    "not 100 * I < 5",
    "log(I) > log(0.05)",
    "I / (S + I + R) > 0.05",
    "S + R < 0.95",
    "infection < 0.5 * b * S * I",
    "I > 0.05 and I^2 > 0.0025",
]


@pytest.mark.parametrize("order", [1, pytest.param(0.9, marks=pytest.mark.slow)])
def test_conditions_on_one_quantity_agree(order):
    outputs = {f"days{i}": f"integral({condition})" for i, condition in enumerate(SAME)}
    outputs |= {"last": "final(S)", "ever": "peak(cut > 0)", "top": "peak(I)"}
    run = one_run(lockdown("where(I > 0.05, 0.8, 0)", order), 300, outputs)
    days = [run[f"days{i}"].item() for i in range(len(SAME))]
    np.testing.assert_allclose(days, days[0], rtol=1e-5)
    expected = chattering(lambda i: 0.8 * (i > 0.05), order)
    np.testing.assert_allclose([run["last"], days[0]], expected, rtol=3e-3)
    assert run.ever == 1 and run.top == pytest.approx(0.05, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "cut",
    [
        "where(tier >= 2, 0.8, where(tier >= 1, 0.2, 0))",
        "1 - where(I > 0.02, 0.8, 1) * where(I > cap, 0.5, 1) * where(100 * I > 5, 0.5, 1)",
        "where(I > where(I > 0.02, cap, 1), 0.8, 0.2 * min(tier, 1))",
    ],
)
def test_tiers_are_the_same_in_any_form(cut):
    run = one_run(lockdown(cut, tier="(I > 0.02) + (I > 0.05)"), 300, {"last": "final(S)"})
    expected, _ = chattering(lambda i: 0.2 * (i > 0.02) + 0.6 * (i > 0.05))
    assert run["last"] == pytest.approx(expected, rel=1e-3)


def test_stocks_that_run_out_in_turn_pass_on_what_comes_in():
    model = {
        "dimensions": {"age": 3},
        "parameters": {"v": {"dims": ["age"], "values": [5e3, 1e4, 2e4]}},
        "initial": {"S": "1e6 + 0 * v", "V": "0 * v"},
        "flows": {"doses": "S -> V: v * (S > 0)", "waning": "V -> S: V / 365"},
    }
    outputs = {"last": "final(doses)", "left": "final(S)", "out": "first_time(doses < v)"}
    run = one_run(model, 730, outputs, check=True)
    np.testing.assert_allclose(run["last"], 1e6 / 365, rtol=1e-5)
    np.testing.assert_array_equal(run.left, 0)
    np.testing.assert_allclose(
        run.out, -365 * np.log(1 - 1e6 / 365 / np.array([5e3, 1e4, 2e4])), 1e-5
    )


@pytest.mark.parametrize("method", ["auto", "dopri5"])
@pytest.mark.parametrize("test", [">", ">="])
def test_a_stock_that_multiplies_stays_empty(method, test):
    model = {"initial": {"x": 0.9}, "equations": {"x": f"x * (1 - x) - 0.5 * (x {test} 0)"}}
    outputs = {"last": "final(x)", "when": "first_time(x <= 0)"}
    run = one_run(model, 2000, outputs, method=method)
    assert run["last"] == 0 and run.when == pytest.approx(2 * math.atan(0.8) + math.pi / 2, 1e-6)


def test_a_queue_forms_and_clears():
    model = {"initial": {"Q": 0}, "equations": {"Q": "2 * exp(-(t - 3)^2) - (Q > 0)"}}
    run = one_run(model, 20, {"top": "peak(Q)", "last": "final(Q)"}, check=True)
    half = math.sqrt(math.log(2))  # arrivals exceed the service for this long on either side
    assert run.top == pytest.approx(2 * math.sqrt(math.pi) * math.erf(half) - 2 * half, rel=1e-6)
    assert run["last"] == 0


def test_treatment_ends_an_outbreak_for_good():
    model = {
        "parameters": {"r": 0.003},
        "initial": {"S": 0.99, "I": 0.01},
        "equations": {
            "S": "0.002 * (1 - S) - 0.3 * S * I",
            "I": "(0.3 * S - 0.1) * I - r * (I > 0)",
        },
    }

    def ended(t, y):
        return y[1]

    ended.terminal = True
    first = solve_ivp(
        lambda t, y: [0.002 * (1 - y[0]) - 0.3 * y[0] * y[1], (0.3 * y[0] - 0.1) * y[1] - 0.001],
        (0, 1500),
        [0.99, 0.01],
        events=ended,
        rtol=1e-11,
        atol=1e-14,
    )
    run = one_run(model, 1500, {"s": "final(S)", "i": "final(I)"}, {"r": 0.001})
    expected = 1 - (1 - first.y[0, -1]) * math.exp(-0.002 * (1500 - first.t[-1]))
    assert run.s == pytest.approx(expected, rel=1e-6) and run.i == 0


@pytest.mark.slow
@pytest.mark.parametrize("cut", ["0.5 * (I > cap)", "0.25 * (1 + tanh((I - cap) / 1e-6))"])
def test_a_caputo_threshold_does_not_depend_on_what_else_is_asked(cut):
    study = {
        "model": lockdown(cut),
        "vary": {"b": [0.2, 0.45], "cap": [0.02, 0.2], "order": [0.7, 1]},
        "design": {"kind": "lhs", "n": 512, "seed": 1},
        "time": {"end": 300},
    }
    alone, beside = (
        sc.run({**study, "outputs": {"last": "final(S)", **more}}) for more in ({}, {"S": "S"})
    )
    np.testing.assert_allclose(alone["last"], beside["last"], rtol=1e-5, equal_nan=False)
    for run in (alone.isel(run=run) for run in range(4)):
        cap = run.cap.item()
        expected, _ = chattering(lambda i, cap=cap: 0.5 * (i > cap), run.order.item(), run.b.item())
        assert run["last"] == pytest.approx(expected, rel=3e-3)


def test_a_caputo_stock_passes_on_all_that_it_gets():
    """D^a Q is constant until Q is 0. From then on, V has all that there was and that has come."""
    model = {
        "order": 0.9,
        "parameters": {"supply": 2000},
        "initial": {"V": 0, "Q": 5e4},
        "flows": {"delivery": "-> Q: supply", "doses": "Q -> V: 6000 * (Q > 0)"},
    }
    study = {
        "model": model,
        "vary": {"order": [0.6, 1], "supply": [1000, 3000]},
        "design": {"kind": "lhs", "n": 32, "seed": 1},
        "time": {"end": 200},
        "outputs": {"V": "final(V)", "low": "integral(Q < 5000)", "debt": "integral(Q < 0)"},
    }
    cube = sc.run(study)
    a, supply = cube.order.values, cube.supply.values
    np.testing.assert_allclose(cube.V, 5e4 + supply * 200**a / gamma(1 + a), rtol=1e-6)
    low_from = (45_000 * gamma(1 + a) / (6000 - supply)) ** (1 / a)
    np.testing.assert_allclose(cube.low, 200 - low_from, rtol=1e-6)
    np.testing.assert_array_equal(cube.debt, 0)


def test_the_time_in_a_caputo_lockdown_takes_few_steps():
    model, cut = lockdown("0.8 * (I > cap)", 0.995), lambda i: 0.8 * (i > 0.05)
    run = one_run(model, 300, {"last": "final(S)", "days": "integral(I > cap)"}, max_steps=400)
    np.testing.assert_allclose([run["last"], run.days], chattering(cut, 0.995), rtol=3e-3)


@pytest.mark.slow
def test_a_caputo_stock_of_low_order_refills_and_runs_out_again():
    """Its first steps on the threshold move it by less than the round-off of the history."""
    model = {
        "order": 0.5,
        "parameters": {"extra": 4},
        "initial": {"Q": 5, "V": 0},
        "flows": {"delivery": "-> Q: 1 + extra * (20 < t < 25)", "use": "Q -> V: 3 * (Q > 0)"},
    }
    study = {
        "model": model,
        "vary": {"order": [0.4, 0.7], "extra": [3, 6]},
        "design": {"kind": "lhs", "n": 128, "seed": 1},
        "time": {"end": 40},
        "solver": {"rtol": 1e-8, "check": False, "max_steps": 5000},
        "outputs": {"V": "final(V)", "stocked": "integral(Q > 0)"},
    }
    cube = sc.run(study)
    a, extra = cube.order.values, cube.extra.values
    np.testing.assert_allclose(cube.V, 5 + (40**a + extra * (20**a - 15**a)) / gamma(1 + a), 1e-7)


def test_ever_faster_switching_is_noticed_long_before_the_limit_on_steps():
    """x swings about 1 ever faster. The integral of v' gives the time above."""
    model = {"initial": {"x": 2, "v": 1}, "equations": {"x": "v - 1", "v": "2 - v - 2 * (x > 1)"}}
    outputs = {"above": "integral(x > 1)"}
    assert one_run(model, 100, outputs).above == pytest.approx(101 / 2, rel=1e-6)
    problem = plan_of(sc.Study(model=model, time={"end": 100}, outputs=outputs)).problem
    values = {symbol(name): value for name, value in problem.fixed.items()}
    solution, frame, _ = Integrator(problem, problem.method).solve_with_memory(values, 1)
    assert solution.status[0] == ENDLESS_SWITCHING and frame.attempts.data[0, 0] < 10_000
