"""Stored cubes open in every later release. Never rewrite the files in fixtures/."""

import shutil
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

import sweepcube as sc
from studies import ROOT

VERSION_1 = ROOT / "tests" / "fixtures" / "format_1.nc"
pytestmark = pytest.mark.filterwarnings("ignore:Some first-order index")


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


def altered(**attributes):
    with netCDF4.Dataset(shutil.copy(VERSION_1, "cube.nc"), "a") as file:
        file.setncatts(attributes)


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda: Path("cube.nc").write_bytes(VERSION_1.read_bytes()[:9000]), "damaged"),
        (lambda: Path("cube.nc").touch(), "damaged"),
        (lambda: xr.Dataset({"sst": ("lat", [1.0])}).to_netcdf("cube.nc"), "not a sweepcube cube"),
        (lambda: altered(format_version=2), "format version 2.*Upgrade"),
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
