"""The accuracy check, and the step that is chosen where none is given."""

import json
import math
import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy.special import erfcx

import sweepcube as sc
from sweepcube.solve.solver import Solver
from tests.support.caputo_problems import STIFF
from tests.support.notices import notices
from tests.support.references import mittag_leffler
from tests.support.studies import scalar_model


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
    [
        (0.5, {"step": 0.01}, erfcx),
        (1, {"rtol": 1e-4, "method": "dopri5"}, lambda k: np.exp(-k)),
        # Its error jumps with the number of its few steps, so the sample must hold every run.
        (1, {"rtol": 1e-4, "method": "taylor", "n": 32}, lambda k: np.exp(-k)),
    ],
)
def test_the_estimate_is_near_the_true_error(order, solver, exact):
    cube = sc.run(decay(order, **solver), "cube.nc")
    true_error = abs(cube["last"] - exact(cube.k)).max()
    assert 0.8 * true_error < cube["last"].attrs["estimated_error"] < 2 * true_error
    assert cube.y.attrs["estimated_error"] >= cube["last"].attrs["estimated_error"]
    assert cube.attrs["accuracy_warning"] == ""


def test_a_large_error_gets_a_warning_whose_advice_works():
    with notices("accuracy") as said:
        cube = sc.run(decay(0.5, step=0.1))
    assert re.search("the error of y is about", said["accuracy"])
    assert cube.attrs["accuracy_warning"] == said["accuracy"]
    step = float(re.search(r"step = ([\d.]+\d)", cube.attrs["accuracy_warning"])[1])
    assert sc.run(decay(0.5, step=step)).attrs["accuracy_warning"] == ""


def test_a_loose_atol_is_noticed():
    study = {**late_seeds(64), "vary": {"y_init": [1e-4, 1.001e-4]}, "time": {"end": 10}}
    with notices("accuracy") as said:
        sc.run(study)
    assert re.search("rtol = .* and no atol", said["accuracy"])


def test_one_extreme_run_among_thousands_is_checked():
    values = np.linspace(0.5, 1, 5000)
    values[1234] = 19  # just stable at this step, and far off
    study = {**decay(1, method="abm", step=0.1), "vary": {"k": {"values": values}}, "design": {}}
    with notices("failed-runs", also=["accuracy"]) as said:
        assert np.flatnonzero(sc.run(study).status).tolist() == [1234]
    assert re.match("1 of 5,000 runs failed.*inaccurate", said["failed-runs"])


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
    small, large = (sc.run(decay(0.5, n, method="abm")) for n in (8, 1024))
    steps = {json.loads(cube.attrs["study"])["solver"]["step"] for cube in (small, large)}
    assert len(steps) == 1
    assert abs(large["last"] - erfcx(large.k)).max() < 0.0025 * large["last"].std()
    single = sc.simulate(scalar_model("-y", 1, 0.5), 1, save_every=0.1, method="abm")
    np.testing.assert_allclose(single.y, erfcx(np.sqrt(single.time)), atol=1e-5)


def test_a_pulse_shorter_than_the_step_is_resolved_or_warned_of():
    study = {
        "model": scalar_model("100.1 < t < 100.4", 0, 0.9),
        "time": {"end": 365},
        "outputs": {"top": "peak(y)"},
    }
    with notices("accuracy") as said:
        sc.run({**study, "solver": {"step": 1}})
    assert re.search("only 0.3 apart", said["accuracy"])
    cube = sc.run({**study, "solver": {"method": "abm", "check": False}})
    assert cube.top.item() == pytest.approx(0.3**0.9 / math.gamma(1.9), rel=0.06)


@pytest.mark.parametrize(
    ("model", "solver"),
    [
        (STIFF, {"step": 0.1}),  # whose runs leave the grid, at either step
        (scalar_model("cos(y) + floor(4 * t) / 1e3", 0), {}),  # switches decide the steps
        (scalar_model("1 + sin(5 * t) / 1e3", 0), {"rtol": 1e-3}),  # and here a wave does
    ],
)
def test_an_error_is_never_estimated_from_two_equal_computations(model, solver):
    state = list(model["equations"])[-1]
    outputs = {"path": state}
    cube = sc.run({"model": model, "time": {"end": 24}, "solver": solver, "outputs": outputs})
    assert 0 < cube.path.estimated_error < 1e-3


