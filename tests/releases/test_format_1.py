"""Stored cubes open in every later release. Never rewrite the files in fixtures/."""

import errno
import os
import shutil
from pathlib import Path
from types import SimpleNamespace

import netCDF4
import numpy as np
import pytest
import xarray as xr

import sweepcube as sc
from sweepcube.execution.job import Job
from tests.support.notices import notices
from tests.support.studies import ROOT

FIXTURES = ROOT / "tests" / "fixtures"
VERSION_1 = FIXTURES / "format_1.nc"
# The study of format_1_caputo.nc. That of the unfinished sweep has n = 64, and no seed.
CAPUTO = {
    "model": "sir",
    "vary": {"a": [0.7, 1.0], "beta": [0.3, 0.5]},
    "design": {"kind": "sobol", "n": 16, "seed": 1},
    "time": {"end": 150, "save_every": 15},
    "outputs": {"peak_I": "peak(I)", "I": "I"},
}
pytestmark = pytest.mark.allow_notices("sampling-error", "cut-off")


def test_format_1_opens_and_can_be_analysed_solved_again_and_extended():
    cube = sc.open_cube(VERSION_1)
    assert dict(cube.sizes) == {"run": 64, "time": 11}
    np.testing.assert_allclose(cube.R0, cube.beta / cube.gamma)
    np.testing.assert_allclose(
        cube.peak_I, 1000 - 1000 / cube.R0 * (1 + np.log(0.999 * cube.R0)), rtol=1e-6
    )
    assert sc.info(cube)["status"] == {"success": 64}
    assert np.isfinite(sc.sobol(cube, "peak_I").ST).all()
    np.testing.assert_allclose(sc.simulate(cube, run=5).I, cube.I[5], rtol=1e-5)
    larger = sc.run(cube, shutil.copy(VERSION_1, "cube.nc"), n=32)
    xr.testing.assert_equal(larger.isel(run=slice(64)), cube)


def test_a_caputo_cube_of_format_1_is_extended_with_the_step_that_was_chosen_for_it():
    cube = sc.open_cube(FIXTURES / "format_1_caputo.nc")
    larger = sc.run(CAPUTO, shutil.copy(FIXTURES / "format_1_caputo.nc", "cube.nc"), n=32)
    xr.testing.assert_equal(larger.isel(run=slice(16)), cube)
    assert sc.info(larger)["methods"] == {"abm": 32}
    assert sc.info(larger)["solver"]["step"] == sc.info(cube)["solver"]["step"]
    xr.testing.assert_allclose(sc.run(cube, n=32), larger, rtol=1e-10)


def test_a_table_cube_of_format_1_needs_no_other_file():
    cube = sc.open_cube(FIXTURES / "format_1_table.nc")
    assert list(cube.beta.values) == [0.25, 0.3, 0.41, 0.5, 0.35]
    assert (sc.info(cube)["design_runs"], sc.query(cube, "R0 > 3").sizes["run"]) == (5, 2)
    xr.testing.assert_allclose(sc.run(cube).drop_vars("method"), cube.drop_vars("method"), 1e-6)


def test_an_unfinished_sweep_of_format_1_is_finished(monkeypatch):
    shutil.copytree(FIXTURES / "format_1_unfinished.nc.partial", "cube.nc.partial")
    assert sc.info("cube.nc")["runs_done"] == 32
    starts, solve = [], Job.solve_chunk
    monkeypatch.setattr(Job, "solve_chunk", lambda job, a, b: starts.append(a) or solve(job, a, b))
    cube = sc.run({**CAPUTO, "design": {"kind": "sobol", "n": 64}}, "cube.nc")
    assert min(starts) == 32 and not Path("cube.nc.partial").exists()
    assert sc.info(cube)["methods"] == {"abm": 64}
    xr.testing.assert_allclose(sc.run(cube), cube, rtol=1e-10)


def altered(**attributes):
    with netCDF4.Dataset(shutil.copy(VERSION_1, "cube.nc"), "a") as file:
        file.setncatts(attributes)


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda: Path("cube.nc").write_bytes(VERSION_1.read_bytes()[:9000]), "damaged"),
        (lambda: Path("cube.nc").touch(), "damaged"),
        (lambda: xr.Dataset({"sst": ("lat", [1.0])}).to_netcdf("cube.nc"), "not a sweepcube cube"),
        (lambda: altered(format_version=4), "format version 4.*Upgrade"),
        (lambda: altered(study="{"), "damaged"),
        (
            lambda: altered(
                study='{"model": "/some/file", "vary": {}, "design": {}, "outputs": {}}'
            ),
            "damaged",
        ),
    ],
)
def test_other_files_get_a_clear_message(cli, make, expected):
    make()
    with pytest.raises(sc.SweepcubeError, match=rf"cube\.nc: .*{expected}"):
        sc.open_cube("cube.nc")
    assert [
        cli(command, "cube.nc").returncode for command in ("info", "sobol", "query", "report")
    ] == [2] * 4


@pytest.mark.parametrize("name", ["I", "peak_I", "beta"])
def test_one_wrong_bit_is_noticed_when_it_is_read(name):
    content, values = bytearray(VERSION_1.read_bytes()), sc.open_cube(VERSION_1)[name].values
    content[content.index(values.flat[37].tobytes())] ^= 1
    Path("cube.nc").write_bytes(content)
    with pytest.raises(sc.SweepcubeError, match="damaged"):
        sc.sobol("cube.nc", ["peak_I", "I"])


@pytest.mark.skipif(os.name != "posix", reason="needs flock")
def test_a_file_system_without_locks_is_named(monkeypatch):
    def no_locks(*_, **__):
        raise OSError(errno.ENOLCK, "No locks available")

    def hdf_error(*_):
        raise OSError(-101, "NetCDF: HDF error")

    monkeypatch.setattr("fcntl.flock", no_locks)
    with notices("no-file-locks", also=["cut-off"]):
        assert sc.convert(sc.run({**CAPUTO, "vary": {"beta": [0.3, 0.5]}}), "cube.zarr").is_dir()
    monkeypatch.setattr(
        "sweepcube.cube.opening.netCDF4",
        SimpleNamespace(
            Dataset=hdf_error,
            get_chunk_cache=netCDF4.get_chunk_cache,
            set_chunk_cache=netCDF4.set_chunk_cache,
        ),
    )
    with pytest.raises(sc.SweepcubeError, match=r"no file locks.*HDF5_USE_FILE_LOCKING=FALSE"):
        sc.open_cube(shutil.copy(VERSION_1, "cube.nc"))
