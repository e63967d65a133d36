import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sweepcube as sc
from tests.support.studies import COMMAND, ROOT, ishigami, save, sir


def test_help_imports_neither_numba_nor_dask():
    command = [sys.executable, "-X", "importtime", "-m", "sweepcube", "run", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "--workers" in result.stdout and "typer" in imported
    assert not imported & {"numba", "dask", "distributed", "numpy", "xarray"}


@pytest.mark.slow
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


def test_info(cli):
    assert "peak(I)" in cli("run", save(sir(10, "lhs"))).stdout
    facts = json.loads(cli("info", "study.nc", "--format", "json").stdout)
    assert (facts["runs"], facts["status"], facts["design"]["kind"]) == (10, {"success": 10}, "lhs")
    assert "design.seed,1" in cli("info", "study.nc", "--format", "csv").stdout


def test_a_sweep_in_which_every_run_fails_is_no_success(cli):
    result = cli("run", save(sir(4, outputs={"x": "sqrt(-peak(I))"})))
    assert result.returncode == 1
    assert "x has no value in 16 of 16 runs" in result.stderr


def test_simulate(cli):
    cli("simulate", "sir", "--end", 30, "--set", "beta=0", "gamma=1/10", "-o", "decay.csv")
    table = np.genfromtxt("decay.csv", delimiter=",", names=True)
    np.testing.assert_allclose(table["I"], np.exp(-0.1 * table["time"]), rtol=1e-6)


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=() if name == "sir" else pytest.mark.slow) for name in sc.models()],
)
def test_init_gives_a_study_that_runs(cli, name):
    assert name in cli("models").stdout
    Path("own.toml").write_text(cli("models", name).stdout)
    Path("studies").mkdir()
    for arguments in ([name], ["own.toml", "-o", "studies/own.toml"]):
        study = cli("init", *arguments).stdout.strip()
        result = cli("run", study, "--n", 16)
        assert result.returncode == 0 and "Sobol indices" in result.stdout
    assert cli("init", name).returncode == 2


@pytest.mark.slow
def test_a_script_needs_no_main_guard():
    Path("script.py").write_text(f"import sweepcube as sc\nprint(sc.run({sir()!r}).sizes['run'])")
    assert subprocess.check_output([sys.executable, "script.py"], text=True) == "256\n"


def test_every_public_name_resolves():
    assert [getattr(sc, name).__name__ for name in sc.__all__] == sc.__all__


def test_a_parameter_called_order_is_the_order():
    model = {"parameters": {"order": 0.5}, "initial": {"y": 1}, "equations": {"y": "-y"}}
    assert sc.simulate(model, 1).y[-1] == pytest.approx(0.4275835762, abs=1e-5)


@pytest.mark.slow
def test_a_failed_run_says_where(cli):
    blow_up = save({"initial": {"y": 1}, "equations": {"y": "y**2"}}, "model.toml")
    assert "failed near t = 1," in cli("simulate", blow_up, "--end", 3).stderr
    cli("run", save(sir(4, outputs={"fine": "peak(I)", "bad": "log(-peak(I))"})))
    assert "bad has no value" in cli("simulate", "study.nc", "--run", 0).stderr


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
    assert "[trajectories-left-out]" in cli("prcc", "study.nc", "-o", "indices.nc").stderr