def late_seeds(n=4096, **solver):
    """An atol that suits the larger seeds, and lets the smaller ones grow at any rate."""
    return {
        "model": scalar_model("y * (1 - y)", 0.1),
        "vary": {"y_init": {"dist": "loguniform", "low": 1e-12, "high": 0.1}},
        "design": {"kind": "sobol", "n": n, "seed": 1},
        "time": {"end": 25},
        "solver": {"atol": 1e-5, **solver},
        "outputs": {"last": "final(y)"},
    }


def test_a_gross_error_in_the_sample_has_every_run_checked():
    unchecked = sc.run(late_seeds(check=False))
    exact = 1 / (1 + (1 / unchecked.y_init - 1) * math.exp(-25))
    assert 100 < np.count_nonzero(abs(unchecked["last"] / exact - 1) > 0.01) < 2000
    cube = sc.run(late_seeds(), "cube.nc")
    np.testing.assert_allclose(cube["last"], exact, rtol=2e-3)
    assert sc.info(cube)["solver"]["check"] == "all" and not Path("cube.nc.partial").exists()
    xr.testing.assert_equal(sc.run(late_seeds(check="all"), workers=1), cube)


@pytest.mark.parametrize("first_check", [True, False])
def test_an_extension_leaves_no_wrong_run_of_the_smaller_cube(first_check):
    sc.run(late_seeds(1024, check=first_check), "cube.nc").close()
    xr.testing.assert_equal(sc.run(late_seeds(), "cube.nc"), sc.run(late_seeds()))


def test_runs_too_coarse_for_their_step_are_solved_again_or_failed():
    rates = np.concatenate([np.linspace(0.01, 0.02, 4000), np.linspace(5, 6.5, 200)])
    study = {**decay(0.7), "vary": {"k": {"values": rates}}, "design": {}}
    study["time"], study["outputs"] = {"end": 0.1}, {"last": "final(y)"}
    exact = mittag_leffler(0.7, rates * 0.1**0.7)
    cube = sc.run({**study, "solver": {"step": 0.1}})
    np.testing.assert_allclose(cube["last"], exact, rtol=1e-3)
    assert sc.info(cube)["methods"] == {"abm": 4000, "collocation": 200}
    with notices("failed-runs", also=["accuracy"]) as said:
        cube = sc.run({**study, "solver": {"method": "abm", "step": 0.1}})
    assert re.search('200 inaccurate .*or use method = "auto"', said["failed-runs"])
    np.testing.assert_allclose(cube["last"][:4000], exact[:4000], rtol=1e-3)


def test_a_run_that_no_tolerance_settles_is_failed():
    lorenz = {
        "initial": {"x": 1, "y": 1, "z": 1},
        "equations": {"x": "10 * (y - x)", "y": "x * (28 - z) - y", "z": "x * y - 8 / 3 * z"},
    }
    with pytest.raises(sc.SweepcubeError, match=r"inaccurate.*chaotic"):
        sc.simulate(lorenz, 100)
    assert np.isfinite(sc.simulate(lorenz, 100, check=False).x).all()


@pytest.mark.parametrize("solver", [{}, {"method": "abm", "step": 0.05}])
def test_outputs_that_have_decayed_to_nothing_set_off_no_warning(solver):
    study = {**decay(1, **solver), "time": {"end": 120}, "outputs": {"last": "final(1e6 * y)"}}
    cube = sc.run(study)
    # What is left is the error of abm's history, a billionth of the start.
    assert abs(cube["last"] / 1e6).max() < 1e-9 and sc.info(cube)["solver"]["check"] is True


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"step": 0.1}, "step = 0.1 is not used, as taylor is adaptive"),
        ({"method": "abm", "rtol": 1e-9}, "rtol = 1e-09 is not used by abm"),
        ({"parameters": {"a": 0.9}, "step": 0.01, "rtol": 1e-9}, "Remove the step, or the rtol"),
    ],
)
def test_a_setting_that_is_not_used_is_pointed_out(keys, expected):
    with notices("unused-setting") as said:
        sc.simulate("sir", 10, **keys)
    assert re.search(expected, said["unused-setting"])


def test_a_failure_under_auto_is_not_told_to_use_auto():
    with pytest.raises(sc.SweepcubeError, match="the run failed") as caught:
        sc.simulate(scalar_model("y**2", 1, 0.7), 3, step=0.1)
    assert "auto" not in str(caught.value)


def test_a_first_time_at_the_start_is_not_judged_by_its_round_off():
    model = {"initial": {"x": 1, "y": 0}, "equations": {"x": "-0.01 * y", "y": "3 - y"}}
    cube = sc.run({"model": model, "time": {"end": 50}, "outputs": {"a": "first_time(x + y > 1)"}})
    assert cube.a.item() == pytest.approx(0, abs=1e-9)
