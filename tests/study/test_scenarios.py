"""Scenarios: each on the same rows, with every design and store."""

import numpy as np
import pytest
import xarray as xr

import sweepcube as sc
from sweepcube.cube import zarr_format
from sweepcube.execution.job import Job
from tests.support.notices import notices
from tests.support.studies import function, save, sir

SCENARIOS = {
    "as is": {},
    "small": {"N": 500},
    "fixed": {"gamma": 0.2},
    "half": {"beta": "beta / 2"},
}
LISTED = {"beta": {"values": [0.5, 0.6]}, "gamma": {"values": [0.1, 0.12]}}
AGES = {
    "dimensions": {"age": ["0-17", "18 to 64"]},
    "parameters": {"k": {"dims": ["age"], "values": [1, 2]}, "scale": 1},
    "initial": {"y": {"dims": ["age"], "values": [3, 4]}},
    "equations": {"y": "-scale * k * y"},
}


@pytest.mark.parametrize("kind", ["lhs", "sobol", "saltelli", "morris", "grid", "table"])
def test_each_scenario_is_the_sweep_that_it_stands_for(kind):
    study = (
        sir(8, kind) if kind not in ("grid", "table") else sir(vary=LISTED, design={"kind": kind})
    )
    cube, plain = sc.run({**study, "scenarios": SCENARIOS}), sc.run(study)
    assert cube.I.dims == ("run", "scenario", "time") and cube.status.dims == ("run", "scenario")
    xr.testing.assert_equal(cube.sel(scenario="as is", drop=True), plain)
    beta, gamma = plain.beta.values, plain.gamma.values
    for label, (b, g, size) in {
        "small": (beta, gamma, 500),
        "fixed": (beta, 0 * gamma + 0.2, 1000),
        "half": (beta / 2, gamma, 1000),
    }.items():
        vary = {"beta": {"values": b}, "gamma": {"values": g}}
        alone = sc.run(sir(vary=vary, design={"kind": "table"}, parameters={"N": size}))
        np.testing.assert_allclose(cube.I.sel(scenario=label), alone.I, rtol=1e-9)


def test_indices_and_differences_equal_exact_values():
    study = function({"y": "a + c * b"}, {"a": [0, 1], "b": [0, 1]}, {"n": 1024, "seed": 1})
    study["model"]["parameters"]["c"] = 1
    cube = sc.run({**study, "scenarios": {"low": {}, "high": {"c": 3}}})
    for estimator in ("saltelli", "chaos"):
        found = sc.sobol(cube, "y", estimator=estimator).ST.transpose("scenario", ...)
        np.testing.assert_allclose(found, [[0.5, 0.5], [0.1, 0.9]], atol=0.003)
        gap = sc.sobol(cube, "y[high] - y[low]", estimator=estimator)
        np.testing.assert_allclose(gap.ST, [0, 1], atol=0.003)


@pytest.mark.parametrize("name", ["cube.nc", "cube.zarr"])
def test_arrays_under_scenarios_are_stored_resumed_and_extended(monkeypatch, name):
    monkeypatch.setattr(zarr_format, "SHARD_BYTES", 2**12)
    swapped = {"k": {"dims": ["age"], "values": [5, 1]}}
    study = {
        "model": AGES,
        "vary": {"scale": [0.5, 1], "k[18 to 64]": [1, 2]},
        "design": {"kind": "sobol", "n": 32, "seed": 1},
        "scenarios": {"base": {}, "double": {"k": "2 * k"}, "swapped": swapped},
        "time": {"end": 1, "save_every": 0.5},
        "outputs": {"y": "y", "last": "final(y)", "all": "final(sum(y))"},
    }
    sc.run(study, name).close()
    solve = Job.solve_chunk
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Job, "solve_chunk", lambda j, a, b: solve(j, a, b) if a < 64 else 1 / 0)
        sc.run(study, name, n=128, workers=1)
    assert sc.info(name)["unfinished"]["runs_done"] == 64
    with pytest.raises(sc.SweepcubeError, match=r"\[scenarios\] double"):
        sc.run({**study, "scenarios": {"base": {}}}, name, n=128)
    cube = sc.run(name, name, n=128)
    xr.testing.assert_identical(cube, sc.run(study, n=128))
    own = np.column_stack([np.ones(128), cube["k[18 to 64]"]])
    rates = np.stack([own, 2 * own, 0 * own + [5, 1]], 1) * cube.scale.values[:, None, None]
    exact = np.array([3, 4])[:, None] * np.exp(-rates[..., None] * cube.time.values)
    assert cube.y.dims == ("run", "scenario", "age", "time")
    np.testing.assert_allclose(cube.y, exact, rtol=1e-5)
    np.testing.assert_allclose(cube["last"], exact[..., -1], rtol=1e-5)
    np.testing.assert_allclose(sc.simulate(cube, run=3).y, exact[3], rtol=1e-5)
    other = sc.convert(name, "copy.zarr" if name == "cube.nc" else "copy.nc")
    xr.testing.assert_identical(sc.open_cube(other), cube)


