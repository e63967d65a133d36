"""Sweeps on real Dask schedulers and workers. test_queue_jobs.py has SLURM and PBS."""

import contextlib
import os
import re
import shutil
import signal
import socket
import subprocess
import threading
from pathlib import Path

import pytest
import xarray as xr
from distributed import Client, LocalCluster

import sweepcube as sc
from sweepcube.cube import zarr_format
from sweepcube.execution import chunking, roster
from sweepcube.execution.faults import Fault, Trouble
from sweepcube.execution.job import Job
from sweepcube.notices import Notice
from tests.support.clusters import IN_PROCESS, Cluster, SlowLink, in_process, set_status
from tests.support.notices import notices
from tests.support.studies import COMMAND, ROOT, save, sir, wait_until

STUDY = sir(256, "lhs", outputs={"R0": "R0", "peak_I": "peak(I)", "I": "I"})
LONGER = sir(4096)


@pytest.fixture(scope="module")
def local():
    return sc.run(STUDY), sc.run(LONGER)


@pytest.fixture
def cluster(tmp_path, local):
    with Cluster(tmp_path) as started:
        yield started


@pytest.fixture
def pair(local):
    with in_process(2) as client:
        yield client


def after_chunks(monkeypatch, actions):
    """Do something when the n-th chunk has arrived."""
    monkeypatch.setattr(chunking, "TARGET_BYTES", 2**14)
    observe, seen = chunking.Chunker.observe, []

    def counted(*arguments):
        seen.append(1)
        actions.get(len(seen), lambda: None)()
        observe(*arguments)

    monkeypatch.setattr(chunking.Chunker, "observe", counted)


def on_notice(monkeypatch, react):
    """React to each of the roster's notices as it is given, and return the list of them."""
    said, emit = [], Notice.emit

    def heard(notice):
        if notice.code not in ("no-workers", "worker-left-out"):
            return emit(notice)
        said.append(notice)
        react(notice)

    monkeypatch.setattr(Notice, "emit", heard)
    return said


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


@pytest.mark.slow
def test_the_cube_equals_a_local_one_also_when_workers_die_and_join(
    cluster, local, cli, monkeypatch
):
    cluster.scheduler(PYTHONPATH=other_sweepcube(cluster.folder, "raise ImportError"))  # needs none
    first, second = cluster.worker(), cluster.worker()
    with cluster.client() as client:
        client.wait_for_workers(2, timeout=60)
        monkeypatch.setattr(zarr_format, "SHARD_BYTES", 2**13)
        for name in ("cube.nc", "cube.zarr"):
            assert cli("run", save(STUDY), "-o", name, "--scheduler", cluster.file).returncode == 0
            xr.testing.assert_identical(sc.open_cube(name), local[0])

        tasks = []
        actions = {n: lambda: tasks.append(len(client.futures)) for n in range(1, 128)}
        after_chunks(monkeypatch, actions | {10: first.kill, 30: second.kill})
        # A new worker comes only once the sweep has said that it has none.
        said = on_notice(monkeypatch, lambda _: cluster.worker())
        xr.testing.assert_identical(sc.run(LONGER, "killed.nc", client=client), local[1])
        assert [notice.code for notice in said] == ["no-workers"]
        assert len(tasks) > 100 and max(tasks) <= 40  # the window
        wait_until(lambda: not client.futures)


@pytest.mark.slow
def test_a_slow_link_carries_each_byte_once(cluster):
    study = sir(128, "lhs", time={"end": 100, "save_every": 0.02})
    cluster.scheduler()
    cluster.worker()
    with cluster.client() as client:
        client.wait_for_workers(1, timeout=60)
    with contextlib.closing(SlowLink(cluster.address, 2e6)) as link:  # about a second a chunk
        cube = sc.run(study, "cube.nc", scheduler=link.address)
        assert cube.I.nbytes < link.received < 1.1 * cube.I.nbytes
        link.received = 0
        xr.testing.assert_identical(sc.run(study, "cube.zarr", scheduler=link.address), cube)
        assert link.received < 0.05 * cube.I.nbytes
    xr.testing.assert_identical(sc.run(study), cube)


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_the_others_go_on_where_a_worker_freezes(cluster, local, monkeypatch):
    monkeypatch.setattr(roster, "SILENT_SECONDS", 4.0)
    cluster.scheduler()
    early, late, _ = cluster.worker(), cluster.worker(), cluster.worker()
    with cluster.client() as client:
        client.wait_for_workers(3, timeout=60)
        early.send_signal(signal.SIGSTOP)
        after_chunks(monkeypatch, {20: lambda: late.send_signal(signal.SIGSTOP)})
        with notices("worker-left-out") as said:
            xr.testing.assert_identical(sc.run(LONGER, client=client), local[1])
        assert Fault.SILENT.value in said["worker-left-out"]


