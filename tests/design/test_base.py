"""A new kind of design needs one class and one registration."""

import numpy as np
import pytest
import xarray as xr

import sweepcube as sc
from sweepcube.design.base import Design
from sweepcube.design.kinds import KINDS
from tests.support.studies import function

STUDY = function({"y": "a + b"}, {"a": [0, 1], "b": [0, 10]}, {"kind": "toy", "n": 32, "seed": 0})


class Kronecker(Design):
    """The multiples of some irrational numbers, modulo 1."""

    keys = ("n", "seed")
    random = nests = True
    phrase = "{n} Kronecker points"

    def rows(self, start, stop):
        steps = np.sqrt([2, 3, 5])[: len(self.factors)]
        return self.values_at(np.outer(steps, self.section.seed + np.arange(start, stop)) % 1)


def expected(runs):
    return np.sqrt(2) * np.arange(runs) % 1 + 10 * (np.sqrt(3) * np.arange(runs) % 1)


@pytest.mark.parametrize("path", ["cube.nc", "cube.zarr"])
def test_a_toy_design_is_run_stored_extended_and_queried(monkeypatch, path):
    monkeypatch.setitem(KINDS, "toy", Kronecker)
    sc.run(STUDY, path).close()
    with sc.open_cube(path) as cube:
        np.testing.assert_allclose(cube.y, expected(32))
        assert (sc.info(cube)["design"]["kind"], sc.info(cube)["design_runs"]) == ("toy", 32)
        assert list(sc.query(cube, "y > 5").run) == list(np.flatnonzero(expected(32) > 5))
        assert sc.prcc(cube, "y")["prcc"].sel(parameter="b") > 0.99
        with pytest.raises(sc.SweepcubeError, match=r"cube's is toy.*prcc and given-data"):
            sc.sobol(cube, "y")
    np.testing.assert_allclose(sc.run(STUDY, path, n=64).y, expected(64))


@pytest.mark.slow
def test_a_toy_design_is_reported(monkeypatch):
    monkeypatch.setitem(KINDS, "toy", Kronecker)
    assert "32 Kronecker points" in sc.report(sc.run(STUDY), "report.html").read_text("utf-8")


def test_a_cube_of_an_unknown_kind_is_read_as_a_plain_sample(monkeypatch):
    with monkeypatch.context() as registered:
        registered.setitem(KINDS, "toy", Kronecker)
        found = sc.query(sc.run(STUDY, "cube.nc"), "y > 5").load()
    xr.testing.assert_equal(sc.query("cube.nc", "y > 5"), found)
    with pytest.raises(sc.SweepcubeError, match="no such design"):
        sc.run("cube.nc")
