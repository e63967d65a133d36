"""Taylor's method, on each operation and where a series alone would mislead it."""

import math

import numpy as np
import pytest
from scipy import special
from scipy.integrate import solve_ivp

import sweepcube as sc
from sweepcube.expr.operations import OPERATIONS
from sweepcube.solve.accuracy.comparison import refined
from sweepcube.study.plan import make_plan
from tests.support.studies import flag, one_run, scalar_model, sir

SMOOTH = [n for n, op in OPERATIONS.items() if op.arity == 1 and op.derivative and not op.sign]
SMOOTH.remove("abs")
NAMES = {**vars(np), "atan": np.arctan, "gammafn": special.gamma}


@pytest.mark.parametrize(
    "terms",
    [
        [f"{name}(x / 2 + y / 5)" for name in SMOOTH],
        ["x**1.3", "x**y", "0.7**(x * t)", "x**-2.5", "(3 * x + 1) * (2 * x + 5)", "y / (x + t)"],
    ],
)
def test_every_smooth_operation_has_the_right_series(terms):
    """With a wrong coefficient, the steps would have to be far shorter."""
    rates = {"x": "(1 - x) * y", "y": "cos(t) - y * x + 1"}
    rates |= {f"z{i}": term for i, term in enumerate(terms)}
    model = {"initial": {**dict.fromkeys(rates, 1), "x": 0.4}, "equations": rates}
    run = one_run(model, 3, {s: s for s in rates}, method="taylor", rtol=1e-11, max_steps=400)

    def slopes(t, y):
        return [eval(rate, {**NAMES, "t": t, "x": y[0], "y": y[1]}) for rate in rates.values()]

    start = list(model["initial"].values())
    exact = solve_ivp(slopes, (0, 3), start, "DOP853", run.time, rtol=1e-13, atol=0, max_step=0.02)
    np.testing.assert_allclose([run[state] for state in rates], exact.y, rtol=1e-11, atol=1e-11)


@pytest.mark.parametrize(
    ("rate", "start", "end", "exact"),
    [
        ("exp(-((t - 100) / 0.5)^2)", 1, 200, 1 + 0.5 * math.sqrt(math.pi)),
        ("t^20", 1, 2, 1 + 2**21 / 21),
        ("min(y, 2)", 1, 3, 2 + 2 * (3 - math.log(2))),
        ("-y^0.3", 1, 5, 0),
        ("y^0.9", 0, 5, 0),
        ("sqrt(t)", 0, 4, 16 / 3),
        ("-1e-40 * y", 1, 1e40, math.exp(-1)),
        ("-1e20 * y", 1, 1e-20, math.exp(-1)),
    ],
)
def test_what_no_coefficient_shows(rate, start, end, exact):
    run = one_run(scalar_model(rate, start), end, {"last": "final(y)"}, method="taylor")
    assert run["last"] == pytest.approx(exact, rel=2e-6, abs=1e-9)


def test_no_step_passes_over_a_bell_in_a_state():
    study = {
        "model": {
            "parameters": {"c": 100, "w": 3},
            "initial": {"day": 0, "N": 1},
            "equations": {"day": "1", "N": "(exp(-((day - c) / w)^2) / w - 0.005) * N"},
        },
        "vary": {"w": [0.1, 5], "c": [30, 330]},
        "design": {"kind": "sobol", "n": 256, "seed": 1},
        "time": {"end": 365},
        "solver": {"method": "taylor", "check": False},
    }
    exact = math.exp(math.sqrt(math.pi) - 0.005 * 365)
    np.testing.assert_allclose(sc.run(study).final_N, exact, rtol=1e-5)


def test_a_jump_that_no_step_ends_on_costs_no_more_accuracy_than_with_dopri5():
    exact, model = 3 + 4 * (2 - 1 - 1 / 2 - 1 / 3), scalar_model("1 + floor(y)", 0)
    runs = [one_run(model, 2, {"last": "final(y)"}, method=m) for m in ("taylor", "dopri5")]
    assert abs(runs[0]["last"] - exact) <= abs(runs[1]["last"] - exact) < 10 * 1e-6 * exact


@pytest.mark.parametrize("rate", ["-sqrt(y)", "-y^0.7"])
def test_auto_passes_on_a_run_whose_series_ends_at_zero(rate):
    run = one_run(scalar_model(rate, 1), 5, {"last": "final(y)"})
    assert run["last"] == pytest.approx(0, abs=1e-12)


def test_a_run_that_turns_stiff_passes_to_radau():
    study = {
        "model": scalar_model("-k * (y - cos(t)) - sin(t)", 1, k=1),
        "vary": {"k": {"values": [1, 1e5]}},
        "time": {"end": 10},
        "outputs": {"last": "final(y)"},
    }
    cube = sc.run(study)
    np.testing.assert_allclose(cube["last"], math.cos(10), rtol=1e-6)
    assert [flag(cube.method[run]) for run in (0, 1)] == ["taylor", "radau"]


@pytest.mark.parametrize("method", ["auto", "taylor"])
def test_the_accuracy_check_takes_a_method_of_another_kind(method):
    problem = make_plan(sir(solver={"method": method})).problem
    assert (problem.method, refined(problem).method) == ("taylor", "dop853")
