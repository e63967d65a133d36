"""An output that has no value costs only itself."""

import warnings

import numpy as np
import pytest

import sweepcube as sc

DECAY = {"parameters": {"k": 1, "c": 0}, "initial": {"x": 1}, "equations": {"x": "-k * x"}}
SOUND = {"last": "final(x)", "area": "integral(x)", "half": "first_time(x < 0.5)", "path": "x"}
VACCINE = {
    "parameters": {"beta": 0.5, "g": 0.2, "v": 0},
    "initial": {"S": 1e6, "I": 10, "R": 0, "V": 0},
    "equations": {
        "S": "-beta * S * I / 1e6 - v * S",
        "I": "beta * S * I / 1e6 - g * I",
        "R": "g * I",
        "V": "v * S",
    },
    "epidemic": {"infected": ["I"]},
}


def caught(function, *arguments, **keys):
    """The result, and the text of each notice by its code."""
    with warnings.catch_warnings(record=True, action="always") as found:
        result = function(*arguments, **keys)
    return result, {one.message.code: str(one.message) for one in found}


def decay(outputs, order=1, **solver):
    """Two runs, in the second of which x falls below c."""
    study = {
        "model": DECAY | {"order": order},
        "vary": {"c": {"values": [0, 0.4]}},
        "time": {"end": 2, "save_every": 0.5},
        "outputs": outputs,
        "solver": solver,
    }
    return caught(sc.run, study, workers=1)


@pytest.mark.parametrize(
    ("output", "solver"),
    [
        ("peak(log(x - c)) < 1", {}),
        ("first_time(log(x - c) > 1)", {}),
        ("peak(sin(t) * log(x - c))", {}),
        ("integral(log(x - c))", {}),
        ("integral(log(x - c))", {"check": "all"}),
        ("integral(log(x - c))", {"method": "abm", "step": 0.001}),
    ],
)
def test_the_other_outputs_of_the_run_are_right(output, solver):
    cube, notices = decay(SOUND | {"bad": output}, **solver)
    assert cube["status"].values.tolist() == [0, 7] and np.isnan(cube["bad"][1])
    for name, exact in {"last": np.exp(-2), "area": 1 - np.exp(-2), "half": np.log(2)}.items():
        np.testing.assert_allclose(cube[name], exact, rtol=1e-4)
    np.testing.assert_allclose(cube["path"][1], np.exp(-cube.time), rtol=1e-5)
    assert list(notices) == ["missing-values"]
    assert notices["missing-values"].startswith("bad has no value in 1 of 2 runs")
    assert sc.info(cube)["without_value"] == {"bad": 1}


def test_a_total_without_a_value_spares_a_caputo_run():
    cube, _ = decay({"bad": "cumulative(log(x - c))", "all": "cumulative(x)", "x": "x"}, order=0.8)
    assert cube["status"].values.tolist() == [0, 7] and np.isnan(cube["bad"]).values.tolist() == [
        0,
        1,
    ]
    np.testing.assert_allclose(cube["x"][1], cube["x"][0], rtol=1e-5)
    np.testing.assert_allclose(cube["all"], 1 - cube["x"][:, -1], rtol=1e-5)


def test_a_trajectory_and_a_first_time_keep_what_they_have():
    cube, _ = decay({"y": "log(x - c)", "z": "1 / t", "early": "first_time(log(x - c) < -1)"})
    assert np.isnan(cube["y"][1]).values.tolist() == [0, 0, 1, 1, 1]
    np.testing.assert_allclose(cube["z"][0], [np.nan, 2, 1, 2 / 3, 0.5])
    np.testing.assert_allclose(cube["early"], [1, -np.log(0.4 + 1 / np.e)], rtol=1e-5)
    assert cube["z"].attrs["estimated_error"] == 0


def test_a_run_whose_states_fail_still_has_no_outputs():
    model = DECAY | {"equations": {"x": "log(x - c - 0.9)"}}
    study = {"model": model, "time": {"end": 2}, "outputs": {"a": "integral(x)", "b": "at(x, 0)"}}
    cube, notices = caught(sc.run, study)
    assert list(notices) == ["failed-runs"] and np.isnan(cube["b"]).all()


