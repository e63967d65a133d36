"""The warnings that a cube keeps come back as notices."""

import numpy as np
import pytest

import sweepcube as sc
from sweepcube.cube.warnings import notices_about, notices_of
from tests.support.notices import notices
from tests.support.studies import ishigami, sir


@pytest.mark.parametrize("path", ["cube.nc", "cube.zarr"])
def test_a_notice_keeps_its_code_and_its_outputs(path):
    with notices("cut-off") as texts:
        sc.run(sir(8, "lhs", time={"end": 10}), path).close()
    cube = sc.open_cube(path)
    assert notices_of(cube) == [("cut-off", texts["cut-off"], ("peak_I",))]
    assert cube.attrs["warnings"] == cube.peak_I.attrs["warnings"] == texts["cut-off"]
    assert (notices_about(cube, ["peak_I"]), notices_about(cube, ["I"])) == (notices_of(cube), [])


def test_a_cube_without_warnings_has_no_codes():
    cube = sc.run(ishigami(8, kind="lhs"))
    assert (notices_of(cube), cube.attrs["warnings"]) == ([], "")
    assert "warning_codes" not in cube.attrs


def test_a_collected_cube_keeps_codes_too():
    a = np.linspace(0, 1, 50)
    with notices("renumbered-runs", "dependent-inputs"):
        cube = sc.collect({"run": 1 + np.arange(50), "a": a, "b": a, "y": a}, inputs="a,b")
    assert [one.code for one in notices_of(cube)] == ["renumbered-runs", "dependent-inputs"]
