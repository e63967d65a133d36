"""What a cluster's driver and scheduler cost, with real `dask worker` processes on 127.0.0.1.

uv run python -m benchmarks.cluster [bytes] [threads] [runs]      # needs 11 GB of disk
"""

import contextlib
import sys
import tempfile
import threading
import time
from pathlib import Path
from unittest import mock

import numpy as np
import psutil

import sweepcube as sc
from benchmarks import workloads
from benchmarks.measure import verdict
from sweepcube.execution import chunking

sys.path.append(str(Path(__file__).parents[1]))
from tests.support.clusters import Cluster

THREADS = 8 * 128
SLEEP = 0.2


@contextlib.contextmanager
def started(workers, threads):
    """A client, a folder, and the processes: this one, the scheduler, then the workers."""
    with tempfile.TemporaryDirectory() as folder, Cluster(Path(folder)) as cluster:
        cluster.scheduler()
        for _ in range(workers):
            cluster.worker("--memory-limit", "2GB", threads=threads)
        with cluster.client() as client:
            client.wait_for_workers(workers)
            processes = [psutil.Process(), *(psutil.Process(p.pid) for p in cluster.processes)]
            yield client, Path(folder), processes


def costs(study, path, client, processes):
    """Seconds of driver and scheduler, and of the workers; tasks; the first less its idling."""

    def used():
        seconds = [sum(process.cpu_times()[:2]) for process in processes]
        return np.array([sum(seconds[:2]), sum(seconds[2:])])

    # A scheduler costs something each second, with or without a sweep.
    start = used()
    time.sleep(1)
    before, began = used(), time.perf_counter()
    with mock.patch.object(client, "map", wraps=client.map) as submitted:
        sc.run(study, path, client=client, overwrite=True).close()
    ours, theirs = used() - before
    idle = (before - start)[0] * (time.perf_counter() - began)
    return ours, theirs, sum(len(call.args[1]) for call in submitted.call_args_list), ours - idle


def bytes_of_the_cube():
    runs = 114_688
    with started(2, 1) as (client, folder, processes):

        def measure(study, name, rounds=3):
            found = []
            for _ in range(rounds):
                # A new name each time, as deleting the old cube is no part of a sweep.
                with tempfile.TemporaryDirectory(dir=folder) as own:
                    found.append(costs(study, Path(own) / name, client, processes))
            return np.array(found).T

        measure(workloads.ode(4096, daily=True), "warm.zarr", 2)
        design = {"kind": "lhs", "n": runs, "seed": 1}
        daily = {**workloads.ode(runs, daily=True), "design": design}
        ours, theirs, tasks, net = measure(daily, "cube.zarr", 5)
        verdict("2 GB of ode-daily into Zarr: workers", theirs, unit="s")
        verdict("  driver and scheduler", ours, unit="s")
        verdict("  their share", ours / theirs, most=0.1)
        verdict("  tasks", tasks, unit="")
        verdict("  driver and scheduler, beyond what they use when idle", net, unit="s")
        for every, label in ((0.5, "4 GB"), (10, "0.2 GB")):
            other = {**daily, "time": {"end": 365, "save_every": every}}
            verdict(f"  the same runs as {label}", measure(other, "cube.zarr")[3], unit="s")
        ours, theirs, *_ = measure(daily, "cube.nc", 2)
        verdict("into netCDF: the share of driver and scheduler", ours / theirs)
        verdict("  for each byte", 1e9 * ours / (runs * 6 * 366 * 8), unit="ns")
        with mock.patch.object(chunking.Chunker, "take", _tiny_tasks(chunking.Chunker.take)):
            for name in ("cube.zarr", "cube.nc"):
                _, _, tasks, ours = measure(workloads.ode(2**14), name, 2)
                verdict(f"driver and scheduler, a task of {name}", 1e3 * ours / tasks, unit="ms")


def _tiny_tasks(take):
    return lambda chunker, pace: take(chunker, pace._replace(longest=0, shortest=0))


def many_threads():
    def sleeper(a, b):
        time.sleep(SLEEP)
        return {"y": a + b}

    def study(runs):
        model = sc.Model.from_callable(sleeper, {"a": 0.0, "b": 0.0})
        design = {"kind": "lhs", "n": runs, "seed": 1}
        return {"model": model, "vary": {"a": [0, 1], "b": [0, 1]}, "design": design}

    runs = int(100 * THREADS / SLEEP)
    with started(8, THREADS // 8) as (client, folder, _):
        sc.run(study(64), folder / "warm.zarr", client=client).close()  # the workers' imports
        for name in ("cube.zarr", "cube.nc"):
            began = time.perf_counter()
            with sc.run(study(runs), folder / name, client=client) as cube:
                seconds = time.perf_counter() - began
                assert np.array_equal(cube.y, cube.a + cube.b)
            busy = 100 * runs * SLEEP / THREADS / seconds
            verdict(f"{THREADS:,} threads into {name}: busy", busy, least=80, unit="%")


def many_runs():
    runs = 10**8
    study = {**workloads.ode(runs), "design": {"kind": "lhs", "n": runs, "seed": 1}}
    with started(2, 1) as (client, folder, processes):
        peaks, done = np.zeros(len(processes)), threading.Event()

        def watch():
            while not done.wait(0.05):
                peaks[:] = np.maximum(peaks, [p.memory_info().rss / 1e6 for p in processes])

        threading.Thread(target=watch, daemon=True).start()
        began = time.perf_counter()
        with sc.run(study, folder / "cube.zarr", client=client) as cube:
            assert sc.info(cube)["status"] == {"success": runs}
        done.set()
        files = sum(path.is_file() for path in (folder / "cube.zarr").rglob("*"))
        print(f"100 million runs of ode: {time.perf_counter() - began:.0f} s, {files:,} files")
        for label, peak in zip(("driver", "scheduler", "worker", "worker"), peaks, strict=True):
            verdict(f"  peak memory of the {label}", peak, most=1000, unit="MB")


if __name__ == "__main__":
    parts = {"runs": many_runs, "bytes": bytes_of_the_cube, "threads": many_threads}
    for name in sys.argv[1:] or parts:
        parts[name]()
