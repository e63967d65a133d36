"""Sweeps on one machine, and the cubes that they write."""

import json
import pickle
import socket
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

import sweepcube as sc
from sweepcube.execution import chunking
from tests.support.notices import notices
from tests.support.studies import flag, scalar_model, sir


@pytest.mark.parametrize("order", [1, 0.8])
@pytest.mark.parametrize("kind", ["saltelli", "lhs"])
def test_results_do_not_depend_on_workers_chunks_or_storage(monkeypatch, order, kind):
    outputs = {
        "top": "peak(I)",
        "when": "first_time(I > 50)",
        "log_I": "log(I)",
        "sum": "integral(I)",
    }
    study = sir(128, kind, parameters={"a": order}, outputs=outputs)
    expected = sc.run(study, workers=1)
    for rows, workers in [(1, 2), (7, 1), (100, 2)]:
        monkeypatch.setattr(chunking, "TARGET_BYTES", rows * 140)
        xr.testing.assert_identical(sc.run(study, f"{rows}.nc", workers=workers), expected)


@pytest.mark.parametrize("solver", [{}, {"method": "abm", "step": 0.01}])
@pytest.mark.allow_notices("failed-runs")
def test_a_failing_run_changes_no_other(solver):
    def sweep(values):
        return sc.run(
            {
                "model": scalar_model("k * y**2 - y", 1, k=0),
                "vary": {"k": {"values": values}},
                "time": {"end": 5},
                "solver": solver,
                "outputs": {"y": "y", "top": "peak(t * y)"},
            }
        ).drop_vars("run")

    good = np.linspace(0, 0.9, 70)
    mixed = sweep(np.insert(good, [0, 3, 40], [5, 1e300, 7]))
    assert np.flatnonzero(mixed.status).tolist() == [0, 4, 42]
    assert np.isnan(mixed.y[4]).all()
    xr.testing.assert_equal(mixed.isel(run=mixed.status == 0), sweep(good))


@pytest.mark.parametrize(
    "method",
    ["dop853", "rodas4", "radau", "abm", "abm-direct", "abm-implicit", "nsfd", "collocation"],
)
def test_a_workspace_remembers_nothing(method):
    """Runs A, then B, then A again pass through the same lanes."""
    from sweepcube.execution.job import Job
    from sweepcube.study.study import plan_of

    job = Job(plan_of(sc.Study(**sir(solver={"method": method, "step": 0.5}))))
    rows = np.repeat([[0.3, np.nan, 0.45, 0.3], [0.1, 0.1, 0.06, 0.1]], 32, axis=1)
    solution = job.evaluator.solve(rows)
    assert not solution.status[:32].any()
    np.testing.assert_array_equal(solution.paths[:, :32], solution.paths[:, -32:])
    np.testing.assert_array_equal(solution.scalars[:, :32], solution.scalars[:, -32:])


def test_plain_xarray_reads_the_cube_which_can_be_run_again():
    made = sc.run(sir(), "cube.nc")
    with xr.open_dataset("cube.nc") as cube:
        xr.testing.assert_identical(cube, made)
        assert dict(cube.sizes) == {"run": 256, "time": 11}
        assert set(cube.coords) == {"run", "time", "beta", "gamma"}
        assert (cube.peak_I.dims, cube.I.dims) == (("run",), ("run", "time"))
        assert flag(cube.status[0]) == "success"
        assert len(cube.status.flag_values) == len(cube.status.flag_meanings.split())
        assert cube.attrs["format_version"] == 3
        assert cube.attrs["sweepcube_version"] == sc.__version__
        xr.testing.assert_identical(sc.run(json.loads(cube.attrs["study"])), made)
    assert [path.name for path in Path().iterdir()] == ["cube.nc"]


def test_an_existing_file_is_never_lost_without_overwrite():
    Path("cube.nc").write_text("precious")
    with pytest.raises(sc.SweepcubeError, match="--overwrite"):
        sc.run(sir(), "cube.nc")
    assert [path.read_text() for path in Path().iterdir()] == ["precious"]
    assert sc.run(sir(), "cube.nc", overwrite=True).sizes["run"] == 256


