import io
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweepcube as sc
from tests.support.studies import function, save, sir

OUTPUTS = {"R0": "R0", "peak_I": "peak(I)", "late": "first_time(I > 300)", "I": "I"}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("query") / "cube.nc"
    sc.run(sir(1500, "lhs", outputs=OUTPUTS), path).close()
    return path


@pytest.fixture(scope="module")
def whole(path):
    return xr.load_dataset(path)


@pytest.mark.parametrize(
    ("where", "mask"),
    [
        ("R0 > 3 and peak_I < 0.4 * N", lambda c: (c.R0 > 3) & (c.peak_I < 400)),
        ("beta / gamma >= 9 or run == 7", lambda c: (c.R0 >= 9) | (c.run == 7)),
        ("not late > 30", lambda c: c.late <= 30),
        ("late != 1 or R0 < 2", lambda c: c.late.notnull() | (c.R0 < 2)),
        (
            "at(I, 25) > final(I) + trough(I)",
            lambda c: c.I.interp(time=25) > c.I[:, -1] + c.I.min("time"),
        ),
        (
            "peak_time(I) == 30 and peak(I) > 400",
            lambda c: (c.I.idxmax("time") == 30) & (c.I.max("time") > 400),
        ),
        ("integral(I) > 9000", lambda c: c.I.integrate("time") > 9000),
        ("first_time(I > 100) == 20", lambda c: (c.I[:, 1] <= 100) & (c.I[:, 2] > 100)),
        ("missing(late)", lambda c: c.late.isnull()),
        ("min(first_time(I > 400), 999) == 999", lambda c: c.I.max("time") <= 400),
        ("status != 0", lambda c: c.run < 0),
    ],
)
def test_filters_equal_plain_xarray(path, whole, where, mask):
    xr.testing.assert_identical(sc.query(path, where), whole.isel(run=mask(whole).values))


@pytest.mark.parametrize("lazy", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_sort_limit_columns_times_and_export(cli, monkeypatch, path, whole, lazy):
    if lazy:
        monkeypatch.setattr("sweepcube.cube.gather._EAGER_BYTES", 0)
        monkeypatch.setattr("sweepcube.cube.gather._LONGEST_GAP_BYTES", 100)
        monkeypatch.setattr("sweepcube.cube.reader._BLOCK_BYTES", 2000)
    expected = whole[["peak_I", "I"]].sortby(-whole.peak_I).isel(run=slice(400)).sel(time=[50, 20])
    found = sc.query(
        path, columns=["peak_I", "I"], times=[50, 20], sort="peak_I", descending=True, limit=400
    )
    assert (found.I.chunks is not None) == lazy
    xr.testing.assert_identical(found.compute(), expected)

    options = ["--columns", "peak_I,I", "--times", "50,20", "--sort", "-peak_I", "--limit", 400]
    cli("query", path, *options, "-o", "part.nc")
    xr.testing.assert_identical(sc.open_cube("part.nc"), expected)
    table = pd.read_csv(
        io.StringIO(cli("query", path, *options, "--format", "csv").stdout),
        dtype={"I": object},
    )
    assert list(table) == ["run", "time", "peak_I", "I"]
    np.testing.assert_array_equal(table.I.astype(float), expected.I.values.ravel())
    np.testing.assert_array_equal(table.run, np.repeat(expected.run, 2))


def test_missing_values_sort_last_and_export_as_null(cli, path, whole):
    records = json.loads(
        cli("query", path, "--sort", "late", "--descending", "--format", "json").stdout
    )
    assert len(records) == 1500 and "I" not in records[0]
    assert (records[0]["late"], records[-1]["late"]) == (whole.late.max(), None)
    limited = cli("query", path, "--where", "run >= 750", "--limit", 5)
    assert "750 of 1,500 runs (50.00%); the first 5" in limited.stderr
    assert len(cli("query", path).stdout.splitlines()) == 51
    assert cli("query", path, "--where", "R0 < 0", "--format", "json").stdout.split() == ["[", "]"]


def test_summary(cli, path, whole):
    found, part = sc.query(path, "R0 > 2.5", summary=True), whole.isel(run=whole.R0 > 2.5)
    assert found.attrs["share"] == (whole.R0 > 2.5).mean()
    assert found.late.sel(statistic="count") == part.late.count() < part.sizes["run"]
    for name in ("beta", "late", "I"):
        values = part[name]
        expected = [
            values.mean("run"),
            values.std("run", ddof=1),
            *values.quantile([0, 0.05, 0.25, 0.5, 0.75, 0.95, 1], "run"),
        ]
        np.testing.assert_allclose(found[name][2:], expected, rtol=1e-12)
    assert "median" in cli("query", path, "--summary").stdout


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["--where", "R_0 > 1"], "Did you mean 'R0'?"),
        (["--where", "I > 1"], "peak(I)"),
        (["--where", "R0 = 1"], "=="),
        (["--where", "peak(R0) > 1"], "stored trajectory"),
        (["--where", "open('x')"], "not Python code"),
        (["--columns", "peakI"], "Did you mean 'peak_I'?"),
        (["--times", "12"], "The nearest is 10"),
        (["--limit", "-1"], "0 or more"),
    ],
)
def test_refusals(cli, path, arguments, expected):
    result = cli("query", path, *arguments)
    assert result.returncode == 2 and expected in result.stderr


def test_a_query_never_replaces_its_cube(cli, path):
    assert "its own source" in cli("query", path, "-o", path, "--overwrite").stderr


def test_as_grid():
    vary = {"a": {"values": [3, 1, 2]}, "b": {"low": 0, "high": 1, "num": 2}}
    cube = sc.run(function({"y": "10 * a + b"}, vary, {}))
    grid = sc.as_grid(cube)
    assert grid.y.dims == ("a", "b") and list(grid.a) == [3, 1, 2]
    np.testing.assert_array_equal(grid.y, 10 * grid.a + grid.b)
    part = sc.as_grid(sc.query(cube, "y > 10", sort="y"))
    np.testing.assert_array_equal(part.y, grid.y.where(grid.y > 10))
    paths = sc.as_grid(sc.run(sir(vary={"beta": {"values": [0.2, 0.3]}}, design={})))
    assert paths.I.dims == ("beta", "time")
    with pytest.raises(sc.SweepcubeError, match="needs a grid design"):
        sc.as_grid(sc.run(sir(8)))


@pytest.mark.parametrize(
    "vary",
    [
        {"beta": [0.2, 0.5]},
        pytest.param({"order": [0.7, 1], "S_init": [500, 900]}, marks=pytest.mark.slow),
    ],
)
def test_a_stored_run_is_solved_again_from_the_cube_alone(cli, vary):
    cli("run", save(sir(8, vary=vary)))
    cube = sc.query("study.nc", sort="peak_I", limit=3)
    run = cube.run[2]
    again = sc.simulate(cube, run=run)
    assert set(again) == {"peak_I", "S", "I", "R"}
    np.testing.assert_array_equal(again.I, cube.I[2])
    assert again.peak_I == cube.peak_I[2]
    records = json.loads(cli("simulate", "study.nc", "--run", int(run), "--format", "json").stdout)
    assert [record["S"] for record in records] == list(again.S)
    assert "no run 99" in cli("simulate", "study.nc", "--run", 99).stderr
