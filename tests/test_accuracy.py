"""The accuracy check, and the step that is chosen where none is given."""

import json
import math
import re

import numpy as np
import pytest
from scipy.special import erfcx

import sweepcube as sc
from studies import scalar_model, sir
from sweepcube.solve.solver import Solver


def decay(order, n=256, **solver):
    return {
        "model": scalar_model("-k * y", 1, order, k=1),
        "vary": {"k": [0.5, 2]},
        "design": {"kind": "sobol", "n": n, "seed": 1},
        "time": {"end": 1, "save_every": 0.5},
        "solver": solver,
        "outputs": {"last": "final(y)", "y": "y"},
    }


@pytest.mark.parametrize(
    ("order", "solver", "exact"),
    [(0.5, {"step": 0.01}, erfcx), (1, {"rtol": 1e-4}, lambda k: np.exp(-k))],
)
def test_the_estimate_is_near_the_true_error(order, solver, exact):
    cube = sc.run(decay(order, **solver), "cube.nc")
    true_error = abs(cube["last"] - exact(cube.k)).max()
    assert 0.8 * true_error < cube["last"].attrs["estimated_error"] < 2 * true_error
    assert cube.y.attrs["estimated_error"] >= cube["last"].attrs["estimated_error"]
    assert cube.attrs["accuracy_warning"] == ""


def test_a_large_error_gets_a_warning_whose_advice_works():
    with pytest.warns(sc.SweepcubeWarning, match="the error of y is about") as caught:
        cube = sc.run(decay(0.5, step=0.1))
    assert cube.attrs["accuracy_warning"] == str(caught[0].message)
    step = float(re.search(r"step = ([\d.]+\d)", cube.attrs["accuracy_warning"])[1])
    assert sc.run(decay(0.5, step=step)).attrs["accuracy_warning"] == ""


def test_a_loose_atol_is_noticed():
    study = sir(
        parameters={"N": 1, "I_init": 1e-9}, time={"end": 400}, solver={"atol": 1e-2, "rtol": 0.1}
    )
    with pytest.warns(sc.SweepcubeWarning, match="rtol = .* and no atol"):
        sc.run(study)


def test_one_extreme_run_among_thousands_is_checked():
    values = np.linspace(0.5, 1, 5000)
    values[1234] = 19  # just stable at this step, and far off
    study = {**decay(1, method="abm", step=0.1), "vary": {"k": {"values": values}}, "design": {}}
    with pytest.warns(sc.SweepcubeWarning, match="Accuracy check"):
        sc.run(study)


def test_the_check_solves_a_small_share_and_can_be_switched_off(monkeypatch):
    counts, solve = [], Solver.solve
    monkeypatch.setattr(
        Solver,
        "solve",
        lambda s, rows, *more: counts.append(rows.shape[1]) or solve(s, rows, *more),
    )
    sc.run(decay(1, 8192))
    assert 0 < 2 * (sum(counts) - 8192) <= 0.03 * 8192  # each pair costs about 4 runs
    counts.clear()
    assert "estimated_error" not in sc.run(decay(1, 8192, check=False)).y.attrs
    assert sum(counts) == 8192


def test_a_chosen_step_is_accurate_recorded_and_independent_of_n():
    small, large = sc.run(decay(0.5, 8)), sc.run(decay(0.5, 1024))
    steps = {json.loads(cube.attrs["study"])["solver"]["step"] for cube in (small, large)}
    assert len(steps) == 1
    assert abs(large["last"] - erfcx(large.k)).max() < 0.0025 * large["last"].std()
    single = sc.simulate(scalar_model("-y", 1, 0.5), 1, save_every=0.1)
    np.testing.assert_allclose(single.y, erfcx(np.sqrt(single.time)), atol=1e-5)


def test_a_pulse_shorter_than_the_step_is_resolved_or_warned_of():
    study = {
        "model": scalar_model("100.1 < t < 100.4", 0, 0.9),
        "time": {"end": 365},
        "outputs": {"top": "peak(y)"},
    }
    with pytest.warns(sc.SweepcubeWarning, match="only 0.3 apart"):
        sc.run({**study, "solver": {"step": 1}})
    cube = sc.run({**study, "solver": {"check": False}})
    assert cube.top.item() == pytest.approx(0.3**0.9 / math.gamma(1.9), rel=0.06)