def test_a_run_fails_only_in_its_own_scenario(cli):
    study = function({"y": "log(a - c)"}, {"a": {"values": [1, 3]}}, {})
    study["model"]["parameters"]["c"] = 0
    result = cli("run", save({**study, "scenarios": {"none": {}, "two": {"c": 2}}}))
    assert "y has no value in 1 of 4 runs" in result.stderr and "scenario two" in result.stdout
    np.testing.assert_allclose(sc.open_cube("study.nc").y, [[0, np.nan], [np.log(3), 0]])


def test_a_parameter_called_scenario_works_as_before():
    study = function({"y": "2 * scenario"}, {"scenario": {"values": [1, 2]}}, {})
    assert sc.query(sc.run(study), "scenario > 1").y.item() == 4
    with pytest.raises(sc.SweepcubeError, match="dimension called scenario"):
        sc.run({**study, "scenarios": {"a": {}}})


@pytest.mark.parametrize(
    ("scenarios", "expected"),
    [
        ({"a": {"betta": 1}}, r"\[scenarios.a\] betta.*Did you mean 'beta'"),
        ({"a": {"beta": "I / 2"}}, "only parameters"),
        ({"a": 0.5}, "a table of parameters"),
        ({"a/b": {}}, "cannot hold"),
        ({"a": {"a": 1.5}}, "Caputo order"),
    ],
)
def test_bad_scenarios_are_named(scenarios, expected):
    with pytest.raises(sc.SweepcubeError, match=expected):
        sc.Study(**sir(scenarios=scenarios))


def test_what_takes_no_scenarios_says_so():
    study = sir(scenarios=SCENARIOS)
    for refused in (lambda: sc.sample(study), lambda: sc.fit(study, {"time": [1, 2], "I": [1, 2]})):
        with pytest.raises(sc.SweepcubeError, match=r"no \[scenarios\]"):
            refused()


def test_expressions_say_where_a_stored_parameter_is_not_the_one_that_was_used():
    model = {
        "parameters": {"k": 1, "cut": 0, "size": 1},
        "series": {"m": {"times": [0, 9], "values": [1, 0.8]}},
        "initial": {"y": "size"},
        "equations": {"y": "-k * m(t) * (1 - cut) * y"},
        "events": [{"at": 1, "set": {"cut": 0.5}}],
    }
    study = {
        "model": model,
        "vary": {"k": [1, 2]},
        "design": {"n": 64, "seed": 1},
        "scenarios": {"base": {}, "slow": {"k": "k / 2"}, "large": {"size": "2.7 * size"}},
        "time": {"end": 2},
        "outputs": {"y": "y", "share": "final(y) / size"},
    }
    cube = sc.run(study)
    assert sc.query(cube, "k[base] > 1.5 and share[slow] > 0").sizes["run"] == (cube.k > 1.5).sum()
    with pytest.raises(sc.SweepcubeError, match="events change cut"):
        sc.query(cube, columns="integral(cut * y)")
    assert sc.query(cube, columns="1 * size")["1 * size"][0].values.tolist() == [1, 1, 2.7]
    with notices("within-solver-error"):
        sc.sobol(cube, "share[base] - share[large]")
