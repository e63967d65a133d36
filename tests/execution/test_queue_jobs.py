"""SLURM and PBS jobs, through a mock queue whose jobs are processes on 127.0.0.1."""

import os
import sys
from pathlib import Path

import dask
import pytest
import xarray as xr

import sweepcube as sc
from sweepcube.execution import chunking, queue_jobs
from tests.support.clusters import LOOPBACK
from tests.support.studies import save, sir

STUDY = sir(256, "lhs")
needs_a_shell = pytest.mark.skipif(os.name != "posix", reason="needs a shell")
QUEUE = {
    "jobs": 2,
    "cores": 1,
    "memory": "2GB",
    "queue": "short",
    "account": "epi",
    "walltime": "00:10:00",
    "host": "127.0.0.1",
}


@pytest.mark.parametrize(
    ("kind", "lines"),
    [
        (
            "slurm",
            [
                "#SBATCH -p short",
                "#SBATCH -A epi",
                "#SBATCH --cpus-per-task=1",
                "#SBATCH -t 00:10:00",
            ],
        ),
        ("pbs", ["#PBS -q short", "#PBS -A epi", "#PBS -l walltime=00:10:00"]),
    ],
)
def test_job_scripts(cli, kind, lines):
    study = save(
        {**STUDY, "cluster": {"kind": kind, **QUEUE, "job_script_prologue": ["touch ran"]}}
    )
    script = cli("run", study, "--cluster", "--dry-run").stdout
    assert set(lines) | {"touch ran"} <= set(script.splitlines())
    assert f"{sys.executable} -m distributed.cli.dask_worker" in script
    assert "used only with --cluster" in cli("run", study).stderr
    assert "touch" not in sc.open_cube("study.nc").attrs["study"] and not Path("ran").exists()


def test_a_value_cannot_add_a_line_to_the_script(cli):
    study = save({**STUDY, "cluster": {"kind": "slurm", **QUEUE, "queue": "short\ntouch ran"}})
    assert "[cluster] queue" in cli("run", study, "--cluster", "--dry-run").stderr


def test_a_default_walltime_is_said_and_the_node_may_choose_its_folder(cli):
    keys = {"kind": "slurm", "cores": 1, "memory": "2GB", "local_directory": "$TMPDIR/dask"}
    result = cli("run", save({**STUDY, "cluster": keys}), "--cluster", "--dry-run")
    assert "no walltime, so each job asks for 00:30:00" in result.stderr
    assert "--local-directory $TMPDIR/dask" in result.stdout
    for key, value in [("local_directory", "$(touch ran)"), ("log_directory", "$TMPDIR")]:
        study = save({**STUDY, "cluster": {**keys, key: value}})
        assert f"[cluster] {key}" in cli("run", study, "--cluster", "--dry-run").stderr


# A job's id is the process id of its worker.
SUBMIT = 'bash -c "exec $(grep dask_worker "$1")" >/dev/null 2>&1 &\necho $! | tee -a submitted'
CANCEL = 'echo "$1" >> cancelled\nkill -9 "$1" 2>/dev/null\nexit 0'


def install(monkeypatch, **commands):
    for name, script in commands.items():
        Path(name).write_text(f"#!/bin/sh\n{script}\n")
        Path(name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{Path.cwd()}:/usr/bin:/bin")


@pytest.mark.slow
@needs_a_shell
@pytest.mark.allow_notices("no-workers")
@pytest.mark.parametrize(
    ("kind", "submit", "cancel", "cube"),
    [
        ("slurm", "sbatch", "scancel", "cube.nc"),
        pytest.param("pbs", "qsub", "qdel", "cube.zarr", marks=pytest.mark.slow),
    ],
)
def test_a_job_that_expires_is_replaced(monkeypatch, kind, submit, cancel, cube):
    study, expected = {**STUDY, "cluster": {"kind": kind, **QUEUE, "jobs": 1}}, sc.run(STUDY)
    monkeypatch.setenv("PATH", str(Path.cwd()))
    with pytest.raises(sc.SweepcubeError, match=f"needs the command {submit}"):
        sc.run(study, cluster=True)
    install(monkeypatch, **{submit: SUBMIT, cancel: CANCEL})
    monkeypatch.setitem(queue_jobs._GRACE_SECONDS, None, 1.0)
    observe, expired = chunking.Chunker.observe, []

    def expire_once(*arguments):
        if not expired:
            expired.append(os.kill(int(Path("submitted").read_text()), 9))
        observe(*arguments)

    monkeypatch.setattr(chunking.Chunker, "observe", expire_once)
    with dask.config.set({f"jobqueue.{kind}.worker-extra-args": [*LOOPBACK, "--no-nanny"]}):
        xr.testing.assert_identical(sc.run(study, cube, cluster=True, wait=100), expected)
    submitted = Path("submitted").read_text().split()
    assert len(submitted) == 2 and submitted == Path("cancelled").read_text().split()


@needs_a_shell
@pytest.mark.parametrize(
    ("sbatch", "expected"),
    [
        ("echo 'sbatch: error: Invalid account' >&2; exit 1", "sbatch: error: Invalid account"),
        ("echo Submitted batch job 7", "end before any worker reaches the scheduler"),
    ],
)
def test_jobs_that_cannot_work_end_the_command(cli, monkeypatch, sbatch, expected):
    install(monkeypatch, sbatch=sbatch, scancel="exit 0", squeue="exit 0")
    monkeypatch.setattr(queue_jobs, "_FIRST_QUERY_SECONDS", 0.0)
    result = cli("run", save({**STUDY, "cluster": {"kind": "slurm", **QUEUE}}), "--cluster")
    assert result.returncode == 1 and expected in result.stderr
    assert "Traceback" not in result.stderr and not list(Path().glob("study.nc*"))