def test_workers_that_see_another_folder_are_named(pair, monkeypatch):
    monkeypatch.setattr("sweepcube.execution.requirements._PROBE_TRIES", 1)
    monkeypatch.setattr(Job, "solve_chunk", lambda *_: pytest.fail("solving"))
    listed, askers = Path.iterdir, []

    def as_on_another_disk(folder):
        """For the first worker to look, the folder is there, and is empty."""
        if folder.suffix == ".partial" and threading.current_thread() != threading.main_thread():
            askers.append(threading.get_ident())
            if askers[0] == threading.get_ident():
                return iter(())
        return listed(folder)

    monkeypatch.setattr(Path, "iterdir", as_on_another_disk)
    with pytest.raises(sc.SweepcubeError, match=r"does not see the folder.*\.nc cube") as caught:
        sc.run(STUDY, "cube.zarr", client=pair)
    assert sum(address in str(caught.value) for address in pair.nthreads()) == 1
    assert not list(Path().glob("cube*"))


def test_an_error_on_a_worker_is_named_truly(pair, local, monkeypatch):
    from distributed import get_worker

    solve, broken = Job.solve_chunk, [min(pair.nthreads())]
    error = [OSError(5, "Input/output error")]

    def failing(job, start, stop):
        if get_worker().address in broken:
            raise error[0]
        return solve(job, start, stop)

    monkeypatch.setattr(Job, "solve_chunk", failing)
    with notices("worker-left-out") as said:
        xr.testing.assert_identical(sc.run(LONGER, client=pair), local[1])
    assert re.search(f"{broken[0]} failed with OSError.*goes on", said["worker-left-out"])
    broken += pair.nthreads()
    on_notice(monkeypatch, lambda _: None)  # of the first to fail
    with pytest.raises(
        sc.SweepcubeError, match=f"Worker .* Input/output error.*{Fault.DISK.value}"
    ):
        sc.run(LONGER, client=pair)
    error[0] = MemoryError()
    with pytest.raises(sc.SweepcubeError, match=f"MemoryError.*{Fault.MEMORY.value}"):
        sc.run(LONGER, client=pair)
    error[0] = KeyError("x")
    with pytest.raises(sc.SweepcubeError, match="failed with KeyError"):
        sc.run(LONGER, client=pair)


def test_workers_that_are_all_paused_are_named(pair, local, monkeypatch):
    monkeypatch.setattr(roster, "SILENT_SECONDS", 2.0)
    said = on_notice(monkeypatch, lambda _: pair.run(set_status, "running"))
    pair.run(set_status, "paused")
    xr.testing.assert_identical(sc.run(STUDY, client=pair), local[0])
    assert "paused for lack of memory" in said[0].text and "waits" in said[0].text


@pytest.mark.slow
@pytest.mark.allow_notices("no-workers")
def test_an_adaptive_cluster_grows(local, monkeypatch):
    solve, most = Job.solve_chunk, [0]
    with (
        LocalCluster(n_workers=0, **IN_PROCESS) as near,
        Client(near, set_as_default=False) as client,
    ):

        def slow_until_it_has(job, start, stop):
            for _ in range(start, stop):
                most[0] = max(most[0], len(near.workers))
                threading.Event().wait(0.02 * (most[0] < 3))
            return solve(job, start, stop)

        monkeypatch.setattr(Job, "solve_chunk", slow_until_it_has)
        near.adapt(maximum=3, interval="100ms")
        cube = sc.run(sir(512), client=client)
    assert most[0] == 3
    xr.testing.assert_identical(cube, sc.run(sir(512)))


def test_a_large_study_goes_to_the_workers_once(pair):
    values = [0.2 + (i * 0.618) % 0.3 for i in range(5000)]
    study = sir(vary={"beta": {"values": values}}, design={"kind": "table"})
    xr.testing.assert_identical(sc.run(study, "cube.zarr", client=pair), sc.run(study))


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_worker_with_other_code_is_named_or_left_out_until_it_is_mended(
    cluster, local, cli, monkeypatch
):
    cluster.scheduler()
    good = cluster.worker()
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    other = other_sweepcube(cluster.folder, None)
    bad = []

    def join():
        bad.append(cluster.worker("--worker-port", port, PYTHONPATH=other))
        good.kill()

    def mend(notice):
        if Fault.OTHER_CODE.value in notice.text:
            bad[0].kill()
            bad[0].wait()
            cluster.worker("--worker-port", port)

    with cluster.client() as client, monkeypatch.context() as patch:
        client.wait_for_workers(1, timeout=60)
        after_chunks(patch, {3: join})
        said = on_notice(patch, mend)
        xr.testing.assert_identical(sc.run(LONGER, client=client), local[1])
        assert any(f":{port} has sweepcube 0" in notice.text for notice in said)
        cluster.worker(
            PYTHONPATH=other_sweepcube(cluster.folder / "x", "raise ImportError('gone')")
        )
        client.wait_for_workers(2, timeout=60)
        (lacking,) = set(client.nthreads()) - {f"tcp://127.0.0.1:{port}"}
    result = cli("run", save(STUDY), "--scheduler", cluster.address)
    assert result.returncode == 2 and f"{lacking} has no usable sweepcube" in result.stderr
    assert not list(Path().glob("study.nc*"))


def test_a_task_that_meets_other_code_only_has_its_worker_examined_again(pair):
    workers = roster.Roster(pair, wait=30, patience=60, upkeep=None)
    workers.poll()
    wait_until(lambda: len(workers.usable) == 2)
    for address in workers.usable:
        workers.bar(address, Trouble(Fault.OTHER_CODE, "has sweepcube 0.0.1"))
    assert not workers.usable
    workers.poll()
    wait_until(lambda: len(workers.usable) == 2)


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


@pytest.mark.slow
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
