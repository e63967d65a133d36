"""Conditions on a stock that runs out, against exact solutions."""

import numpy as np
import pytest

import sweepcube as sc
from tests.support.studies import one_run

TIMES = {
    "above": "integral(Q > 0)",
    "at": "integral(Q == 0)",
    "below": "integral(2 * Q < 0)",
    "not_below": "integral(Q >= 0)",
}


def test_a_stock_is_below_zero_only_if_the_model_takes_it_there():
    """Q falls from 10 at 3 - supply. Then it rests, slides, or falls on at -supply."""
    model = {
        "parameters": {"supply": 0},
        "initial": {"Q": 10, "unmet": 0},
        "equations": {"Q": "supply - 3 * (Q > 0)", "unmet": "3 * (Q == 0)"},
    }
    study = {
        "model": model,
        "vary": {"supply": {"values": [0, 1, -2]}},
        "design": {"kind": "grid"},
        "time": {"end": 20},
        "outputs": {**TIMES, "first": "first_time(Q < 0)", "lost": "final(unmet)"},
    }
    cube = sc.run(study).sortby("supply")
    exact = {
        "above": [2, 10 / 3, 10],
        "at": [0, 50 / 3, 10],
        "below": [18, 0, 0],
        "not_below": [2, 20, 20],
        "first": [2, np.nan, np.nan],
        "lost": [0, 50, 30],
    }
    for name, values in exact.items():
        np.testing.assert_allclose(cube[name], values, rtol=1e-6, atol=1e-7, err_msg=name)


@pytest.mark.parametrize(
    ("rate", "start", "solver", "exact"),
    [
        ("-2 * (Q > 0)", 10, {"method": "abm", "step": 1e-3}, [5, 15, 0, 20]),
        ("-2 * (Q != 0)", 10, {}, [5, 15, 0, 20]),
        ("-2 * (Q >= 0)", 10, {}, [5, 0, 15, 5]),  # the model's own condition has turned false
        ("1 - 3 * (Q > 0)", -5, {}, [5, 10, 5, 15]),  # a debt is paid off first
    ],
)
def test_the_times_above_at_and_below_zero_add_up(rate, start, solver, exact):
    run = one_run({"initial": {"Q": start}, "equations": {"Q": rate}}, 20, TIMES, **solver)
    np.testing.assert_allclose([run[name] for name in TIMES], exact, atol=2e-3 if solver else 1e-4)


def test_friction_brings_a_state_to_zero_from_below():
    model = {"initial": {"x": -1}, "equations": {"x": "(x < 0) - (x > 0)"}}
    assert abs(one_run(model, 20, {"last": "final(x)"})["last"]) < 1e-7


def test_no_event_waits_for_an_empty_stock_to_be_negative():
    model = {
        "initial": {"Q": 10},
        "equations": {"Q": "-2 * (Q > 0)"},
        "events": [{"when": "Q < 0", "set": {"Q": 100}}],
    }
    assert one_run(model, 20, {"last": "final(Q)"})["last"] == 0


def test_a_state_that_has_slid_can_pass_through_zero():
    """Friction holds x until t = 1. It rises to 2, falls through 0 at t = 2.5, and goes on."""
    push = "where(t < 1, 0.5, where(t < 2, 3, -3))"
    model = {"initial": {"x": 0}, "equations": {"x": f"{push} - (x > 0) + (x < 0)"}}
    run = one_run(model, 5, {"last": "final(x)", "top": "peak(x)"})
    np.testing.assert_allclose([run["last"], run.top], [-5, 2], rtol=1e-6)
