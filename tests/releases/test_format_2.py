"""Format 2, with arrays, series and events, opens, extends and resumes. Never rewrite fixtures/."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp

import sweepcube as sc
from sweepcube.execution.job import Job
from tests.support.studies import ROOT

FIXTURES = ROOT / "tests" / "fixtures"
CONTACTS, SIZES = np.array([[3.0, 1.0], [1.0, 2.0]]), np.array([700.0, 300.0])
DAYS, MOBILITY = [0, 30, 200], [1, 0.8, 1]
# The study of each format_2 cube. That of the unfinished sweeps has n = 64.
STUDY = {
    "model": {
        "dimensions": {"age": ["young", "old"]},
        "parameters": {
            "beta": 0.1,
            "ill": 5,
            "cut": 0,
            "depth": 0,
            "N": {"dims": ["age"], "values": SIZES.tolist()},
            "C": {"dims": ["age", "age"], "values": CONTACTS.tolist()},
        },
        "series": {"mobility": {"times": DAYS, "values": MOBILITY}},
        "initial": {"S": "N - 1", "I": {"dims": ["age"], "values": 1}},
        "define": {"infection": "beta * (1 - cut) * mobility(t) * S * (C @ (I / N))"},
        "equations": {"S": "-infection", "I": "infection - I / ill"},
        "events": [{"when": "sum(I) > 50", "set": {"cut": "depth"}, "once": True}],
    },
    "vary": {"beta": [0.15, 0.2], "ill": {"dist": "integer", "low": 4, "high": 6}},
    "design": {"kind": "sobol", "n": 16, "seed": 1},
    "scenarios": {"open": {}, "closed": {"depth": 0.3}},
    "time": {"end": 200, "save_every": 20},
    "outputs": {"cases": "cumulative(sum(infection))", "I": "I"},
    "labels": {"cases": {"name": "Infections", "unit": "people"}},
}


def cases_by_scipy(beta, ill, depth):
    def rates(t, y, cut):
        force = beta * (1 - cut) * np.interp(t, DAYS, MOBILITY) * CONTACTS @ (y[2:] / SIZES)
        return [*-force * y[:2], *force * y[:2] - y[2:] / ill]

    def many(t, y, cut):
        return y[2] + y[3] - 50

    many.terminal, tight = True, {"rtol": 1e-10, "atol": 1e-10}
    first = solve_ivp(rates, (0, 200), [*SIZES - 1, 1, 1], args=(0,), events=many, **tight)
    rest = solve_ivp(rates, (first.t[-1], 200), first.y[:, -1], args=(depth,), **tight)
    return 998 - rest.y[:2, -1].sum()


def assert_right(cube, runs):
    assert dict(cube.sizes) == {"run": runs, "scenario": 2, "age": 2, "time": 11}
    assert not cube.status.any()
    assert (cube.cases.long_name, cube.cases.units) == ("Infections", "people")
    for run in (cube.isel(run=0), cube.isel(run=-1)):
        expected = [cases_by_scipy(float(run.beta), float(run.ill), depth) for depth in (0, 0.3)]
        np.testing.assert_allclose(run.cases, expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("suffix", "copy"),
    [("nc", shutil.copy), pytest.param("zarr", shutil.copytree, marks=pytest.mark.slow)],
)
def test_a_cube_opens_whole_and_is_extended(suffix, copy):
    cube = sc.open_cube(FIXTURES / f"format_2.{suffix}").load()
    assert_right(cube, 16)
    xr.testing.assert_allclose(sc.run(cube), cube, rtol=1e-5, atol=1e-6)
    larger = sc.run(STUDY, copy(FIXTURES / f"format_2.{suffix}", f"cube.{suffix}"), n=32)
    xr.testing.assert_equal(larger.isel(run=slice(16)), cube)
    assert_right(larger, 32)


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_an_unfinished_sweep_is_finished(monkeypatch, suffix):
    shutil.copytree(FIXTURES / f"format_2_unfinished.{suffix}.partial", f"cube.{suffix}.partial")
    done = sc.info(f"cube.{suffix}")["runs_done"]
    starts, solve = [], Job.solve_chunk
    monkeypatch.setattr(Job, "solve_chunk", lambda job, a, b: starts.append(a) or solve(job, a, b))
    cube = sc.run(STUDY, f"cube.{suffix}", n=64)
    assert min(starts) == done > 0 and not Path(f"cube.{suffix}.partial").exists()
    assert_right(cube, 64)


def test_a_posterior_is_swept_drawn_and_reported():
    file = FIXTURES / "posterior_0.2.0.nc"
    design = {"kind": "table", "file": str(file)}
    cube = sc.run({"model": "sir", "design": design, "outputs": {"R0": "R0"}})
    draws = xr.load_dataset(file).posterior.sel(parameter="beta").values.ravel()
    np.testing.assert_allclose(np.sort(cube.R0), np.sort(draws) / 0.1)

    fit, axes = xr.load_dataset(file).sel(series="cases"), sc.plot(file)
    points, curve = (line.get_xydata().T for line in axes.lines)
    np.testing.assert_array_equal(points, [[7, 14, 21, 28, 35], [5, 17, 66, 196, 301]])
    np.testing.assert_array_equal(curve, [fit.curve_time, fit.curve])
    for band, name in zip(axes.collections, ("predictive", "curve"), strict=True):
        edges = {*fit[f"{name}_low"].values, *fit[f"{name}_high"].values}
        assert set(band.get_paths()[0].vertices[:, 1]) == edges

    page = sc.report(file, "fit.html").read_text("utf-8")
    assert "transmission rate, 0.3035 per day (0.2973 to 0.3107)" in page
