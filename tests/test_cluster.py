"""Real Dask schedulers and workers, as processes on 127.0.0.1. No real queue is used."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import dask
import pytest
import xarray as xr
from distributed import Client

import sweepcube as sc
from studies import COMMAND, ROOT, save, sir, wait_until
from sweepcube.execution import chunking

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
STUDY = sir(256, "lhs", outputs={"R0": "R0", "peak_I": "peak(I)", "I": "I"})
LONGER = sir(8192)


class Cluster:
    """Each process has a working folder and a cache of its own."""

    def __init__(self, folder):
        self.folder, self.processes = folder, []
        self.file = folder / "scheduler.json"

    def start(self, *arguments, warm=True, **environment):
        home = self.folder / f"process{len(self.processes)}"
        home.mkdir()
        if warm:
            shutil.copytree(
                os.environ["SWEEPCUBE_CACHE_DIR"],
                home / "cache",
                ignore=shutil.ignore_patterns("*.tmp", "*.lock"),
            )
        variables = {**os.environ, "SWEEPCUBE_CACHE_DIR": str(home / "cache"), **environment}
        with (home / "log").open("w") as log:
            command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
            self.processes.append(
                subprocess.Popen(command, cwd=home, env=variables, stdout=log, stderr=log)
            )
        return self.processes[-1]

    def scheduler(self, *options, **environment):
        self.file.unlink(missing_ok=True)
        process = self.start(
            "scheduler",
            "--port",
            "0",
            "--scheduler-file",
            self.file,
            *options,
            warm=False,
            **environment,
        )
        wait_until(lambda: self.file.exists() and self.file.read_text().endswith("}"))
        self.address = json.loads(self.file.read_text())["address"]
        return process

    def worker(self, **options):
        return self.start("worker", self.address, "--nthreads", "1", "--no-nanny", **options)

    def client(self):
        return Client(self.address, set_as_default=False)


@pytest.fixture(scope="module")
def local():
    return sc.run(STUDY), sc.run(LONGER)


@pytest.fixture
def cluster(tmp_path, local):
    started = Cluster(tmp_path)
    yield started
    for process in started.processes:
        process.kill()
        process.wait()


def after_chunks(monkeypatch, actions):
    """Do something when the n-th chunk has arrived."""
    monkeypatch.setattr(chunking, "TARGET_BYTES", 2**15)
    observe, seen = chunking.Chunker.observe, []

    def counted(*arguments):
        seen.append(1)
        actions.get(len(seen), lambda: None)()
        observe(*arguments)

    monkeypatch.setattr(chunking.Chunker, "observe", counted)


def other_sweepcube(folder, content):
    (folder / "other" / "sweepcube").mkdir(parents=True)
    if content is None:
        shutil.copytree(
            ROOT / "engine" / "sweepcube", folder / "other" / "sweepcube", dirs_exist_ok=True
        )
    (
        folder / "other" / "sweepcube" / ("extra.py" if content is None else "__init__.py")
    ).write_text(content or "x = 1")
    return str(folder / "other")


def test_the_cube_equals_a_local_one_also_when_workers_die_and_join(
    cluster, local, cli, monkeypatch
):
    cluster.scheduler(
        PYTHONPATH=other_sweepcube(cluster.folder, "raise ImportError")
    )  # it needs none
    first, second = cluster.worker(), cluster.worker(warm=False)
    with cluster.client() as client:
        client.wait_for_workers(2, timeout=60)
        assert cli("run", save(STUDY), "--scheduler", cluster.file).returncode == 0
        xr.testing.assert_identical(sc.open_cube("study.nc"), local[0])

        tasks = []
        actions = {n: lambda: tasks.append(len(client.futures)) for n in range(1, 128)}
        actions |= {10: first.kill, 60: lambda: (second.kill(), cluster.worker())}
        after_chunks(monkeypatch, actions)
        with pytest.warns(sc.SweepcubeWarning, match="no workers"):
            xr.testing.assert_identical(sc.run(LONGER, "killed.nc", client=client), local[1])
        assert len(tasks) > 100 and max(tasks) <= 10  # the window, of more than 100 tasks
        wait_until(lambda: not client.futures)


def test_a_lost_scheduler_loses_nothing(cluster, local, monkeypatch):
    scheduler = cluster.scheduler()
    cluster.worker()
    with cluster.client() as client:
        client.wait_for_workers(1, timeout=60)
    with monkeypatch.context() as patch:
        after_chunks(patch, {20: scheduler.kill})
        with pytest.raises(sc.SweepcubeError, match="connection to the Dask scheduler was lost"):
            sc.run(LONGER, "cube.nc", scheduler=cluster.address)
    assert sc.info("cube.nc")["runs_done"] >= 19 * 32
    xr.testing.assert_identical(sc.run(LONGER, "cube.nc"), local[1])


@pytest.mark.parametrize(
    ("content", "expected"),
    [("raise ImportError('gone')", "no usable sweepcube"), (None, "sweepcube 0")],
)
def test_a_worker_with_other_code_is_named_or_left_out(
    cluster, local, cli, monkeypatch, content, expected
):
    cluster.scheduler()
    cluster.worker()
    other = other_sweepcube(cluster.folder, content)
    with cluster.client() as client:
        client.wait_for_workers(1, timeout=60)
        good = set(client.nthreads())
        after_chunks(
            monkeypatch,
            {3: lambda: (cluster.worker(PYTHONPATH=other), client.wait_for_workers(2, timeout=60))},
        )
        with pytest.warns(sc.SweepcubeWarning, match="goes on without"):
            xr.testing.assert_identical(sc.run(LONGER, client=client), local[1])
        (bad,) = set(client.nthreads()) - good
    result = cli("run", save(STUDY), "--scheduler", cluster.address)
    assert result.returncode == 2 and f"{bad} has {expected}" in result.stderr
    assert not list(Path().glob("study.nc*"))


def test_no_workers_and_no_scheduler(cluster, cli, monkeypatch):
    scheduler = cluster.scheduler()
    result = cli("run", save(STUDY), "--scheduler", cluster.address, "--wait", 1)
    assert (
        result.returncode == 1
        and "Waiting for one" in result.stderr
        and "dask worker" in result.stderr
    )
    scheduler.kill()
    monkeypatch.setattr("sweepcube.execution.connect._CONNECT_SECONDS", 1)
    assert "cannot connect" in cli("run", "study.toml", "--scheduler", cluster.address).stderr
    assert "no such file" in cli("run", "study.toml", "--scheduler", "missing.json").stderr


def test_dasks_tls_settings_are_honoured(cluster, local):
    from distributed.security import Security

    security = Security.temporary()
    Path("cert.pem").write_text(security.tls_ca_file)
    Path("key.pem").write_text(security.tls_client_key)
    certificate, key = str(cluster.folder / "cert.pem"), str(cluster.folder / "key.pem")
    settings = {
        "DASK_DISTRIBUTED__COMM__TLS__CA_FILE": certificate,
        "DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION": "True",
    }
    for role in ("SCHEDULER", "WORKER", "CLIENT"):
        settings[f"DASK_DISTRIBUTED__COMM__TLS__{role}__CERT"] = certificate
        settings[f"DASK_DISTRIBUTED__COMM__TLS__{role}__KEY"] = key
    cluster.scheduler("--protocol", "tls", **settings)
    cluster.worker(**settings)
    assert cluster.address.startswith("tls://127.0.0.1")
    command = [*COMMAND, "run", save(STUDY), "--scheduler", cluster.address]
    assert "distributed.comm.tls" in subprocess.run(command, capture_output=True, text=True).stderr
    subprocess.run(command, env={**os.environ, **settings}, check=True, capture_output=True)
    xr.testing.assert_identical(sc.open_cube("study.nc"), local[0])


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


@pytest.mark.skipif(os.name != "posix", reason="needs a shell")
@pytest.mark.parametrize(
    ("kind", "submit", "cancel"), [("slurm", "sbatch", "scancel"), ("pbs", "qsub", "qdel")]
)
def test_jobs_run_through_a_mock_queue(local, monkeypatch, kind, submit, cancel):
    study = {**STUDY, "cluster": {"kind": kind, **QUEUE}}
    monkeypatch.setenv("PATH", str(Path.cwd()))
    with pytest.raises(sc.SweepcubeError, match=f"needs the command {submit}"):
        sc.run(study, cluster=True)
    monkeypatch.setenv("PATH", f"{Path.cwd()}:/usr/bin:/bin")
    # A job's id is the process id of its worker.
    Path(submit).write_text(
        '#!/bin/sh\nbash -c "exec $(grep dask_worker "$1")" >/dev/null 2>&1 &\necho $! | tee -a '
        "submitted\n"
    )
    Path(cancel).write_text('#!/bin/sh\necho "$1" >> cancelled\nkill -9 "$1" 2>/dev/null\nexit 0\n')
    for name in (submit, cancel):
        Path(name).chmod(0o755)
    with (
        dask.config.set({f"jobqueue.{kind}.worker-extra-args": [*LOOPBACK, "--no-nanny"]}),
        pytest.warns(sc.SweepcubeWarning, match="no workers"),
    ):
        xr.testing.assert_identical(sc.run(study, cluster=True, wait=100), local[0])
    submitted = Path("submitted").read_text().split()
    assert len(submitted) == 2 and set(submitted) <= set(Path("cancelled").read_text().split())