def test_a_file_that_appears_during_the_sweep_is_not_replaced(monkeypatch):
    def appear(*_):
        Path("cube.nc").write_text("precious")
        return {}

    with monkeypatch.context() as patch:
        patch.setattr("sweepcube.api.sweep.check_sweep", appear)
        with pytest.raises(sc.SweepcubeError, match="exists"):
            sc.run(sir(), "cube.nc")
    assert Path("cube.nc").read_text() == "precious"
    assert sc.info("cube.nc.partial")["runs_done"] == 256


def test_a_reader_keeps_its_cube_during_a_rerun():
    expected = sc.run(sir(), "cube.nc").peak_I.values
    with netCDF4.Dataset("cube.nc") as held:
        assert sc.run(sir(16), "cube.nc", overwrite=True).sizes["run"] == 64
        np.testing.assert_array_equal(held["peak_I"][:], expected)


@pytest.mark.slow
def test_threads_may_read_and_write_cubes_at_once():
    expected = sc.run(sir(), "shared.nc").I.values

    def work(turn):
        if turn % 4 == 0:
            return sc.run(sir(), f"{turn}.nc").I.values
        with sc.open_cube("shared.nc") as cube:
            return cube.I.values

    with ThreadPoolExecutor(8) as pool:
        for values in pool.map(work, range(80)):
            np.testing.assert_array_equal(values, expected)


def test_the_default_opens_no_port(monkeypatch):
    def refuse(*_):
        raise AssertionError("a socket was bound")

    monkeypatch.setattr(socket.socket, "bind", refuse)
    assert not sc.run(sir(), "cube.nc").status.any()


def test_awkward_attribute_values_are_stored():
    study = sir(title="β \0 <b>", design={"n": 8, "seed": 2**200, "second_order": True})
    stored = json.loads(sc.run(study, "cube.nc").attrs["study"])
    assert stored["design"] == {"kind": "saltelli", "n": 8, "seed": 2**200, "second_order": True}
    assert stored["title"] == study["title"]


def test_studies_and_cubes_survive_pickling_and_saving():
    study = sc.Study(**sir(vary={"gamma": {"relative": 0.1}, "beta": np.array([0.2, 0.4])}))
    study.save("saved.toml")
    cube = sc.run(study, "cube.nc")
    xr.testing.assert_identical(sc.run("saved.toml"), cube)
    xr.testing.assert_identical(sc.run(pickle.loads(pickle.dumps(study))), cube)
    xr.testing.assert_identical(pickle.loads(pickle.dumps(cube)), cube)


def test_order_and_any_initial_value_can_be_set_on_any_model():
    model = {**scalar_model("-k * y", "2 * k", k=1), "name": "decay"}
    cube = sc.run(
        {
            "model": model,
            "vary": {"order": {"values": [0.5, 1]}, "y_init": {"values": [3]}},
            "time": {"end": 1},
        }
    )
    np.testing.assert_allclose(cube.final_y, [3 * 0.4275835762, 3 / np.e], rtol=1e-3)


def test_float32_and_compression():
    plain = sc.run(sir(1024, time={"end": 200}), "plain.nc")
    small = sc.run(
        sir(1024, time={"end": 200}, storage={"dtype": "float32", "compress": True}), "small.nc"
    )
    np.testing.assert_array_equal(small.I, plain.I.astype(np.float32))
    np.testing.assert_array_equal(small.peak_I, plain.peak_I)
    assert Path("small.nc").stat().st_size < 0.45 * Path("plain.nc").stat().st_size
    runs, times = small.I.encoding["chunksizes"]
    assert runs <= 4096 / 16 and times <= 201 / 6  # neither a run nor a time touches much


def test_a_value_beyond_float32_is_flagged():
    with notices("missing-values") as texts:
        cube = sc.run(sir(4, outputs={"huge": "1e60 * I"}, storage={"dtype": "float32"}))
    assert "invalid_output" in texts["missing-values"]
    assert np.isnan(cube.huge).all()
