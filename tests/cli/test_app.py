import csv
import io
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sweepcube as sc
from tests.support.studies import COMMAND, ROOT, ishigami, save, sir


def test_help_imports_neither_numba_nor_dask():
    command = [sys.executable, "-X", "importtime", "-m", "sweepcube", "run", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "--workers" in result.stdout and "typer" in imported
    assert not imported & {"numba", "dask", "distributed", "numpy", "xarray"}


def test_quickstart(cli):
    result = cli("run", ROOT / "sweeps" / "quickstart.toml")
    assert result.returncode == 0
    assert "100%" in result.stderr and "warning" not in result.stderr
    cube = sc.open_cube("quickstart.nc")
    assert cube.sizes["run"] >= 30_000 and "order" in cube.coords
    order = sc.sobol(cube, "peak_I").sel(parameter="order")
    # With every peak inside the span, the order decides when it comes and not how high it is.
    assert cube.peak_day.max() < cube.time[-1] and order.ST < 0.02
    assert sc.info(cube)["methods"] == {"abm": cube.sizes["run"]}
    assert f"{order.ST:.3f} [{order.ST_low:.3f}, {order.ST_high:.3f}]" in result.stdout


@pytest.mark.filterwarnings("ignore:Some first-order index")
def test_every_format_holds_the_same_indices(cli):
    cli("run", save(ishigami(64, second_order=True)))
    expected = sc.sobol("study.nc")
    records = json.loads(cli("sobol", "study.nc", "--format", "json").stdout)
    rows = list(csv.DictReader(io.StringIO(cli("sobol", "study.nc", "--format", "csv").stdout)))
    assert [r["S1"] for r in records[:3]] == [float(r["S1"]) for r in rows[:3]] == list(expected.S1)
    assert [(r["parameter"], r["other"]) for r in rows[3:]] == [
        ("x1", "x2"),
        ("x1", "x3"),
        ("x2", "x3"),
    ]
    assert records[4]["S2"] == expected.S2[0, 2]
    assert cli("sobol", "study.nc", "-o", "indices.nc").returncode == 0
    xr.testing.assert_identical(xr.load_dataset("indices.nc"), expected)
    assert "--overwrite" in cli("sobol", "study.nc", "-o", "indices.nc").stderr


def test_trajectory_indices_and_convergence_for_a_person(cli):
    cli("run", save(sir(256)))
    assert "whole trajectory" in cli("sobol", "study.nc").stdout
    over_time = cli("sobol", "study.nc", "--output", "I").stdout.splitlines()
    assert [line.split()[0] for line in over_time[2:4]] == ["0", "10"]
    by_n = cli("sobol", "study.nc", "--output", "peak_I", "--convergence").stdout.splitlines()
    assert [line.split()[0] for line in by_n[2:7]] == ["16", "32", "64", "128", "256"]


def test_info(cli):
    assert "peak(I)" in cli("run", save(sir(10, "lhs"))).stdout
    facts = json.loads(cli("info", "study.nc", "--format", "json").stdout)
    assert (facts["runs"], facts["status"], facts["design"]["kind"]) == (10, {"success": 10}, "lhs")
    assert "design.seed,1" in cli("info", "study.nc", "--format", "csv").stdout


def test_a_sweep_in_which_every_run_fails_is_no_success(cli):
    result = cli("run", save(sir(4, outputs={"x": "sqrt(-peak(I))"})))
    assert result.returncode == 1
    assert "16 of 16 runs failed" in result.stderr


def test_simulate(cli):
    cli("simulate", "sir", "--end", 30, "--set", "beta=0", "gamma=1/10", "-o", "decay.csv")
    table = np.genfromtxt("decay.csv", delimiter=",", names=True)
    np.testing.assert_allclose(table["I"], np.exp(-0.1 * table["time"]), rtol=1e-6)


@pytest.mark.parametrize("name", sc.models())
def test_init_gives_a_study_that_runs(cli, name):
    assert name in cli("models").stdout
    Path("own.toml").write_text(cli("models", name).stdout)
    Path("studies").mkdir()
    for arguments in ([name], ["own.toml", "-o", "studies/own.toml"]):
        study = cli("init", *arguments).stdout.strip()
        result = cli("run", study, "--n", 16)
        assert result.returncode == 0 and "Sobol indices" in result.stdout
    assert cli("init", name).returncode == 2


def test_a_script_needs_no_main_guard():
    Path("script.py").write_text(f"import sweepcube as sc\nprint(sc.run({sir()!r}).sizes['run'])")
    assert subprocess.check_output([sys.executable, "script.py"], text=True) == "256\n"


def test_every_public_name_resolves():
    assert [getattr(sc, name).__name__ for name in sc.__all__] == sc.__all__


def test_a_parameter_called_order_is_the_order():
    model = {"parameters": {"order": 0.5}, "initial": {"y": 1}, "equations": {"y": "-y"}}
    assert sc.simulate(model, 1).y[-1] == pytest.approx(0.4275835762, abs=1e-5)


def test_a_failed_run_says_where(cli):
    blow_up = save({"initial": {"y": 1}, "equations": {"y": "y**2"}}, "model.toml")
    assert "failed near t = 1," in cli("simulate", blow_up, "--end", 3).stderr
    cli("run", save(sir(4, outputs={"fine": "peak(I)", "bad": "log(-peak(I))"})))
    assert "failed in the output bad" in cli("simulate", "study.nc", "--run", 0).stderr


def test_a_reader_that_stops_early_is_no_failure(cli):
    cli("run", save(ishigami(4096, kind="lhs")))
    with subprocess.Popen(
        [*COMMAND, "query", "study.nc", "--format", "csv"], stdout=subprocess.PIPE
    ) as query:
        assert query.stdout.readline().startswith(b"run,")
        query.stdout.close()
    assert query.returncode == 0


def test_a_selection_is_reported_as_one_and_needs_an_output(cli):
    cli("run", save(sir(100, "lhs")))
    cli("query", "study.nc", "--where", "run >= 40", "-o", "part.nc")
    assert (
        "100 parameter sets" in (page := sc.report("part.nc").read_text())
        and "selection of 60" in page
    )
    cli("query", "study.nc", "--columns", "beta", "-o", "bare.nc")
    assert "no output to analyse" in cli("prcc", "bare.nc").stderr
    assert "scalars or trajectories" in cli("prcc", "study.nc", "-o", "indices.nc").stderr
