"""What release 0.2.0 stored of the built-in models opens, resumes and extends."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sweepcube as sc
from sweepcube.cube.warnings import notices_of
from sweepcube.execution.job import Job
from tests.support.release_fixtures import RUNS, RUNS_DONE, STUDIES
from tests.support.studies import ROOT

FIXTURES = ROOT / "tests" / "fixtures" / "0.2.0"
SIZES = {
    "sir": {"run": RUNS, "scenario": 2, "time": 5},
    "seitrv_caputo": {"run": RUNS, "time": 5},
}
# The fixtures may come from another processor. Collocation takes other steps than it did there, so
# it agrees to its own tolerance.
AS_RELEASED = {"sir": 1e-8, "seitrv_caputo": 1e-6}
pytestmark = pytest.mark.allow_notices("cut-off")
each_format = pytest.mark.parametrize("suffix", ["nc", "zarr"])
each_model = pytest.mark.parametrize(
    "name", ["sir", pytest.param("seitrv_caputo", marks=pytest.mark.slow)]
)


@pytest.fixture
def solved(monkeypatch):
    """The runs that are solved, in place of being taken from what was stored."""
    runs, solve = set(), Job.solve_chunk

    def counting(job, start, stop):
        runs.update(range(start, stop))
        return solve(job, start, stop)

    monkeypatch.setattr(Job, "solve_chunk", counting)
    return runs


def assert_new_runs_are_fresh(cube, fresh, first):
    xr.testing.assert_equal(cube.isel(run=slice(first, None)), fresh.isel(run=slice(first, None)))


def as_released(name):
    """The study with the released choice of methods, which its stored sweeps must keep."""
    return {**STUDIES[name], "solver": {**STUDIES[name].get("solver", {}), "edition": 1}}


@each_format
@pytest.mark.parametrize("name", STUDIES)
def test_a_cube_opens_whole(name, suffix):
    study, cube = STUDIES[name], sc.open_cube(FIXTURES / f"{name}.{suffix}").load()
    assert dict(cube.sizes) == SIZES[name]
    assert list(cube.data_vars) == [*study["outputs"], "status", "method"]
    assert all(np.isfinite(cube[key]).all() for key in [*study["vary"], *study["outputs"]])
    assert sc.info(cube)["status"] == {"success": cube.status.size}
    assert sc.Study.load(FIXTURES / f"{name}.{suffix}").runs == RUNS
    xr.testing.assert_identical(cube, sc.open_cube(FIXTURES / f"{name}.nc"))


@each_format
def test_a_cube_keeps_its_scenarios_and_its_warning(suffix):
    cube = sc.open_cube(FIXTURES / f"sir.{suffix}")
    np.testing.assert_allclose(cube.R0, np.outer(cube.beta / cube.gamma, [1, 0.8]))
    (notice,) = notices_of(cube)
    assert notice == ("stored", cube.peak_I.attrs["warnings"], ("peak_I",))


@each_format
@each_model
def test_an_unfinished_sweep_gives_the_cube_of_an_uninterrupted_one(name, suffix, solved):
    shutil.copytree(FIXTURES / f"{name}_unfinished.{suffix}.partial", f"cube.{suffix}.partial")
    assert sc.info(f"cube.{suffix}")["runs_done"] == RUNS_DONE
    cube = sc.run(STUDIES[name], f"cube.{suffix}")
    assert solved == set(range(RUNS_DONE, RUNS)) and not Path(f"cube.{suffix}.partial").exists()
    released = sc.open_cube(FIXTURES / f"{name}.{suffix}")
    xr.testing.assert_equal(cube.isel(run=slice(RUNS_DONE)), released.isel(run=slice(RUNS_DONE)))
    xr.testing.assert_allclose(cube, released, rtol=AS_RELEASED[name], atol=1e-9)
    assert_new_runs_are_fresh(cube, sc.run(as_released(name)), RUNS_DONE)


@each_format
@each_model
def test_a_cube_is_extended(name, suffix, solved):
    stored, n = FIXTURES / f"{name}.{suffix}", 2 * STUDIES[name]["design"]["n"]
    (shutil.copytree if stored.is_dir() else shutil.copy)(stored, stored.name)
    larger = sc.run(STUDIES[name], stored.name, n=n)
    assert solved == set(range(RUNS, 2 * RUNS))
    xr.testing.assert_equal(larger.isel(run=slice(RUNS)), sc.open_cube(stored))
    assert_new_runs_are_fresh(larger, sc.run(as_released(name), n=n), RUNS)