def test_simulate_returns_the_states_beside_a_definition_without_a_value():
    run, notices = caught(sc.simulate, DECAY | {"define": {"y": "1 / t"}}, 1, outputs=["y"])
    assert run["x"][-1] == pytest.approx(np.exp(-1), rel=1e-5) and "missing-values" in notices


@pytest.fixture(scope="module")
def vaccinated():
    study = {
        "model": VACCINE,
        "vary": {"beta": [0.4, 0.6], "g": [0.15, 0.25]},
        "design": {"kind": "saltelli", "n": 32, "seed": 1, "tolerance": 1e-3, "max_n": 64},
        "scenarios": {"none": {}, "vaccine": {"v": 1e-3}},
        "time": {"end": 300},
        "outputs": {"R0": "R0", "over": "R0 > 2.5", "attack": "final(R)", "no": "log(0.55 - beta)"},
    }
    return caught(sc.run, study, workers=1)


def test_a_scenario_without_r0_keeps_its_other_outputs(vaccinated):
    cube, notices = vaccinated
    assert cube.sizes["run"] == 64 * 4  # the outputs that have values made the design grow
    assert (cube["status"][:, 1] == 8).all() and np.isfinite(cube["attack"]).all()
    assert np.isnan(cube["R0"][:, 1]).all() and np.isnan(cube["over"][:, 1]).all()
    np.testing.assert_allclose(cube["R0"][:, 0], cube["beta"] / cube["g"], rtol=1e-4)
    assert "at(Rt, 0)" in notices["missing-values"] and "failed-runs" not in notices


@pytest.mark.parametrize("analysis", [sc.sobol, sc.prcc, sc.given_data])
def test_analyses_leave_out_only_what_has_gaps(vaccinated, analysis):
    cube, _ = vaccinated
    found, notices = caught(analysis, cube)
    alone, _ = caught(analysis, cube, "R0[none]")
    index = next(iter(alone))
    assert "no-indices" in notices and found["output"].values.tolist() == ["R0", "over", "attack"]
    np.testing.assert_array_equal(found[index].sel(output="R0", scenario="none"), alone[index])
    assert np.isnan(found[index].sel(output="R0", scenario="vaccine")).all()
    assert np.isfinite(found[index].sel(output="attack")).all()
    with pytest.raises(sc.SweepcubeError, match=r"R0\[vaccine\] have no finite value"):
        analysis(cube, "R0[vaccine]")


@pytest.mark.slow
def test_the_report_calls_no_run_lost(vaccinated, tmp_path):
    path, _ = caught(sc.report, vaccinated[0], tmp_path / "report.html")
    text = path.read_text(encoding="utf-8")
    assert "R0, over have no value in 256 of 512 runs" in text
    assert "runs failed" not in text
    assert text.count("Sobol indices: none") == 3 and text.count("Sobol indices: vaccine") == 1


def test_a_study_is_refused_only_if_nothing_has_a_value():
    study = {"model": VACCINE, "outputs": {"R0": "R0"}}
    with pytest.raises(sc.SweepcubeError, match="vaccination that never ends"):
        sc.run(study | {"parameters": {"v": 1e-3}})
    cube, _ = caught(sc.run, study | {"vary": {"v": {"values": [0, 1e-3, 2e-3]}}})
    np.testing.assert_allclose(cube["R0"], [2.5, np.nan, np.nan], rtol=1e-4)


def test_a_function_and_a_table_keep_their_other_results():
    model = sc.Model.from_callable(lambda a: {"y": a, "z": np.inf if a > 1 else 0}, {"a": 1})
    study = {"vary": {"a": {"values": [1, 2]}}}
    called, _ = caught(sc.run, study | {"model": model}, workers=1)
    collected, _ = caught(sc.collect, study, {"run": [0, 1], "y": [1, 2], "z": [0, np.inf]})
    for cube in (called, collected):
        assert cube["status"].values.tolist() == [0, 7] and cube["y"].values.tolist() == [1, 2]
        np.testing.assert_array_equal(cube["z"], [0, np.nan])
